"""The checks of survival, relative survival and the excess hazard."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import relsurv as rs
from tests.helpers import row
from tests.matrix.checks import END, VALUES, Z, close, covers, drawn, finite, last, mix, with_events


@covers("Cohort.tabulate", "smr")
def cells(d):
    columns = ["d", "y", "d_star"]
    theirs = d.oracle.split(d.breaks).groupby(["g", "start"])[columns].sum()
    close(d.cohort.tabulate(d.breaks, "g")[columns], theirs)
    theirs = d.oracle.split([0, 1, END]).groupby("g")[columns].sum()
    close(rs.smr(d.cohort, "g", END)["estimate"], theirs.d / theirs.d_star)


@covers("survival_table")
def survival_table(d):
    ours = rs.survival_table(d.cohort, d.breaks, "g", pohar_perme=True).query("end == @END")
    theirs = np.array([own.life_table(d.breaks, d.late) for own in d.oracle.by("g")])
    close(ours[["cp", "cr_e2", "cns_pp", "se_cp"]], theirs)
    assert (ours["lo_cp"] < ours["hi_cp"]).all()
    standardised = rs.survival_table(d.cohort, d.breaks, standardise="g")["cr_e2"].iloc[-1]
    close(standardised, mix(d).groupby("g").size() @ theirs[:, 1] / len(mix(d)))
    if d.late:
        with pytest.raises(rs.DataError, match="late entry"):
            rs.survival_table(d.cohort, d.breaks, approach="actuarial")


@covers("kaplan_meier", "net_survival", "Curve.at", "OverTime.at")
def curves(d):
    start, groups = d.breaks[0], d.oracle.by("g")
    for method in ("kaplan-meier", "ederer2", "pohar-perme"):
        km = method == "kaplan-meier"
        curve = rs.kaplan_meier(d.cohort, "g") if km else rs.net_survival(d.cohort, method, "g")
        ours = curve.at(END, given=start)
        theirs = np.array([own.curve(method, END, start) for own in groups])
        close(ours[VALUES], theirs)
        assert (ours["lower"] < ours["upper"]).all()
    shares = mix(d).groupby("g").size() / len(mix(d))
    ours = rs.net_survival(d.cohort, standardise="g").at(END, given=start)
    close(ours[VALUES], [[shares @ theirs[:, 0], math.hypot(*shares * theirs[:, 1])]])
    spared = d.make(background=False)
    close(*(make(spared).at(END)[VALUES] for make in (rs.net_survival, rs.kaplan_meier)))


@covers("net_survival")
def matched_populations(d):
    o, end = d.oracle, min(END, d.oracle.exit.max())
    potential = np.where(o.dead, (d.closing or 2020) - o.p.year, o.exit)
    for method, followed in (("ederer1", o.exit + 9), ("hakulinen", potential)):
        closing = {"closing": 2020} if method == "hakulinen" and not d.closing else {}
        if d.late:
            with pytest.raises(rs.DataError, match="late entry"):
                rs.net_survival(d.cohort, method, **closing)
            continue
        theirs = np.array(o.curve("kaplan-meier", end)) / o.matched_survival(end, followed)
        close(rs.net_survival(d.cohort, method, **closing).at(END)[VALUES], [theirs])


@covers("logrank", "net_survival_test")
def equality(d):
    close(rs.logrank(d.cohort, "g", END).statistic, d.oracle.test(END, weighted=False))
    close(rs.net_survival_test(d.cohort, "g", horizon=END).statistic, d.oracle.test(END, True))


@covers("crude_probability", "CrudeProbability.at", "CrudeProbability.years_lost")
def crude(d):
    result, size = rs.crude_probability(d.cohort), len(d.oracle.p)
    ours = pd.concat([result.at(END), result.years_lost(END)])
    estimates = d.oracle.crude(min(END, d.oracle.exit.max()))
    theirs = estimates(np.ones(size))
    close(ours["estimate"][:2], theirs[:2])
    close(ours["estimate"][2:], theirs[2:], 5e-4)  # Simpson's rule, over steps of up to a quarter
    influence = [(estimates(1 + 1e-6 * one) - theirs) / 1e-6 for one in np.eye(size)]
    # Under late entry Greenwood's variance and the jackknife's agree only in the limit.
    assert_allclose(ours["se"], np.linalg.norm(influence, axis=0), 0.05 if d.late else 1e-3)


@covers("tb.observed_case_fatality")
def case_fatality(d):
    if d.late:
        with pytest.raises(rs.DataError, match="late entry"):
            rs.tb.observed_case_fatality(d.cohort, horizon=END)
        return
    o = d.oracle
    died = o.dead & (o.exit <= END)
    known = died | (o.exit * 365.25 > 729.999)
    theirs = [died.mean(), died[known].mean(), 1 - o.curve("kaplan-meier", END)[0]]
    close(rs.tb.observed_case_fatality(d.cohort, horizon=END)["estimate"], theirs)


@covers("report.describe")
def description(d):
    ours, groups = rs.report.describe(d.cohort, "g", END).table[1:], d.oracle.by("g")
    theirs = [
        (len(o.p), sum(o.dead & (o.exit <= END)), *(o.curve(m, END)[0] for m in ("km", "ederer2")))
        for o in groups
    ]
    close(ours[["n", "deaths", "survival", "relative"]], theirs)
    close(ours["p_value"].iloc[0], chi2.sf(d.oracle.test(END, False), len(groups) - 1))


def piecewise(d, formula="g + sex", likelihood="grouped", cohort=None):
    return rs.ExcessHazard.from_formula(formula, cohort or d.cohort, d.breaks, likelihood).fit()


@covers(
    *("ExcessHazard.from_formula", "ExcessHazard.fit", "ExcessHazard.from_cells"),
    *("Fit.ratios", "Fit.conf_int", "Fit.cov_params", "Fit.contrast", "Fit.summary"),
)
def excess_hazard(d):
    for likelihood in ("individual", "grouped"):
        fit = piecewise(d, likelihood=likelihood)
        beta, cov, _ = with_events(d).excess(d.breaks, ["g", "sex"], likelihood == "individual")
        close(finite(fit)[0], beta, 1e-5)
        close(finite(fit)[1], cov, 1e-4)
    limits = beta[2] + np.array([-Z, Z]) * cov[2, 2] ** 0.5
    close(fit.conf_int().loc["g[T.b]"], limits, 1e-4)
    for ours in (row(fit.ratios(), "g", "b"), fit.contrast({"g[T.b]": 1}).iloc[0]):
        close(ours[["lower", "upper"]], np.exp(limits), 1e-4)
    assert f"{math.exp(beta[2]):.3f} (" in str(fit.summary())
    tabulated = d.cohort.tabulate(d.breaks, ["g", "sex"])
    close(finite(rs.ExcessHazard.from_cells("g + sex", tabulated).fit())[0], beta, 1e-5)


@covers(
    *(f"ExcessHazardFit.{name}" for name in ("term_tests", "proportionality")),
    "HazardFit.lr_test",
    *("ExcessHazardFit.residuals", "ExcessHazardFit.goodness_of_fit", "life_table_sensitivity"),
)
def diagnostics(d):
    fit, o = piecewise(d), with_events(d)
    beta, _, llf = o.excess(d.breaks, ["g", "sex"])
    without = 2 * (llf - o.excess(d.breaks, ["g"])[2])
    close(fit.lr_test(piecewise(d, "g"))["statistic"], [without], 1e-5)
    close(fit.term_tests().set_index("term")["statistic"]["sex"], without, 1e-5)
    varying = 2 * (o.excess(d.breaks, ["g", "sex", "g:interval"])[2] - llf)
    close(fit.proportionality().set_index("term")["statistic"]["g"], varying, 1e-5)
    r = d.oracle.split(d.breaks).groupby(["g", "sex", "start"], as_index=False).sum()
    mu = r.d_star + r.y * rate(beta, r.g, r.sex, r.start >= 1)
    close(fit.residuals()["fitted"], mu, 1e-5)
    close(fit.goodness_of_fit()["statistic"][1], ((r.d - mu) ** 2 / mu).sum(), 1e-4)
    doubled = rs.life_table_sensitivity("g + sex", d.cohort, d.breaks, [2])
    theirs = math.exp(o.excess(d.breaks, ["g", "sex"], factor=2)[0][2])
    close(row(doubled, "g", "b")["estimate"], theirs, 1e-5)


def rate(beta, g, sex, later):
    return np.exp(beta[0] + beta[1] * later + beta[2] * (g == "b") + beta[3] * (sex == "m")) * (
        g != "c"
    )


def predictions(d, fit, survival, ratio, start):
    """Check every prediction against `survival`, a function of g and sex, and the ratio for b."""
    p = mix(d)
    as_it_is, all_a, all_b = (survival(g, p.sex) for g in (p.g, "a", "b"))
    close(fit.predict(p[["g", "sex"]], END)["estimate"], as_it_is, 1e-5)
    close(fit.hazard_ratio({"g": "b"}, {"g": "a"}, 1.5)["estimate"], [ratio], 1e-5)
    close(fit.standardised_survival(END)["estimate"], [as_it_is.mean()], 1e-5)
    close(fit.survival_difference("g", END)["estimate"][0], (all_b - all_a).mean(), 1e-5)
    limits = fit.predict(p[["g", "sex"]], END)
    assert (limits["lower"] < limits["upper"] - 0.01).all()
    if start:
        with pytest.raises(rs.DataError, match="breaks start at 0"):
            fit.avoidable_deaths(END, {"g": "a"})
        return
    expected = np.exp(-d.oracle.where(d.oracle.p.incident).hazard(END))
    close(fit.avoidable_deaths(END, {"g": "a"})["estimate"], [expected @ (all_a - as_it_is)], 1e-5)


PREDICTIONS = [
    f"HazardFit.{name}"
    for name in ("predict", "hazard_ratio", "standardised_survival", "survival_difference")
] + ["HazardFit.avoidable_deaths"]


@covers(*PREDICTIONS)
def piecewise_predictions(d):
    beta, start = with_events(d).excess(d.breaks, ["g", "sex"])[0], d.breaks[0]

    def survival(g, sex):
        return np.exp(-(1 - start) * rate(beta, g, sex, 0) - rate(beta, g, sex, 1))

    predictions(d, piecewise(d), survival, math.exp(beta[2]), start)


@covers("FlexibleExcessHazard.from_formula", "FlexibleExcessHazard.fit", "HazardFit.lr_test")
def flexible(d):
    fit, smaller = (
        rs.FlexibleExcessHazard.from_formula(formula, d.cohort, 1, horizon=END).fit()
        for formula in ("g + sex", "g")
    )
    beta, cov, llf = with_events(d).weibull(END, ["g", "sex"])
    close([*finite(fit)[0], fit.llf], [*beta[:3], math.exp(beta[3]), llf], 1e-5)
    close(finite(fit)[1].iloc[:3, :3], cov[:3, :3], 1e-4)
    without = 2 * (llf - with_events(d).weibull(END, ["g"])[2])
    close(fit.lr_test(smaller)["statistic"], [without], 1e-5)

    def survival(g, sex):
        return np.exp(-rate(np.insert(beta, 1, 0), g, sex, 0) * END ** math.exp(beta[3]))

    predictions(d, fit, survival, math.exp(beta[1]), 0)


def odds_and_risk_ratios(d):
    """The logs of Kaplan-Meier's odds ratio and risk ratio for b, each with Greenwood's SE."""
    risk, se = np.array([own.risk(d.breaks) for own in d.oracle.by("g")[:2]]).T
    return {
        "OR": (np.diff(np.log(risk / (1 - risk)))[0], math.hypot(*se / risk / (1 - risk))),
        "RR": (np.diff(np.log(risk))[0], math.hypot(*se / risk)),
    }


@covers("compare")
def comparison(d):
    fits = rs.compare("g", d.cohort, d.breaks, relative_risk=True).fits
    for measure, (estimate, se) in odds_and_risk_ratios(d).items():
        close(finite(fits[measure])[0]["g[T.b]"], estimate)
        assert_allclose(fits[measure].bse["g[T.b]"], se, 0.05 if d.late else 1e-6)  # as in crude
    fits = rs.compare("g + sex", d.cohort, d.breaks).fits
    beta, cov, _ = with_events(d).cox(d.breaks)
    close(finite(fits["HR"])[0], beta, 1e-5)
    close(finite(fits["HR"])[1], cov, 1e-4)
    close(finite(fits["EHR"])[0], with_events(d).excess(d.breaks, ["g", "sex"])[0], 1e-5)


@covers("compare", "BinaryFit.hosmer_lemeshow")
def known_outcomes(d):
    r = with_events(d).split([d.breaks[0], END])
    risk = r[(r["first"] == d.breaks[0]) & ~r.halved].groupby("g").d.mean()
    dropped = rs.compare("g", d.cohort, d.breaks, censoring="drop").fits["OR"]
    close(dropped.params["g[T.b]"], np.diff(np.log(risk / (1 - risk)))[0])
    saturated = rs.compare("g * sex", d.cohort, d.breaks).fits["OR"]
    close(saturated.hosmer_lemeshow()["statistic"], [0])


@covers("impute", "Imputations.pool")
def imputation(d):
    """That imputation is unbiased needs large cohorts: see test_imputation and the benchmarks."""
    gaps = d.make(d.data.assign(g=d.data.g.mask((d.data.index % 5 == 0) & (d.data.g != "c"))))
    sets = rs.impute(gaps, ["g", "sex"], sets=2, horizon=END)
    logs = []
    for completed in sets:
        filled = d.oracle.p.assign(g=completed.data.g.to_numpy())
        oracle = type(d.oracle)(filled.query("g != 'c'"), d.convention)
        logs.append(oracle.excess(d.breaks, ["g", "sex"])[0][2])
    # A death may be imputed into the level without events, which the oracle does not model.
    pooled = sets.pool(lambda c: piecewise(d, cohort=d.make(c.data.query("g != 'c'"))))
    close(row(pooled.table, "g", "b")["estimate"], math.exp(np.mean(logs)), 1e-5)


@covers(
    *("report.plot_kaplan_meier", "report.plot_kaplan_meier_panels", "report.plot_survival"),
    *("report.plot_crude", "report.plot_hazard", "report.plot_hazard_ratio"),
)
def figures(d):
    plots, o = rs.report, d.oracle
    theirs = [own.curve("kaplan-meier", END)[0] for own in o.by("g")]
    close(last(drawn(plots.plot_kaplan_meier, d.cohort, "g", END), 3), theirs)
    close(last(drawn(plots.plot_kaplan_meier_panels, d.cohort, ["g"], END), 3), theirs)
    net, observed, relative = (o.curve(m, END)[0] for m in ("pohar-perme", "km", "ederer2"))
    close(last(drawn(plots.plot_survival, d.cohort, END), 3), [net, observed, observed / relative])
    dead = drawn(plots.plot_crude, d.cohort, END).collections[1].get_paths()[0].vertices[:, 1]
    close(dead.max(), 1 - observed)
    fit, beta = piecewise(d), with_events(d).excess(d.breaks, ["g", "sex"])[0]
    close(np.diff(np.log(last(drawn(plots.plot_hazard, fit, "g"), 2))), [beta[2]], 1e-5)
    close(last(drawn(plots.plot_hazard_ratio, fit, "g"), 1), [math.exp(beta[2])], 1e-5)


@covers("report.write_report")
def report(d, folder):
    rs.report.write_report("g", d.cohort, d.breaks, folder / "report.html", factors=[1])
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert f"<td>{math.exp(odds_and_risk_ratios(d)['OR'][0]):.2f} (" in page
    assert f"<td>{100 * d.oracle.curve('kaplan-meier', END)[0]:.1f} (" in page


@covers("report.main_table", "report.baseline_table")
def journal_tables(d):
    ours = rs.report.main_table("g + sex", d.cohort, d.breaks).table.query("term == 'g'")
    cells = d.oracle.split(d.breaks)
    close(ours[["events", "person_years"]], cells.groupby("g")[["d", "y"]].sum())
    p = d.oracle.p
    at_risk = (p.entry < END) & (p.exit > d.breaks[0])
    if d.convention == "exact":
        close(ours["patients"], p[at_risk].groupby("g").size())
    fits = [rs.compare(text, d.cohort, d.breaks).fits for text in ("g", "g + sex")]
    for measure in ("EHR", "HR", "OR"):
        ours = row(
            rs.report.main_table("g + sex", d.cohort, d.breaks, measure=measure).table, "g", "b"
        )
        close(
            ours[["crude", "estimate"]], [math.exp(own[measure].params["g[T.b]"]) for own in fits]
        )
    table = rs.report.baseline_table(d.cohort, ["sex", "age"], "g").table.query("group == 'b'")
    close(table["n"][:2], p[p.g == "b"].groupby("sex").size())
    close(row(table, "age")["median"], p.age[p.g == "b"].median())
