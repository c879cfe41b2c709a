"""The checks of several rows to a patient, of weights, and of exposures that change.

The first two hold every result against the same one from plain rows, which the other checks hold
against the oracle.
"""

import math

import numpy as np
import pandas as pd
import pytest

import relsurv as rs
from tests.helpers import split_rows
from tests.matrix.checks import END, VALUES, close, covers, finite
from tests.matrix.designs import YEAR
from tests.matrix.oracle import Oracle

COMPETING = {"event": "kind", "dead": "dead", "censored": "censored"}
PATIENT = {"g": "b", "sex": "m"}


def results(d, data, **options):
    """Yield a table from each estimator and model that takes weights."""
    cohort, competing = d.make(data, **options), d.make(data, **options, **COMPETING)
    yield cohort.tabulate(d.breaks, "g")
    yield rs.smr(cohort, "g", breaks=d.breaks, calendar=True)
    yield rs.survival_table(cohort, d.breaks, pohar_perme=True, standardise="g")
    yield rs.kaplan_meier(cohort, "g").median()
    for method in ("pohar-perme", "ederer2", *["ederer1", "hakulinen"] * (not d.late)):
        yield rs.net_survival(cohort, method, standardise="sex").at(END, d.breaks[0])
    yield rs.crude_probability(cohort).years_lost(END)
    yield rs.cumulative_incidence(competing, "g").at(END)
    yield rs.risk_difference(competing, "g", END).table
    both = rs.compare(
        "g + sex + age", cohort, d.breaks, likelihood="individual", relative_risk=True
    )
    yield both.table
    yield rs.report.main_table("g + sex", cohort, d.breaks).table[["crude", "estimate"]]
    yield rs.report.baseline_table(cohort, ["sex", "age"], "g").table[["percent", "median", "q1"]]
    yield both.fits["HR"].predict(PATIENT | {"age": 50}, END)
    yield rs.FineGray.from_formula("g + sex", competing, END).fit().ratios()
    piecewise = rs.ExcessHazard.from_formula("g + sex", cohort, d.breaks).fit()
    flexible = rs.FlexibleExcessHazard.from_formula("g + sex", cohort, 2, horizon=END).fit()
    yield from (fit.standardised_survival(END) for fit in (piecewise, flexible))
    yield flexible.life_lost(years=10, given=1)
    yield (
        rs.SmoothExcessHazard.from_formula("g", cohort, "age", horizon=END)
        .fit()
        .standardised_survival(END)
    )
    yield rs.CureModel.from_formula("g", cohort, "flexible", END, df=2).fit().cure({"g": "b"})
    yield flexible.avoidable_deaths(END, {"g": "a"})


@covers("compare")
def split_changes_nothing(d):
    rows = split_rows(d.data, seed=0)
    for ours, theirs in zip(results(d, rows, id="id"), results(d, d.data), strict=True):
        close(ours.select_dtypes("number"), theirs.select_dtypes("number"))
    cohort = d.make(rows, id="id")
    assert len(cohort) == len(d.cohort) and cohort.deaths == d.cohort.deaths
    for result in (rs.report.describe, lambda own, by, _: rs.logrank(own, by)):
        assert str(result(cohort, "g", END)) == str(result(d.cohort, "g", END))


@covers("compare")
def whole_weights_are_copies(d):
    data = d.data.assign(w=np.arange(len(d.data)) % 4)
    copies = data.loc[data.index.repeat(data.w)]
    for ours, theirs in zip(results(d, data, weights="w"), results(d, copies), strict=True):
        columns = ["d", "y", "d_star", "estimate", "cp", "cr_e2", "cns_pp"]
        close(ours.filter(columns), theirs.filter(columns), 1e-6)
    cohort = d.make(data, weights="w")
    fit = rs.ExcessHazard.from_formula("g", cohort, d.breaks).fit()
    for refused in (
        *(fit.term_tests, fit.proportionality, fit.goodness_of_fit, fit.residuals),
        lambda: rs.ExcessHazard.from_formula("g", cohort, d.breaks, rescale=True),
        lambda: fit.model.fit(scale="pearson"),
        lambda: rs.net_survival_test(cohort, "g"),
        rs.cumulative_incidence(cohort, "g").test,
        lambda: rs.tb.observed_case_fatality(cohort, horizon=END),
    ):
        with pytest.raises(rs.DataError, match="weights"):
            refused()


def exposed(d):
    """Give a cohort with starts on a grid of its times, and the oracle for its pieces by hand."""
    rng, has = np.random.default_rng(2), d.data.query("g != 'c'")
    step = YEAR / 4 if "heavy ties" in d.has else 1
    start = np.where(
        rng.random(len(has)) < 0.7, step * np.floor(rng.uniform(-50, 600, len(has)) / step), np.nan
    )
    data = has.assign(start=start)
    p = d.oracle.p.merge(data[["age", "start"]], on="age")
    cut = (p.start / YEAR).fillna(99).round(10)
    before = p.assign(g="a", exit=np.minimum(p.exit, cut), dead=p.dead & (cut >= p.exit.round(10)))
    pieces = pd.concat([before, p.assign(g="b", entry=np.maximum(p.entry, cut))])
    pieces = pieces[pieces.exit > pieces.entry + 1e-8]
    return d.make(data).with_exposure("on", "start"), Oracle(pieces, d.convention), p


@covers("Cohort.with_exposure")
def changing_exposure(d):
    (cohort, o, p), columns = exposed(d), ["d", "y", "d_star"]
    theirs = o.split(d.breaks).groupby(["g", "start"])[columns].sum()
    close(cohort.tabulate(d.breaks, "on")[columns], theirs)
    close(rs.smr(cohort, "on", breaks=d.breaks)["estimate"], theirs.d / theirs.d_star)
    close(rs.logrank(cohort, "on", END).statistic, o.test(END, False))
    for kind in ("grouped", "individual"):
        result = rs.compare("on + sex", cohort, d.breaks, likelihood=kind)
        beta, cov, _ = o.excess(d.breaks, ["g", "sex"], kind == "individual")
        close(
            [*result.fits["EHR"].params, *result.fits["EHR"].bse],
            [*beta, *np.diag(cov) ** 0.5],
            1e-4,
        )
    close(result.fits["HR"].params, o.cox(d.breaks)[0], 1e-5)
    plain = rs.compare("sex", cohort, d.breaks).counts
    assert result.counts.to_numpy().tolist() == plain[1:].to_numpy().tolist()
    assert any("landmark" in note for note in result.notes) and len(cohort) == len(p)
    flexible = rs.FlexibleExcessHazard.from_formula("on + sex", cohort, 1, horizon=END).fit()
    close(finite(flexible)[0][:3], o.weibull(END, ["g", "sex"])[0][:3], 1e-5)
    for refused in (
        *(rs.kaplan_meier, rs.cumulative_incidence, rs.crude_probability),
        lambda own, by: rs.net_survival(own, by=by),
        lambda own, by: rs.net_survival_test(own, by),
        lambda own, by: rs.survival_table(own, d.breaks, by),
        lambda own, by: rs.risk_difference(own, by, END),
        lambda own, by: rs.report.describe(own, by, END),
        lambda own, by: flexible.survival_difference(by, END),
        lambda own, by: flexible.life_lost(),
        lambda own, by: flexible.avoidable_deaths(END, {by: "No"}),
        lambda own, by: rs.FineGray.from_formula(
            by, d.make(own.data, **COMPETING).with_exposure(by, "start")
        ),
    ):
        with pytest.raises(rs.DataError, match="landmark"):
            refused(cohort, "on")


@covers("Cohort.landmark")
def landmark(d):
    cohort, _, p = exposed(d)
    p = p[(p.entry <= 0.5) & (p.exit > 0.5)]
    groups = Oracle(p.assign(g=p.start <= YEAR / 2), "exact").by("g")
    later = cohort.landmark(0.5)
    for method, curve in (
        ("km", rs.kaplan_meier(later, "on")),
        ("ederer2", rs.net_survival(later, "ederer2", "on")),
    ):
        close(curve.at(1)[VALUES], [own.curve(method, 1.5, 0.5) for own in groups])
    assert len(later) == len(p)


@covers("Cohort.with_weights")
def weights_given_later(d):
    """They are as weights given at first: with an exposure, a landmark, or changing by row."""
    whole = d.data.assign(w=np.arange(len(d.data)) % 4 * 0.7, start=d.data.age * 5)
    split = split_rows(whole, seed=0)
    split["w"] = np.where(split.entered > 300, 1.3, split.w)
    for data, options in ((whole, {}), (split, {"id": "id"})):
        plain, weighted = (
            d.make(data, **options, weights=w).with_exposure("on", "start") for w in (None, "w")
        )
        pairs = [(plain, weighted)] + [(plain.landmark(0.5), weighted.landmark(0.5))] * (
            not options
        )
        for cohort, theirs in pairs:
            ours = cohort.with_weights(data["w"].rename("given"))
            assert (len(ours), ours.deaths) == (len(theirs), theirs.deaths)
            for result in (
                lambda own: rs.Cox.from_formula("on + sex", own, 1).fit().ratios(),
                lambda own: rs.smr(own, "on", horizon=1),
                lambda own: rs.net_survival(own, by="sex").at(1),
            ):
                close(*(result(own).select_dtypes("number") for own in (ours, theirs)))


@covers("Cohort.landmark")
def split_changes_no_landmark(d):
    data = d.data.assign(start=d.data.age * 5)
    rows = split_rows(data, seed=0)
    rows["start"] = rows.start.where(rows.days == rows.groupby("id").days.transform("max"))
    ours, theirs = (
        d.make(own, **options, **COMPETING).landmark(0.5).with_exposure("on", "start")
        for own, options in ((rows, {"id": "id"}), (data, {}))
    )
    close(*(rs.Cox.from_formula("on + sex", own).fit().params for own in (ours, theirs)))
    close(*(rs.cumulative_incidence(own, "g").at(1)[VALUES] for own in (ours, theirs)))
    if not d.closing:  # where the whole rows have open records, and the split ones have not
        columns = ["age", "entered", "days", "kind"]
        assert sorted(ours.data[columns].values.tolist()) == sorted(
            theirs.data[columns].values.tolist()
        )


@covers("tb.loss_sensitivity")
def split_changes_no_draw(d):
    tables = [
        rs.tb.loss_sensitivity(
            "sex",
            d.make(data, **options, event="kind", dead="dead"),
            d.breaks,
            "other",
            [0.5],
            within=0.5,
            draws=2,
        ).table
        for data, options in ((split_rows(d.data, seed=0), {"id": "id"}), (d.data, {}))
    ]
    close(*(table.select_dtypes("number") for table in tables), 1e-6)


@covers("risk_difference")
def differences(d):
    table = rs.risk_difference(d.cohort, "g", END).table.query("level == 'b'").set_index("measure")
    (a, _), (b, _) = (own.curve("km", END) for own in d.oracle.by("g")[:2])
    close(table["estimate"][["risk difference", "risk ratio"]], [a - b, (1 - b) / (1 - a)])
    means, variances = [], []
    for own in d.oracle.by("g")[:2]:
        times, at_risk, dies = own.steps(END)

        def area(w, times=times, at_risk=at_risk, dies=dies):
            return np.cumprod([1, *(1 - w @ dies / np.maximum(w @ at_risk, 1e-300))])[
                :-1
            ] @ np.diff(times)

        means.append(area(ones := np.ones(len(own.p))))
        variances.append(
            sum(((area(ones + 1e-6 * one) - means[-1]) / 1e-6) ** 2 for one in np.diag(ones))
        )
    close(
        table.loc["restricted mean difference", VALUES],
        [means[1] - means[0], math.sqrt(sum(variances))],
        1e-5,
    )
