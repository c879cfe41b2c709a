"""The checks of Cox models, competing outcomes, and cohorts without a life table."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import relsurv as rs
from tests.matrix.checks import END, VALUES, close, covers, drawn, finite, last, with_events


@covers("smr")
def smr_by_time(d):
    ours = rs.smr(d.cohort, "g", breaks=d.breaks)
    theirs = d.oracle.split(d.breaks).groupby(["g", "start"])[["d", "y", "d_star"]].sum()
    close(ours["estimate"], theirs.d / theirs.d_star)
    close(ours["excess_rate"], (theirs.d - theirs.d_star) / theirs.y)
    years, p = rs.smr(d.cohort, calendar=True), d.oracle.p
    for year, deaths, time in years[["calendar_year", "d", "y"]].to_numpy():
        close(
            time,
            np.ptp(np.clip([p.year + p.entry, p.year + p.exit], year, year + 1), 0).sum(),
            1e-4,
        )
        assert deaths == (p.dead & ((p.year + p.exit) // 1 == year)).sum()
    close(years["d_star"].sum(), rs.smr(d.cohort)["d_star"].sum())


@covers("Curve.median", "Incidence.median")
def medians(d):
    own = d.oracle.by("g")[1]
    times = np.unique(own.exit[own.dead])
    theirs = next(t for t in times if own.curve("km", t)[0] < 0.5)
    for estimator in (rs.kaplan_meier, rs.cumulative_incidence):
        close(estimator(d.cohort, "g").median("months")["estimate"][1], 12 * theirs)


@covers("cumulative_incidence", "Incidence.at", "report.plot_incidence", "report.describe")
def incidence(d):
    ours = rs.cumulative_incidence(d.competing, "g").at(END).set_index(["g", "outcome"])
    for g, own in zip("ab", d.oracle.by("g"), strict=False):
        for kind in ("dead", "other"):
            estimate, ones = own.incidence(kind, END), np.ones(len(own.p))
            moved = [(estimate(ones + 1e-6 * one) - estimate(ones)) / 1e-6 for one in np.diag(ones)]
            close(ours.loc[g, kind][VALUES], [estimate(ones), np.linalg.norm(moved)], 1e-5)
    dead = ours["estimate"].xs("dead", level="outcome")
    close(rs.report.describe(d.competing, "g", END).table["incidence"][1:], dead)
    close(last(drawn(rs.report.plot_incidence, d.competing, "g", END), 3), dead)
    top = drawn(rs.report.plot_incidence, d.competing, None, END).collections[1].get_paths()[0]
    close(top.vertices[:, 1].max(), 1 - d.oracle.curve("km", END)[0])


@covers("Incidence.test")
def gray(d):
    """Its variance is checked against cmprsk, and its size in the benchmarks."""
    alone = rs.cumulative_incidence(d.cohort, "g").test(horizon=END).statistic
    assert_allclose(alone, d.oracle.test(END, False), 0.2)  # the same score, with another variance
    twins = pd.concat([d.data.assign(g="a"), d.data.assign(g="b")], ignore_index=True)
    same = d.make(twins, event="kind", dead="dead", censored="censored")
    close(rs.cumulative_incidence(same, "g").test("other").statistic, 0)


@covers("Cox.from_formula", "Cox.fit", "CoxFit.predict", "CoxFit.residuals")
def cox(d):
    fit, o = rs.Cox.from_formula("g + sex", d.cohort, END).fit(), with_events(d)
    beta, cov, llf = o.as_exact().cox([0, END])
    close([*finite(fit)[0], fit.llf], [*beta, llf], 1e-5)
    close(finite(fit)[1], cov, 1e-4)
    times, x, total, mean, _ = map(np.array, zip(*o.efron(beta, END), strict=True))
    ratio, slope = np.exp(beta.sum()), (1 - mean).T @ (1 / total)
    survival = np.exp(-ratio * (1 / total).sum())
    se = survival * ratio * math.sqrt((total**-2).sum() + slope @ cov @ slope)
    close(fit.predict({"g": "b", "sex": "m"}, END)[VALUES], [[survival, se]], 1e-4)
    mean = pd.DataFrame(mean).groupby(times).transform("mean").to_numpy()
    ours = fit.residuals().query("coefficient == 'g[T.b]'")["residual"]
    close(np.sort(ours), np.sort(beta[0] + len(x) * (x - mean) @ cov[0]), 1e-3)
    other = rs.Cox.from_formula("g + sex", d.competing, END, outcome="other").fit()
    close(finite(other)[0], o.only("other").as_exact().cox([0, END])[0], 1e-5)


@covers("CoxFit.proportionality", "report.plot_proportionality")
def proportional_hazards(d):
    cohort, o = d.make(d.data.query("g != 'c'")), with_events(d)
    fit = rs.Cox.from_formula("g + sex", cohort, END).fit()
    times, x, _, mean, v = map(np.array, zip(*o.efron(fit.params.to_numpy(), END), strict=True))
    falls = {time: 1 - dies.sum() / at_risk.sum() for time, at_risk, dies in o.risk_sets(END)}
    g = np.array([1 - math.prod(f for s, f in falls.items() if s < t) for t in times])
    plain, cross, squares = (np.tensordot(g**k, v, 1) for k in range(3))
    score, variance = g @ (x - mean), squares - cross @ np.linalg.solve(plain, cross)
    theirs = [*score**2 / np.diag(variance), score @ np.linalg.solve(variance, score)]
    close(fit.proportionality()["statistic"], theirs, 1e-5)
    residuals = fit.residuals().query("coefficient == 'g[T.b]'")["residual"]
    curve = drawn(rs.report.plot_proportionality, fit, "g", points=False).lines[0].get_ydata()
    close(curve, np.polyval(np.polyfit(g, residuals, 3), g), 1e-5)


@covers("FineGray.from_formula", "FineGray.fit")
def fine_gray(d):
    cohort = d.make(d.data.query("g != 'c'"), event="kind", dead="dead", censored="censored")
    fit = rs.FineGray.from_formula("g + sex", cohort, END).fit()
    beta, cov, _ = with_events(d).fine_gray(END)
    close(fit.params, beta, 1e-5)
    assert_allclose(fit.bse, np.diag(cov) ** 0.5, 0.1)  # a sandwich; cmprsk checks it closely
    assert finite(rs.FineGray.from_formula("g + sex", d.competing, END).fit())[0]["g[T.b]"] > 0


@covers("compare")
def competing_comparison(d):
    fits, early = rs.compare("g", d.competing, d.breaks).fits, 1e-9 * d.oracle.strs
    span = END - early, max(d.breaks[0] - early, 0)
    risk = np.array([o.incidence("dead", *span)(np.ones(len(o.p))) for o in d.oracle.by("g")[:2]])
    close(fits["OR"].params["g[T.b]"], np.diff(np.log(risk / (1 - risk)))[0])
    fits, o = rs.compare("g + sex", d.competing, d.breaks).fits, with_events(d).only("dead")
    close(finite(fits["HR"])[0], o.cox(d.breaks)[0], 1e-5)
    close(finite(fits["EHR"])[0], o.excess(d.breaks, ["g", "sex"])[0], 1e-5)


@covers("tb.loss_sensitivity")
def loss(d):
    """If none or all of the lost died, there is nothing to draw."""
    cohort = d.make(event="kind", dead="dead")
    table = rs.tb.loss_sensitivity("g + sex", cohort, d.breaks, "other", [0, 1], draws=2).table
    lost = (d.data.kind == "other") & (d.data.days < 730)
    spared = d.data.assign(days=d.data.days.mask(lost, END * 365.25), dead=d.data.kind == "dead")
    died = d.data.assign(dead=(d.data.kind == "dead") | lost)
    for risk, data in enumerate((spared, died)):
        theirs = rs.compare("g + sex", d.make(data), d.breaks).table.query("term != 'interval'")
        ours = table[(table.risk == risk) & (table.measure != "risk")]
        close(ours[["estimate", "lower", "upper"]], theirs[["estimate", "lower", "upper"]])


@covers("compare", "report.write_report")
def without_a_life_table(d, folder):
    for cohort in (d.make(table=None, age=None), d.make(endpoint="cure")):
        close(rs.kaplan_meier(cohort).at(END)[VALUES], [d.oracle.curve("km", END)])
        close(rs.logrank(cohort, "g", END).statistic, d.oracle.test(END, weighted=False))
        ours, full = (rs.compare("g + sex", own, d.breaks) for own in (cohort, d.cohort))
        close(ours.table["estimate"], full.table.query("measure != 'EHR'")["estimate"])
        for needing in (
            *(rs.smr, rs.net_survival, rs.crude_probability),
            *(rs.report.plot_survival, rs.report.plot_crude),
            lambda own: rs.net_survival_test(own, "g"),
            lambda own: rs.survival_table(own, d.breaks),
            lambda own: own.tabulate(d.breaks),
            lambda own: rs.ExcessHazard.from_formula("g", own, d.breaks),
            lambda own: rs.FlexibleExcessHazard.from_formula("g", own),
            lambda own: rs.life_table_sensitivity("g", own, d.breaks),
        ):
            with pytest.raises(rs.DataError, match="--life-table"):
                needing(cohort)
    cohort = d.make(table=None, event="kind", reached="other", censored="censored")
    rs.report.write_report("g", cohort, d.breaks, folder / "report.html")
    risk = d.oracle.incidence("other", END)(np.ones(len(d.oracle.p)))
    assert f"<td>{100 * risk:.1f} (" in (folder / "report.html").read_text(encoding="utf-8")
