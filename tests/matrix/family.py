"""The checks of random effects, rescaling, smooths, cure, and the predictions that all share.

Each fit's log-likelihood is worked out again from the oracle's patients, at its own estimates.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import relsurv as rs
from tests.helpers import rough_rate, walk
from tests.matrix.checks import END, close, covers, drawn, mix, with_events
from tests.matrix.survival import piecewise, rate


def log_likelihood(d, fit):
    """From the fit's own predictions, which therefore belong to the model that was fitted."""
    p, total = d.oracle.p.query("entry < @END"), 0
    for g, own in p.groupby("g"):
        exit, dead = own.exit.clip(upper=END), own.dead & (own.exit <= END)
        survival = fit.predict({"g": g}, [*own.entry.clip(0), *exit])["estimate"].to_numpy()
        total += np.diff(np.log(survival).reshape(2, -1), axis=0).sum()
        rates = [
            rough_rate(q.sex, int(q.year + q.exit), int(q.age + q.exit))
            for q in own[dead].itertuples()
        ]
        total += (
            np.log(rates + fit.predict({"g": g}, exit[dead], "hazard")["estimate"]).sum()
            if rates
            else 0
        )
    return total


@covers(
    *("SmoothExcessHazard.from_formula", "SmoothExcessHazard.fit"),
    *("SmoothFit.smooths", "SmoothFit.effect", "report.plot_smooth"),
)
def smooth(d):
    fit = rs.SmoothExcessHazard.from_formula("g", d.cohort, horizon=END).fit()
    close(fit.llf, log_likelihood(d, fit), 1e-5)
    assert fit.params.get("g[T.c]", -np.inf) == -np.inf and 0.99 < fit.smooths()["edf"][0] < 9
    fit = rs.SmoothExcessHazard.from_formula("g", d.cohort, "age", "age", END).fit()
    ratio = fit.hazard_ratio({"age": 70}, {"age": 50}, 1)
    close(fit.effect("age", 70, 1, 50)[["estimate", "upper"]], ratio[["estimate", "upper"]])
    close(
        drawn(rs.report.plot_smooth, fit, "age", [1]).lines[0].get_ydata(),
        fit.effect("age", time=1)["estimate"],
    )


@covers("CureModel.from_formula", "CureModel.fit", "CureFit.cure")
def cure(d):
    """These cohorts have no cure, so the Weibull kinds may have nothing to converge to."""
    for kind, options in (
        ("flexible", {"df": 2}),
        ("mixture", {"scale": "1"}),
        ("non-mixture", {"scale": "1"}),
    ):
        try:
            fit = rs.CureModel.from_formula("g", d.cohort, kind, END, **options).fit()
        except rs.DataError as error:
            assert kind != "flexible" and "too short to show a cure" in str(error)
            continue
        close(fit.llf, log_likelihood(d, fit), 1e-5)
        found = fit.cure({"g": "b"}).iloc[0]
        if found["median_uncured"] < END:
            close(
                fit.predict({"g": "b"}, found["median_uncured"])["estimate"],
                (1 + found["estimate"]) / 2,
            )
        assert any("not levelled off" in note for note in fit.notes)


@covers(
    *(f"ExcessHazardFit.{name}" for name in ("random_effects", "random_variation", "averaged")),
    *("ExcessHazardFit.background_scale", "report.plot_caterpillar", "report.plot_funnel"),
)
def random_and_rescaled(d):
    def centre(p):
        return (p.age * 100 % 3).astype(int) + 3 * (p.g == "b")

    cohort, o = d.make(d.data.assign(centre=centre(d.data)).query("g != 'c'")), with_events(d)
    fit = rs.ExcessHazard.from_formula("1", cohort, d.breaks, "individual", random="centre").fit()
    total, modes, (level, later, *_), sd = 0, [], fit.params, max(fit.random_sd, 1e-6)
    for k in range(6):
        r = o.where(centre(o.p) == k).split(d.breaks)
        u = np.linspace(-8, 8, 4001) * sd
        excess = np.exp(level + later * (r.start.to_numpy() >= 1) + u[:, None])
        logs = (
            np.log(r.rate.to_numpy() + excess) @ r.d.to_numpy(float)
            - excess @ r.y.to_numpy()
            - (u / sd) ** 2 / 2
        )
        total += logs.max() + np.log(np.exp(logs - logs.max()).sum() * 0.004 / np.sqrt(2 * np.pi))
        modes.append(u[logs.argmax()])
    close(fit.llf, total, 1e-6)
    close(fit.random_effects()["estimate"], np.exp(modes), 2e-3)
    close(drawn(rs.report.plot_caterpillar, fit).lines[0].get_xdata(), np.sort(np.exp(modes)), 2e-3)
    close(
        drawn(rs.report.plot_funnel, fit).lines[0].get_xdata(),
        fit.random_effects()["typical_excess"],
    )
    assert fit.random_variation()["lower"][0] <= fit.random_sd < fit.random_variation()["upper"][0]
    typical = fit.predict({}, END)["estimate"][0]
    mean = quad(lambda v: typical ** np.exp(sd * v) * np.exp(-(v**2) / 2), -8, 8)[0] / np.sqrt(
        2 * np.pi
    )
    close(fit.averaged().predict({}, END)["estimate"], mean, 1e-6)

    fit = rs.ExcessHazard.from_formula(
        "g + sex", cohort, d.breaks, "individual", rescale=True
    ).fit()
    expected = o.split(d.breaks).d_star.sum()
    for factor, fall in zip(
        fit.background_scale()[["estimate", "upper"]].iloc[0], (0, 1.920729), strict=True
    ):
        close(
            fit.llf - fall,
            o.excess(d.breaks, ["g", "sex"], True, factor)[2] - (factor - 1) * expected,
            1e-6,
        )


@covers("HazardFit.life_lost", "HazardFit.crude_probability")
def lifetime(d):
    fit, beta = piecewise(d), with_events(d).excess(d.breaks, ["g", "sex"])[0]
    if d.breaks[0]:
        for refused in (fit.life_lost, lambda: fit.crude_probability(END)):
            with pytest.raises(rs.DataError, match="start at 0|model runs from"):
                refused()
        return
    p, times = mix(d), np.linspace(0, 4, 401)
    expected = np.exp(-d.oracle.where(d.oracle.p.incident).hazard(times))
    early, late = (rate(beta, p.g, p.sex, k).to_numpy()[:, None] for k in (0, 1))
    net = np.exp(-early * times.clip(max=1) - late * (times - 1).clip(0))
    area = (expected * (1 - net)).mean(axis=0)
    close(fit.life_lost(years=4)["estimate"], (area[1:] + area[:-1]).sum() / 200, 1e-4)
    other = -((net[:, 1:] + net[:, :-1]) / 2 * np.diff(expected))[:, :200].sum(axis=1).mean()
    close(
        fit.crude_probability(END)["estimate"],
        [1 - (net * expected)[:, 200].mean() - other, other],
        3e-4,
    )
    one = fit.crude_probability(END, pd.DataFrame({"g": ["b"], "sex": "m"}), age=71.3, year=2001.2)
    alive = np.exp(
        -walk("m", 2001.2, 71.3, 0, END) - rate(beta, "b", "m", 0) - rate(beta, "b", "m", 1)
    )
    close(one["estimate"].sum(), 1 - alive, 1e-5)
