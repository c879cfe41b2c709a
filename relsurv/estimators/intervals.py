"""Confidence limits for survival."""

from __future__ import annotations

import numpy as np

from relsurv.arrays import Floats, divide, z_value

SCALES = ("log", "log-log", "plain")


def survival_limits(
    estimate: Floats, se: Floats, alpha: float, scale: str
) -> tuple[Floats, Floats]:
    """Give limits on the chosen scale. Log-log has none from 1 up, so there log is used."""
    margin = z_value(alpha) * se
    if scale == "plain":
        return estimate - margin, estimate + margin
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        relative = divide(margin, estimate)
        lower, upper = estimate * np.exp(-relative), estimate * np.exp(relative)
        if scale == "log-log":
            below, power = estimate < 1, np.exp(relative / -np.log(estimate))
            lower = np.where(below, estimate**power, lower)
            upper = np.where(below, estimate ** (1 / power), upper)
    return lower, upper
