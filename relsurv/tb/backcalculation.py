"""Back-calculate HIV infections from AIDS diagnoses, and give TB rates among people with HIV."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from relsurv.arrays import Floats, z_value
from relsurv.errors import DataError, listing, quiet, spans, warn
from relsurv.progress import progress
from relsurv.results import Result, Sheet, noted
from relsurv.tb.deconvolution import Deconvolution, choose_weight
from relsurv.tb.incubation import Incubation
from relsurv.tb.years import by_year

# A year's infections are poorly determined until this share of them has had time to reach AIDS.
_SEEN = 0.2


class BackCalculation(Result):
    """The result of `back_calculate`.

    Attributes
    ----------
    table : DataFrame
        Indexed by year, or by group and year: ``diagnoses``, their ``fitted`` values,
        ``infections``, ``prevalence`` (people with HIV and no AIDS diagnosis at the year's end),
        their ``person_years`` and ``treated_share``, and ``poorly_determined``.
    smoothing : Series
        The smoothing weight of each group.
    notes : tuple of str
    """

    _counts: pd.DataFrame
    _incubation: Incubation
    _years: range
    _cumulative: bool
    _course: Mapping[str, Floats]
    _fits: Mapping[Any, tuple[Deconvolution, Floats]]

    def __init__(
        self,
        counts: pd.DataFrame,
        incubation: Incubation,
        years: range,
        weights: Mapping[Any, float | None],
        cumulative: bool,
    ) -> None:
        course, first = incubation._course(years), counts.index[0] - years[0]
        matrix = course["fitted"][first:].copy()
        if cumulative:
            matrix[0] = course["fitted"][: first + 1].sum(axis=0)
        self._set(
            _counts=counts,
            _incubation=incubation,
            _years=years,
            _cumulative=cumulative,
            _course=course,
        )
        fits, late = {}, spans(np.compress(self._poor, years).tolist())
        # Every result has such years, so this note is no warning.
        flag = (
            f"Infections in {late} are poorly determined: few of them have had time to reach AIDS."
        )
        notes = []
        for group, weight in weights.items():
            observed, where = counts[group].to_numpy(), "" if group is None else f" in {group}"
            if (observed > 0).sum() < 4:
                raise DataError(f"Back-calculation needs diagnoses in four or more years{where}.")
            problem = Deconvolution(observed, matrix, weight or choose_weight(observed, matrix))
            fits[group] = problem, problem.solve()
            if (dispersion := problem.dispersion(fits[group][1])) > 2:
                notes.append(
                    f"Diagnoses{where} vary {dispersion:.0f} times as much as Poisson counts "
                    "around the fit. Look for a changed case definition, an incomplete year or a "
                    "late first_year."
                )
        self._set(_fits=fits, notes=(flag, *warn(notes)))

    @property
    def _poor(self) -> Any:
        return self._course["fitted"].sum(axis=0) < _SEEN

    @property
    def smoothing(self) -> pd.Series:
        return pd.Series(
            {"all" if g is None else g: fit[0].weight for g, fit in self._fits.items()}
        )

    @property
    def table(self) -> pd.DataFrame:
        parts = {}
        for group, (problem, theta) in self._fits.items():
            values = {name: matrix @ np.exp(theta) for name, matrix in self._course.items()}
            part = pd.DataFrame(
                {"infections": np.exp(theta), **values}, pd.Index(self._years, name="year")
            )
            part.insert(0, "diagnoses", self._counts[group])
            if self._cumulative:
                part["fitted"] = pd.Series(problem.matrix @ np.exp(theta), self._counts.index)
            parts[group] = part.assign(
                treated_share=part.pop("treated") / part["prevalence"], poorly_determined=self._poor
            )
        return noted(_joined(parts), self.notes)

    def tb_rates(
        self,
        cases: Any,
        *,
        living_with_aids: Any = None,
        per: float = 100_000,
        replicates: int = 500,
        seed: int = 0,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Give TB rates among people with HIV, with parametric-bootstrap limits.

        Each replicate draws new diagnoses around the fit, as variable as the observed ones and at
        least Poisson, and back-calculates them with the same smoothing. It draws Poisson TB
        cases independently.

        Parameters
        ----------
        cases : Series or DataFrame
            TB cases with HIV, by year and in the groups of the diagnoses.
        living_with_aids : Series or DataFrame, optional
            Person-years lived after an AIDS diagnosis, to add to the denominator as known.
        per : float
        replicates, seed : int
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Indexed as `table`: ``cases``, ``person_years``, ``estimate``, ``lower``, ``upper``
            and ``poorly_determined``.
        """
        z_value(alpha)
        if not (20 <= replicates <= 100_000 and seed >= 0 and per > 0):
            raise DataError(
                "replicates must be from 20 to 100,000, seed not negative, and per above 0."
            )
        parts, rng, notes = (
            self._rates(cases, living_with_aids, per),
            np.random.default_rng(seed),
            [],
        )
        for group, part in parts.items():
            (problem, theta), rows = self._fits[group], part.index - self._years[0]
            mean, extra = problem.matrix @ np.exp(theta), problem.dispersion(theta) - 1
            time = self._course["person_years"][rows]
            known, drawn = part["person_years"].to_numpy() - time @ np.exp(theta), []
            for _ in progress(range(replicates), "Bootstrap"):
                counts = rng.poisson(rng.gamma(mean / extra, extra) if extra > 0 else mean)
                refit = Deconvolution(counts, problem.matrix, problem.weight).solve(theta)
                drawn.append(per * rng.poisson(part["cases"]) / (known + time @ np.exp(refit)))
            part["lower"], part["upper"] = np.quantile(drawn, [alpha / 2, 1 - alpha / 2], axis=0)
            part["poorly_determined"] = self._poor[rows]
            if (none := part["cases"] == 0).any():
                # Every draw of a zero count is zero, which would claim certainty.
                part.loc[none, "upper"] = -np.log(alpha / 2) * per / part["person_years"]
                notes.append("A year without TB cases has the exact Poisson upper limit.")
        return noted(_joined(parts), self.notes + warn(notes))

    def sensitivity(
        self,
        cases: Any,
        years: Sequence[int] | None = None,
        scenarios: Mapping[str, Incubation] | None = None,
        *,
        living_with_aids: Any = None,
        per: float = 100_000,
    ) -> pd.DataFrame:
        """Give the TB rates under other assumptions.

        Parameters
        ----------
        cases, living_with_aids, per
            As in `tb_rates`.
        years : sequence of int, optional
            The years to show. By default the first and last of `cases`.
        scenarios : mapping, optional
            ``{name: Incubation}``. By default testing, treatment, cessation, progression, the
            smoothing weight and the 1993 case definition are each changed in turn.

        Returns
        -------
        DataFrame
            A row for each scenario, and a column for each year, or each group and year.
        """
        weights = {group: fit[0].weight for group, fit in self._fits.items()}
        base: dict[str, Any] = {
            "counts": self._counts,
            "incubation": self._incubation,
            "years": self._years,
            "weights": weights,
            "cumulative": self._cumulative,
        }
        changes: dict[str, dict[str, Any]] = {
            name: {"incubation": model}
            for name, model in (scenarios or _scenarios(self._incubation)).items()
        }
        if not scenarios:
            changes |= {
                f"Smoothing weight x {f:g}": {"weights": {g: w * f for g, w in weights.items()}}
                for f in (0.1, 10)
            }
            if {1992, 1994} <= set(self._counts.index):
                moved = self._counts.copy()
                moved.loc[1992:1994] += np.outer([-0.1, 0.05, 0.05], moved.loc[1992])
                changes["A tenth of 1992's diagnoses in 1993-94"] = {"counts": moved}
        rows, notes = (
            {"As fitted": _joined(self._rates(cases, living_with_aids, per))["estimate"]},
            [],
        )
        for name, change in changes.items():
            try:
                with quiet():
                    rows[name] = _joined(
                        BackCalculation(**base | change)._rates(cases, living_with_aids, per)
                    )["estimate"]
            except DataError as error:
                rows[name] = rows["As fitted"] * np.nan
                notes.append(f"There is no result for the scenario {name!r}. {error}")
        table = pd.DataFrame(rows).T.rename_axis(index="scenario")
        have = table.columns.get_level_values("year")
        if lacking := set(years or ()) - set(have):
            raise DataError(f"cases has no count for {spans(lacking)}.")
        return noted(
            table.loc[:, have.isin(years or [have.min(), have.max()])], self.notes + warn(notes)
        )

    def _rates(self, cases: Any, living_with_aids: Any, per: float) -> dict[Any, pd.DataFrame]:
        counts = self._aligned(cases, "cases")
        if outside := set(counts.index) - set(self._years):
            raise DataError(
                f"cases has {spans(outside)}, outside the back-calculated {spans(self._years)}."
            )
        known = (
            0 * counts
            if living_with_aids is None
            else self._aligned(living_with_aids, "living_with_aids")
        )
        if lacking := set(counts.index) - set(known.index):
            raise DataError(f"living_with_aids has no count for {spans(lacking)}.")
        time, parts = self._course["person_years"][counts.index - self._years[0]], {}
        for group, (_, theta) in self._fits.items():
            total = time @ np.exp(theta) + known[group].loc[counts.index]
            parts[group] = pd.DataFrame(
                {
                    "cases": counts[group],
                    "person_years": total,
                    "estimate": per * counts[group] / total,
                }
            )
        return parts

    def _aligned(self, counts: Any, name: str) -> pd.DataFrame:
        table = by_year(counts, name)
        if set(table) != set(self._fits):
            wanted = "one Series" if None in self._fits else f"the groups {listing(self._fits)}"
            raise DataError(f"{name} must have {wanted}, as the diagnoses did.")
        return table

    def _sheet(self) -> Sheet:
        table = self.table.round({"infections": 0, "fitted": 0, "prevalence": 0, "person_years": 0})
        return Sheet.of("Back-calculated HIV infections", table.reset_index())


def back_calculate(
    diagnoses: pd.Series | pd.DataFrame,
    incubation: Incubation,
    first_year: int | None = None,
    *,
    smoothing: float | None = None,
    first_includes_earlier: bool = False,
) -> BackCalculation:
    """Estimate yearly HIV infections, and so the people with HIV, from AIDS diagnoses.

    Parameters
    ----------
    diagnoses : Series or DataFrame
        Indexed by consecutive years. For groups give a column each, or a (group, year) index.
    incubation : Incubation
    first_year : int, optional
        The first year of infections. By default that of the diagnoses.
    smoothing : float, optional
        The weight on the squared second differences of log infections. By default it is chosen
        from the data, for each group.
    first_includes_earlier : bool
        The first count includes all earlier diagnoses. Otherwise those are taken as unknown.

    Returns
    -------
    BackCalculation
    """
    counts = by_year(diagnoses, "diagnoses")
    first = counts.index[0] if first_year is None else first_year
    if not isinstance(incubation, Incubation):
        raise DataError("incubation must be an Incubation, such as Incubation.untreated().")
    if first not in range(counts.index[0] - 50, counts.index[0] + 1):
        raise DataError(
            f"first_year must be up to 50 years before the first diagnoses, {counts.index[0]}, "
            f"not {first}."
        )
    if smoothing is not None and not 0 < smoothing < np.inf:
        raise DataError("smoothing must be above 0; without it the infections are not determined.")
    years = range(int(first), counts.index[-1] + 1)
    return BackCalculation(
        counts, incubation, years, dict.fromkeys(counts, smoothing), first_includes_earlier
    )


def _joined(parts: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    return parts[None] if None in parts else pd.concat(parts, names=["group"])


def _scenarios(base: Incubation) -> dict[str, Incubation]:
    rising = {base.treatment_from + 5 * k: 1.25**k for k in range(1, 6)}
    return {
        "Testing rate 1 a year": replace(base, testing_rate=1.0),
        "No treatment": replace(base, treatment_rate=0.0),
        "Cessation rate 0.02": replace(base, cessation_rate=0.02),
        "Relative progression 0.05": replace(base, relative_progression=0.05),
        "Relative progression 0.2": replace(base, relative_progression=0.2),
        "90% treated, testing rate 1": replace(
            base, treated_share=0.9, testing_rate=1.0, treatment_rate=None
        ),
        "Treatment rate up 25% every 5 years": replace(
            base, treatment_rate=base._rate, treatment_factors=rising
        ),
    }
