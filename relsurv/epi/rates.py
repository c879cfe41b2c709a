"""A rate with Poisson limits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from relsurv.arrays import divide, poisson_limits, z_value
from relsurv.epi.published import log_se, published_z
from relsurv.epi.quantities import Estimate, Quantities
from relsurv.errors import check_choice, warn
from relsurv.results import level_of


class Rate(Estimate):
    """Events per unit of person-time.

    Parameters
    ----------
    events, time : float or column
    per : float
        Give the rate per this much time, such as 100.
    method : {"exact", "wald"}
        Exact Poisson limits, or Wald limits on the log scale.
    alpha : float
        One minus the confidence level.

    Attributes
    ----------
    events, time, estimate, lower, upper : float or ndarray
    """

    events: Any
    time: Any

    def __init__(
        self, events: Any, time: Any, *, per: float = 1, method: str = "exact", alpha: float = 0.05
    ) -> None:
        check_choice("method", method, ("exact", "wald"))
        given = Quantities(events=events, time=time, per=per)
        given.counts("events")
        given.positive("time", "per")
        given.raise_any()
        notes, none = [], given["events"] == 0
        if method == "wald" and none.any():
            notes.append(
                f"Without events there are no Wald limits; exact ones are given{given.where(none)}."
            )
        z = z_value(alpha) if method == "wald" else None
        self._fill(given, given["events"], given["time"], z, alpha, notes)

    @classmethod
    def from_interval(
        cls, rate: Any, lower: Any = None, upper: Any = None, *, per: float = 1, alpha: float = 0.05
    ) -> Rate:
        """Recover the events and the time behind a published rate.

        The limits are taken as Wald limits on the log scale, with z = 1.96 for 95%, so that the
        events are one over the squared SE. They are not rounded.

        Parameters
        ----------
        rate : float or column
        lower, upper : float or column
            Either limit, or both.
        per : float
            The time that the published rate is per.
        alpha : float
            One minus the level of the published limits.

        Returns
        -------
        Rate
        """
        given = Quantities(("lower", "upper"), rate=rate, lower=lower, upper=upper, per=per)
        given.positive("per")
        notes: list[str] = []
        events = log_se(given, "rate", alpha, notes) ** -2.0
        result = object.__new__(cls)
        result._fill(
            given, events, events / given["rate"] * given["per"], published_z(alpha), alpha, notes
        )
        return result

    def _fill(
        self,
        given: Quantities,
        events: Any,
        time: Any,
        z: float | None,
        alpha: float,
        notes: Sequence[str],
    ) -> None:
        lower, upper = poisson_limits(events, alpha)
        if z is not None:
            spread = np.exp(z * divide(1, np.sqrt(events), 0))
            lower, upper = events / spread, np.where(events > 0, events * spread, upper)
        unit = given["per"] / time
        values = {"events": events, "time": time, "estimate": events * unit}
        title = (
            f"Rate per {given['per'][0]:,g}, {'exact' if z is None else 'Wald'} {level_of(alpha)} "
            "limits"
        )
        super().__init__(
            title, given, values | {"lower": lower * unit, "upper": upper * unit}, warn(notes)
        )
