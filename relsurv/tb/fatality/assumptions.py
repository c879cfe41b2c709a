"""TB case-fatality ratios by HIV, ART and TB treatment, derived from their assumptions.

After Houben, Odone, Grant and White, "TB Case Fatality Ratio by patient stratum for Spectrum TB".
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from decimal import ROUND_HALF_UP, Decimal
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from relsurv.errors import DataError

Range: TypeAlias = tuple[float, float, float]
_Ratio = TypeVar("_Ratio", Decimal, np.ndarray)
HIV_STRATA = (
    "negative",
    "positive, no ART",
    "positive, ART under 1 year",
    "positive, ART 1 year or more",
)


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What the case-fatality ratios rest on. A range is ``(estimate, lower, upper)``.

    Attributes
    ----------
    negative_smear_positive, negative_smear_negative : range
        Case fatality of untreated TB without HIV, by smear.
    negative_smear_share : range
        The share of such TB that is smear-positive.
    negative_treated : range
        Case fatality of treated TB without HIV.
    positive_smear_positive, positive_smear_negative, positive_smear_share, positive_treated : range
        The same with HIV and no ART.
    art_mortality : float
        All-cause mortality during TB treatment on recent ART, relative to no ART.
    other_cause_share : float
        The share of deaths during TB treatment that are not due to TB, without ART.
    other_cause_factor : float
        The factor by which ART changes that share.
    art_bounds : (lower, upper)
        The range of `art_relative_mortality`.
    long_art : range
        The share of HIV's added fatality on recent ART that remains after a year of it.
    """

    negative_smear_positive: Range = (0.70, 0.55, 0.75)
    negative_smear_negative: Range = (0.20, 0.10, 0.30)
    negative_smear_share: Range = (0.45, 0.40, 0.50)
    negative_treated: Range = (0.03, 0.00, 0.07)
    positive_smear_positive: Range = (0.81, 0.70, 0.99)
    positive_smear_negative: Range = (0.76, 0.63, 0.90)
    positive_smear_share: Range = (0.35, 0.30, 0.40)
    positive_treated: Range = (0.09, 0.04, 0.15)
    art_mortality: float = 0.22
    other_cause_share: float = 0.75
    other_cause_factor: float = 0.5
    art_bounds: tuple[float, float] = (0.30, 0.80)
    long_art: Range = (0.33, 0.25, 0.50)

    def __post_init__(self) -> None:
        for field in fields(self):
            value, shape = getattr(self, field.name), np.shape(getattr(Assumptions, field.name))
            array = np.asarray(value)
            fits = (
                array.shape == shape
                and array.dtype.kind in "iuf"
                and ((array >= 0) & (array <= 1)).all()
            )
            if not fits or (shape == (3,) and not value[1] <= value[0] <= value[2]):
                form = {(): "a number", (2,): "(lower, upper)"}.get(
                    shape, "(estimate, lower, upper), with the limits on their own sides,"
                )
                raise DataError(f"{field.name} must be {form} from 0 to 1, not {value!r}.")
        if self.other_cause_share == 1:
            raise DataError("other_cause_share must be below 1, or no death is due to TB.")
        if not self.art_bounds[0] <= self.art_relative_mortality <= self.art_bounds[1]:
            raise DataError(
                f"The ART relative mortality comes to {self.art_relative_mortality:.3g}, outside "
                f"art_bounds {self.art_bounds}. Change those as well."
            )

    @property
    def art_relative_mortality(self) -> float:
        """Deaths due to TB on recent ART, relative to no ART."""
        due_to_tb = 1 - self.other_cause_share * self.other_cause_factor
        return round(self.art_mortality * due_to_tb / (1 - self.other_cause_share), 12)


def with_art(
    base: Sequence[_Ratio], recent: _Ratio, long: _Ratio, step: Callable[[_Ratio], _Ratio]
) -> list[_Ratio]:
    """Extend the four ratios without ART to all eight. ART removes part of what HIV adds."""
    ratios = list(base)
    for factor in (recent, long):
        ratios += [step(base[k] + (ratios[k - 2] - base[k]) * factor) for k in (0, 1)]
    return ratios


def derive(given: Assumptions, rounded: bool) -> np.ndarray:
    """Give the eight ratios and then the two ART factors, each as estimate, lower and upper."""

    def step(value: Decimal) -> Decimal:
        return value.quantize(Decimal("0.01"), ROUND_HALF_UP) if rounded else value

    def column(k: int) -> list[Decimal]:
        # In decimal arithmetic 0.425 is a true half, and rounds up as the source has it.
        def value(name: str) -> Decimal:
            return Decimal(str(getattr(given, name)[k]))

        base = []
        for hiv in ("negative", "positive"):
            share = value(f"{hiv}_smear_share")
            untreated = share * value(f"{hiv}_smear_positive") + (1 - share) * value(
                f"{hiv}_smear_negative"
            )
            base += [step(untreated), value(f"{hiv}_treated")]
        factors = [
            step(Decimal(str((given.art_relative_mortality, *given.art_bounds)[k]))),
            value("long_art"),
        ]
        return with_art(base, factors[0], factors[1], step) + factors

    ratios = np.array([column(k) for k in range(3)], float).T
    if ((ratios[:, 1] > ratios[:, 0]) | (ratios[:, 0] > ratios[:, 2])).any():
        raise DataError(
            "These assumptions put an estimate outside its own limits. Widen the ranges."
        )
    return ratios


def case_fatality_table(
    assumptions: Assumptions | None = None, *, rounded: bool = True
) -> pd.DataFrame:
    """Give the share of people with TB who die of it, in eight strata.

    Parameters
    ----------
    assumptions : Assumptions, optional
    rounded : bool
        Round half up to two decimals at each step, as the source does.

    Returns
    -------
    DataFrame
        ``hiv``, ``tb_treatment`` (untreated first), ``estimate``, ``lower`` and ``upper``.
        The limits are plausible ranges, not confidence limits.
    """
    strata = pd.DataFrame({"hiv": np.repeat(HIV_STRATA, 2), "tb_treatment": [False, True] * 4})
    estimate, lower, upper = derive(assumptions or Assumptions(), rounded)[:8].T
    return strata.assign(estimate=estimate, lower=lower, upper=upper)
