"""Our value beside each peer's, for random effects, smooths, cure, life lost and rescaling."""

import json
from functools import cache

import numpy as np
import pandas as pd

import relsurv as rs
from relsurv.models.design.formula import Formula
from tests.external.checks import Check

TERMS = "female + age10"


def theirs(folder, name):
    return json.loads((folder / "models" / f"{name}.json").read_text())


@cache
def cohort(folder, name, where="age >= 0"):
    if name in ("colon", "melanoma"):
        data, table = pd.read_csv(folder / f"stata/{name}.csv"), "stata/popmort.csv"
        data = data.assign(
            years=data.surv_mm / 12,
            died=data.status.isin([1, 2]),
            year=data.yydx,
            female=data.sex - 1,
        )
    else:
        data = pd.read_csv(
            folder / ("slovenia/cohort.csv" if name == "slovenia" else f"models/{name}.csv")
        )
        data, table = (
            data.assign(female=1 * (data.sex == "female"), yydx=data.year // 1),
            "slovenia/life_table.csv",
        )
    data = data.assign(age10=(data.age - 60) / 10).query(where)
    roles = {"diagnosis": "year", "age": "age", "time": "years", "event": "died"}
    return rs.Cohort(data, rs.read_life_table(folder / table), **roles)


def _fit(what, fit, r, ours, tolerance):
    """`ours` are the contrasts that give their coefficients."""
    beta, cov = fit.params.replace(-np.inf, 0), fit.cov_params().fillna(0).to_numpy()
    yield Check(f"{what}: log-likelihood", fit.llf, r["loglik"], 1e-3)
    yield Check(f"{what}: coefficients", ours @ beta, r["coef"], tolerance)
    yield Check(f"{what}: SEs", np.diag(ours @ cov @ ours.T) ** 0.5, r["se"], 5e-3, True)


def _hazards(fit, r, breaks):
    """They have a log hazard for each interval, and no intercept."""
    ours = np.eye(len(fit.params))[: len(r["coef"])]
    ours[: len(breaks) - 1, 0] = 1
    return ours


def random_intercepts(folder):
    """R mexhaz: random intercepts"""
    effects = pd.read_csv(folder / "models/cluster_effects.csv")
    for name, r in theirs(folder, "random_effects").items():
        data, _, by = name.partition("_by_")
        people = cohort(folder, data, "stage == 1" if data == "melanoma" else "age >= 0")
        column = {"": "cluster", "year": "yydx", "month": "mmdx"}[by]
        formula = " + ".join(r["terms"][len(r["breaks"]) - 1 :])
        fit = rs.ExcessHazard.from_formula(
            formula, people, r["breaks"], "individual", random=column
        ).fit()
        what = name.replace("_", " ").capitalize()
        yield from _fit(what, fit, r, _hazards(fit, r, r["breaks"]), 5e-4)
        ours, own = fit.random_effects(), effects[effects.cohort == name]
        modes = np.log(ours["estimate"])[: len(own)]
        yield Check(f"{what}: SD and modes", [fit.random_sd, *modes], [r["sd"], *own["mode"]], 5e-4)


def rescaled(folder):
    """R xhaz: a rescaled life table"""
    for name, models in theirs(folder, "life_table_scale").items():
        for r in (models[kind] for kind in ("one_scale", "scale_by_group") if kind in models):
            formula = " + ".join(term for term in r["terms"] if not term.startswith("log_"))
            options = {
                "rescale": r.get("by", True),
                "random": "cluster" if "log_sd" in r["terms"] else None,
            }
            fit = rs.ExcessHazard.from_formula(
                formula, cohort(folder, name), models["breaks"], "individual", **options
            ).fit()
            what = name.replace("_", " ").capitalize() + ", by group" * ("by" in r)
            # Ours leaves out the same constant as the model without a multiplier does.
            r["loglik"] += models["expected_deaths"]
            yield from _fit(what, fit, r, _hazards(fit, r, models["breaks"]), 2e-3)


def smooths(folder):
    """R survPen: penalised smooths"""
    predicted, columns = (
        pd.read_csv(folder / "models/smooth_predictions.csv"),
        ["estimate", "lower", "upper"],
    )

    def survival(fit, name, model):
        own = predicted[(predicted.cohort == name) & (predicted.model == model)]
        ours = fit.predict(own[["age", "female"]].drop_duplicates(), own["time"].unique())
        ours = own[["age", "female", "time"]].astype(float).merge(ours.astype(float))[columns]
        return ours, own[["survival", "survival_lower", "survival_upper"]]

    for name, found in theirs(folder, "smooths").items():
        people = cohort(folder, name, "stage == 1" if name == "colon" else "age >= 0")
        for kind, same, other, tolerance in (
            ("additive", "additive_10_LAML", "additive_10_LAML_death_knots", 0.02),
            (
                "tensor",
                "tensor_5_LAML_death_knots",
                "tensor_10x5_LAML",
                0.05 if name == "colon" else 0.02,
            ),
        ):
            r, what = found["models"][same], f"{name.capitalize()}, {kind}"
            given = ("female", people, "age", ["age"] * (kind == "tensor"), 10)
            knots = {"time_knots": r["time_knots"], "knots": {"age": r["age_knots"]}}
            fit = rs.SmoothExcessHazard.from_formula(*given, **knots).fit()
            yield Check(
                f"{what}, their knots: survival and limits", *survival(fit, name, same), 2e-4
            )
            yield Check(f"{what}, their knots: effective df", fit.edf, r["edf"], 0.02)
            yield Check(f"{what}, their knots: log-likelihood", fit.llf, r["loglik"], 0.1)
            ours, own = survival(rs.SmoothExcessHazard.from_formula(*given).fit(), name, other)
            yield Check(
                f"{what}, our knots: survival", ours["estimate"], own["survival"], tolerance
            )


def cure(folder):
    """R cuRe and rstpm2: cure and life lost"""
    lost = pd.read_csv(folder / "models/life_lost.csv")
    for name, models in theirs(folder, "cure").items():
        people, end = cohort(folder, name), 15 if name == "slovenia" else 120.5 / 12
        for model in ("mixture_covariates", "nonmixture_covariates", "flexible", "flexible_cure"):
            r, kind = models[model], model.split("_")[0].replace("non", "non-")
            options = {"horizon": end} | ({"knots": r["knots_years"]} if kind == "flexible" else {})
            if model == "flexible":
                fit = rs.FlexibleExcessHazard.from_formula(TERMS, people, **options).fit()
            else:
                fit = rs.CureModel.from_formula(TERMS, people, kind, **options).fit()
            what, unit = (
                f"{name.capitalize()}, {kind}{' cure' * (model != 'flexible')}",
                np.eye(len(fit.params)),
            )
            yield from _fit(what, fit, r, unit[1:3] if kind == "flexible" else unit, 1e-4)
            if "predictions" in r:
                own = pd.DataFrame(r["predictions"])
                own = own.assign(age10=(own.age - 60) / 10).rename(
                    columns={"own_median_uncured": "median_uncured"}
                )
                ours = fit.cure(own).rename(
                    columns={"estimate": "cure", "lower": "cure_lower", "upper": "cure_upper"}
                )
                shared = [column for column in ours if column in own and "cure" in column]
                yield Check(f"{what}: cure fractions", ours[shared], own[shared], 1e-4)
            if len(
                own := lost[(lost.cohort == name) & (lost.model == model)].sort_values(
                    "alive_at", kind="stable"
                )
            ):
                sex = own.female.map({0: 1, 1: 2} if name == "colon" else {0: "male", 1: "female"})
                data = own[["age", "female"]].assign(age10=(own.age - 60) / 10, sex=sex)
                ours = pd.concat(
                    fit.life_lost(data[own.alive_at == s], year=own.year.iloc[0], years=60, given=s)
                    for s in own.alive_at.unique()
                )
                yield Check(
                    f"{what}: years of life",
                    ours[["expected", "observed", "estimate"]],
                    own[["expected", "observed", "loss"]],
                    2e-3,
                )
                yield Check(f"{what}: SEs of the loss", ours["se"], own["loss_se"], 5e-3, True)


def stata_cure(folder):
    """Stata's strsmix and stpm2: cure and flexible models"""
    published, end = theirs(folder, "stata_published"), 120.5 / 12
    for name, r in published["strsmix"].items():
        people = cohort(
            folder,
            "colon",
            {"1975_84": "year8594 == 0", "1985_94": "year8594 == 1"}.get(name, "age >= 0"),
        )
        parts = [
            " + ".join(
                [
                    "1",
                    *(
                        term
                        for term, own in (
                            ("I(year8594 == 1)", "year8594"),
                            (
                                "I(agegrp == 1) + I(agegrp == 2) + I(agegrp == 3)",
                                "agegrp1",
                            ),
                        )
                        if f"{part}:{own}" in r["terms"]
                    ),
                ]
            )
            for part in ("cure", "log_lambda", "log_gamma")
        ]
        fit = rs.CureModel.from_formula(
            parts[0], people, "mixture", end, scale=parts[1], shape=parts[2], link=r["link"]
        ).fit()
        what = f"strsmix, {name.replace('_', ' ')}"
        yield Check(f"{what}: log-likelihood", fit.llf, r["loglik"], 2e-3)
        yield Check(
            f"{what}: coefficients and SEs", [fit.params, fit.bse], [r["coef"], r["se"]], 1e-5
        )
    for name, r in published["stpm2_cure"].items():
        varying = {"year8594": 4} if name == "time_varying" else None
        fit = rs.CureModel.from_formula(
            "year8594", cohort(folder, "colon"), "flexible", end, time_varying=varying
        ).fit()
        what, ours = f"stpm2 cure, {name.replace('_', '-')}", fit.cure({"year8594": [0, 1]})
        yield Check(f"{what}: log-likelihood", fit.llf, r["loglik"], 2e-3)
        own = [r["coef"], r["se"], r["cure_by_year8594"], r["median_uncured_by_year8594"]]
        yield Check(
            f"{what}: coefficients, SEs, cure and medians",
            [fit.params[:2], fit.bse[:2], ours["estimate"], ours["median_uncured"]],
            own,
            1e-5,
        )
    for name, r in published["stpm2"].items():
        data = name.split("_")[0]
        people = cohort(
            folder,
            data,
            "age <= 90" if data == "colon" else "stage == 1" if "localised" in name else "age >= 0",
        )
        inner = r.get("age_knots", [0] * 5)
        age = f"cr(age, knots={inner[1:-1]}, constraints='center')"
        written = {"agegrp1": "C(agegrp)", "agegrp2": "1", "agegrp3": "1", "age spline": age}
        formula = " + ".join(["1", *(written.get(term, term) for term in r["covariates"])])
        df, first = len(r["knots_months"]) - 1, Formula(formula, list(people.data)).factors[:1]
        varying = (
            {first[0].name: len(r["time_varying_knots_months"]) - 1}
            if "time_varying" in r
            else None
        )
        fit = rs.FlexibleExcessHazard.from_formula(
            formula, people, df, horizon=r["knots_months"][-1] / 12, time_varying=varying
        ).fit()
        what = f"stpm2, {name.replace('_', ' ')}"
        yield Check(f"{what}: log-likelihood", fit.llf, r["loglik"], 2e-3)
        if names := [
            f"agegrp[T.{term[-1]}]" if "agegrp" in term else term for term in r.get("coef", ())
        ]:
            own = [list(r[key].values()) for key in ("coef", "se")]
            yield Check(
                f"{what}: coefficients and SEs", [fit.params[names], fit.bse[names]], own, 1e-5
            )
    own = pd.DataFrame(published["lifelost"]["diagnosed_1994"])
    fit = rs.FlexibleExcessHazard.from_formula("1", cohort(folder, "melanoma"), horizon=end).fit()
    ours = fit.life_lost(
        own[["age"]].assign(sex=own.sex.map({"male": 1, "female": 2})), year=1994, years=80
    )
    yield Check("lifelost: expected years of life", ours["expected"], own["expected"], 0.02)


SUITES = [random_intercepts, rescaled, smooths, cure, stata_cure]
