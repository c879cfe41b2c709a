"""The textbook formulae, a time or a patient at a time. Nothing here comes from the package."""

import math
from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from statsmodels.tools.numdiff import approx_hess3

from tests.helpers import rough_rate

EPSILON = 1e-9


@cache
def life_line(sex, year, age):
    """The population cumulative hazard at each birthday and new year."""
    knots = sorted({0, *(k - origin % 1 for origin in (year, age) for k in range(1, 6))})
    steps = [
        (b - a) * rough_rate(sex, int(year + (a + b) / 2), int(age + (a + b) / 2))
        for a, b in pairwise(knots)
    ]
    return knots, np.cumsum([0, *steps])


def maximum(loglik, size):
    """Give the coefficients, their covariance and the log-likelihood."""
    best = minimize(lambda b: -loglik(b), np.zeros(size), jac="3-point", options={"gtol": 1e-8})
    return best.x, np.linalg.inv(-approx_hess3(best.x, loglik)), -best.fun


class Oracle:
    def __init__(self, patients, convention):
        self.p, self.strs = patients.reset_index(drop=True), convention == "strs"
        self.entry, self.exit = (self.p[name].to_numpy().round(10) for name in ("entry", "exit"))
        self.dead = self.p.dead.to_numpy()

    def where(self, rows):
        return Oracle(self.p[rows], "strs" if self.strs else "exact")

    def by(self, *names):
        return [self.where(self.p.index.isin(own.index)) for _, own in self.p.groupby(list(names))]

    def hazard(self, times):
        """Each patient's population cumulative hazard, a column for each time."""
        lines = (life_line(q.sex, q.year, q.age) for q in self.p.itertuples())
        return np.array([np.interp(times, *line) for line in lines])

    def steps(self, end, start=0):
        """The times at which anything happens, and who is at risk of and dies at each."""
        times = np.unique([start, end, *self.entry, *self.exit])
        times = times[(times >= start) & (times <= end)]
        at_risk = (self.entry[:, None] < times[1:]) & (times[1:] <= self.exit[:, None])
        return times, at_risk, at_risk & self.dead[:, None] & (self.exit[:, None] == times[1:])

    def curve(self, method, end, start=0):
        """Survival from `start` to `end`, and its SE."""
        times, at_risk, dies = self.steps(end, start)
        h, estimate, variance = self.hazard(times), 1.0, 0.0
        for k in np.flatnonzero(at_risk.any(axis=0)):
            own = at_risk[:, k]
            w = np.exp(h[:, k + 1]) if method == "pohar-perme" else np.ones(len(own))
            total, died = w[own].sum(), w[dies[:, k]].sum()
            estimate *= 1 - died / total
            variance += (w[dies[:, k]] ** 2).sum() / (total * (total - died))
            if method == "pohar-perme":
                estimate *= total / np.exp(h[own, k]).sum()
            elif method == "ederer2":
                estimate *= np.exp(np.mean(h[own, k + 1] - h[own, k]))
        return estimate, estimate * math.sqrt(variance)

    def matched_survival(self, end, followed):
        """The survival of a matched population in which each is followed for so long."""
        times = np.unique([0, *np.minimum(followed, end)])
        alive = np.exp(-self.hazard(times))
        return math.prod(
            alive[followed >= b, k + 1].sum() / alive[followed >= b, k].sum()
            for k, b in enumerate(times[1:])
        )

    def crude(self, end):
        """Give a function of case weights: both causes' probabilities, and then years lost."""
        times, at_risk, dies = self.steps(end)
        rise = np.diff(self.hazard(times)) * at_risk
        # The integral of the hazard gained within each step, by Simpson's rule.
        middle = self.hazard((times[1:] + times[:-1]) / 2) - self.hazard(times[:-1])
        area = (4 * middle * at_risk + rise) / 6 * np.diff(times)

        def estimates(weights):
            n = np.maximum(weights @ at_risk, 1e-300)
            alive = np.cumprod([1, *(1 - weights @ dies / n)])
            other = np.cumsum([0, *(alive[:-1] * (weights @ rise) / n)])
            lost = other[:-1] @ np.diff(times) + alive[:-1] @ (weights @ area / n)
            dead_time = (1 - alive[:-1]) @ np.diff(times)
            return np.array([1 - alive[-1] - other[-1], other[-1], dead_time - lost, lost])

        return estimates

    def test(self, end, weighted):
        """The log-rank statistic for g, of deaths or of weighted excess deaths."""
        times, at_risk, dies = self.steps(end)
        w = np.exp(self.hazard(times) * weighted)
        group = pd.get_dummies(self.p.g).to_numpy(float)[:, 1:]
        score, variance = 0, 0
        for k in np.flatnonzero(at_risk.any(axis=0)):
            before, after, died = w[:, k] * at_risk[:, k], w[:, k + 1] * at_risk[:, k], dies[:, k]
            centred = group - before @ group / before.sum()
            score += (after * died - (after - before)) @ centred
            n, d = at_risk[:, k].sum(), died.sum()
            if d:
                ties = 1 - after[died].sum() / after.sum() * (d - 1) * n / (d * max(n - 1, 1))
                squares = (after * died) ** 2 if weighted else at_risk[:, k] * d / n
                if not weighted:
                    ties = (n - d) / max(n - 1, 1)
                variance += ties * (centred.T * squares) @ centred
        return score @ np.linalg.solve(variance, score)

    def split(self, breaks):
        """A row for each patient and interval at risk."""
        rows = []
        for q, entry, exit in zip(self.p.itertuples(), self.entry, self.exit, strict=True):
            h = lambda t, q=q: np.interp(t, *life_line(q.sex, q.year, q.age))  # noqa: E731
            fixed = lambda t, q=q: rough_rate(q.sex, int(q.year + t), int(q.age + t))  # noqa: E731
            before = fixed(0) * breaks[0] if self.strs else h(breaks[0])
            for start, end in pairwise(breaks):
                whole = fixed(start) * (end - start) if self.strs else h(end) - h(start)
                ends = start <= exit < end if self.strs else start < exit <= end
                first, last = max(entry, start), min(exit, end)
                if last > first or ends:
                    rows.append(
                        {
                            "g": q.g,
                            "sex": q.sex,
                            "start": start,
                            "k": end - start,
                            "entry": entry,
                            "first": first,
                            "last": last,
                            "y": last - first,
                            "d": ends and q.dead,
                            "w": ends and not q.dead,
                            "halved": ends and not q.dead and exit + 0.75 / 365.25 < end,
                            "d_star": fixed(start) * (last - first)
                            if self.strs
                            else h(last) - h(first),
                            "rate": fixed(start if self.strs else exit),
                            "whole": whole,
                            "weight": math.exp(before + whole / 2),
                        }
                    )
                before += whole
        return pd.DataFrame(rows)

    def life_table(self, breaks, hazard):
        """Observed, relative and net survival at the last break, and the SE of the first."""
        cp, expected, net, variance = 1, 1, 1, 0
        for _, r in self.split(breaks).groupby("start"):
            k, d, y, w = r.k.iloc[0], r.d.sum(), r.y.sum(), r.weight
            if hazard:
                cp, variance = cp * math.exp(-k * d / y), variance + k**2 * d / y**2
                net *= math.exp(-k * (w @ (r.d - r.d_star)) / (w @ r.y))
            else:
                n, half = len(r) - r.halved.sum() / 2, w * (1 - (r.d | r.halved) / 2)
                cp, variance = cp * (1 - d / n), variance + d / (n * (n - d))
                net *= (1 - w @ r.d / (w @ (1 - r.halved / 2))) * math.exp(
                    half @ r.whole / half.sum()
                )
            by_time = hazard and not self.strs
            expected *= math.exp(-k * r.d_star.sum() / y) if by_time else np.exp(-r.whole).mean()
        return cp, cp / expected, net, cp * math.sqrt(variance)

    def excess(self, breaks, terms, individual=False, factor=1):
        """Fit the piecewise model. The coefficients are the intercept, interval and `terms`."""
        r = self.split(breaks)
        if not individual:
            r = r.groupby(["g", "sex", "start"], as_index=False)[["d", "y", "d_star"]].sum()
        later, b = r.start == breaks[1], r.g == "b"
        known = {"g": b, "sex": r.sex == "m", "g:interval": b & later}
        x = np.column_stack([np.ones(len(r)), later, *(known[term] for term in terms)])
        d, y = r.d.to_numpy(float), r.y.to_numpy()
        background = factor * (r.rate if individual else r.d_star / y).to_numpy()
        return maximum(
            lambda b: d @ np.log(background + np.exp(x @ b)) - y @ np.exp(x @ b), len(x.T)
        )

    def weibull(self, end, terms):
        """Fit the flexible model with 1 df: the intercept, `terms`, and the log of the shape."""
        own = self.where(self.entry < end)
        p, entry, exit = own.p, own.entry, np.minimum(own.exit, end)
        dead, known = own.dead & (own.exit <= end), {"g": p.g == "b", "sex": p.sex == "m"}
        x = np.column_stack([np.ones(len(p)), *(known[term] for term in terms)])
        rate = np.array(
            [rough_rate(q.sex, int(q.year + q.exit), int(q.age + q.exit)) for q in p.itertuples()]
        )

        def loglik(b):
            scale, shape = np.exp(x @ b[:-1]), np.exp(b[-1])
            hazard = rate + scale * shape * exit ** (shape - 1)
            return np.log(hazard[dead]).sum() - scale @ (exit**shape - entry**shape)

        return maximum(loglik, len(x.T) + 1)

    def cox(self, breaks):
        """Fit g and sex by Efron's partial likelihood."""
        r = self.split([breaks[0], breaks[-1]])
        x = np.column_stack([r.g == "b", r.sex == "m"]) * 1.0
        first = r["entry"]  # under "strs" a death on the first break counts, so do not clip to it
        sets = [
            (((first < t) & (t <= r["last"])).to_numpy(), (r.d & (r["last"] == t)).to_numpy())
            for t in r["last"][r.d].unique()
        ]

        def loglik(b):
            risk = np.exp(x @ b)
            return sum(
                np.log(risk[dies]).sum()
                - np.log(risk @ at_risk - np.arange(dies.sum()) / dies.sum() * (risk @ dies)).sum()
                for at_risk, dies in sets
            )

        return maximum(loglik, 2)

    def risk(self, breaks):
        """Kaplan-Meier's risk between the first and last break, and its SE."""
        early = EPSILON * self.strs
        survival, se = self.curve("kaplan-meier", breaks[-1] - early, max(breaks[0] - early, 0))
        return 1 - survival, se

    def as_exact(self):
        """For what has no intervals, and so no convention."""
        return Oracle(self.p, "exact")

    def only(self, kind):
        """The same patients, with the other outcome censored."""
        p = self.p.assign(dead=self.dead & (self.p.kind == kind))
        return Oracle(p, "strs" if self.strs else "exact")

    def incidence(self, kind, end, start=0):
        """Give a function of case weights: Aalen and Johansen's estimate."""
        _, at_risk, ends = self.steps(end, start)
        own = ends & (self.p.kind == kind).to_numpy()[:, None]

        def estimate(weights):
            n = np.maximum(weights @ at_risk, 1e-300)
            return np.cumprod([1, *(1 - weights @ ends / n)])[:-1] @ (weights @ own / n)

        return estimate

    def covariates(self):
        return np.column_stack([self.p.g == "b", self.p.sex == "m"]) * 1.0

    def risk_sets(self, end):
        """Each time of death, with who is at risk and who dies."""
        times, at_risk, dies = self.steps(end)
        return [own for own in zip(times[1:], at_risk.T, dies.T, strict=True) if own[2].any()]

    def efron(self, beta, end):
        """Each death's time and covariates, with its risk set's total, mean and variance."""
        x = self.covariates()
        for time, at_risk, dies in self.risk_sets(end):
            for k, own in enumerate(x[dies]):
                w = np.exp(x @ beta) * (at_risk - dies * k / dies.sum())
                mean = w @ x / w.sum()
                yield time, own, w.sum(), mean, ((x - mean).T * w) @ (x - mean) / w.sum()

    def fine_gray(self, end):
        """Fit g and sex. Those with the other outcome stay, as far as they would be observed."""
        times, at_risk, ends = self.steps(end)
        n, d = at_risk.sum(axis=0), ends.sum(axis=0)
        lost = (at_risk & (self.exit[:, None] == times[1:])).sum(axis=0) - d
        before = np.cumprod([1, *(1 - d / np.maximum(n, 1))])[:-1]
        # cmprsk counts those with an outcome as at risk of the censoring at its time.
        ties = [
            (1 - c / m) / (1 - c / (m - e)) if c < m - e else 1
            for c, m, e in zip(lost, n, d, strict=True)
        ]
        chance = n / before * np.cumprod([1, *ties])[:-1]
        other = ends & (self.p.kind == "other").to_numpy()[:, None]
        gone = np.cumsum(other / np.maximum(chance, 1e-300), axis=1) * ~at_risk
        weights, dies, x = at_risk + gone * chance, ends & ~other, self.covariates()
        weights, dies = weights[:, dies.any(axis=0)], dies[:, dies.any(axis=0)]
        return maximum(
            lambda b: (
                (x @ b) @ dies.sum(axis=1) - np.log(np.exp(x @ b) @ weights) @ dies.sum(axis=0)
            ),
            2,
        )
