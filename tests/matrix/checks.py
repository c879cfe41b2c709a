"""What the matrix's checks share."""

import numpy as np
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

CHECKS, END, Z = {}, 2, 1.959963984540054
VALUES = ["estimate", "se"]


def covers(*names):
    def register(check):
        CHECKS[check] = names
        return check

    return register


def close(ours, theirs, tolerance=1e-7):
    assert_allclose(np.asarray(ours, float), np.asarray(theirs, float), tolerance, tolerance / 10)


def with_events(d):
    """A level without events has an excess hazard of 0, and leaves the other estimates alone."""
    return d.oracle.where(d.oracle.p.g != "c")


def mix(d):
    return d.oracle.p[d.oracle.p.incident]


def finite(fit):
    """The coefficients and their covariance, without those of the level that has no events."""
    names = [name for name in fit.params.index if name != "g[T.c]"]
    assert fit.params.get("g[T.c]", -np.inf) == -np.inf
    return fit.params[names], fit.cov_params().loc[names, names]


def drawn(plot, *arguments, **options):
    ax = Figure().subplots()
    plot(*arguments, ax=ax, **options)
    return ax


def last(ax, lines):
    return [line.get_ydata()[-1] for line in ax.lines[:lines]]
