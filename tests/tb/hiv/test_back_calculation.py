import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.stats import poisson
from statsmodels.tools.numdiff import approx_fprime

import relsurv as rs
from relsurv.tb import Incubation, back_calculate
from relsurv.tb.hiv.deconvolution import Deconvolution
from relsurv.tb.hiv.incubation import follow
from tests.helpers import has_note

pytestmark = pytest.mark.usefixtures("unwarned")
YEARS = np.arange(1980, 2010)
# A simulated epidemic: a sharp peak in 1985, then a plateau.
INFECTIONS = pd.Series(
    12_000 * np.exp(-(((YEARS - 1985) / 3) ** 2)) + 3000 / (1 + np.exp(1985 - YEARS)), YEARS
)


def solved(infections, treatment_rate):
    """Integrate the source's equations, written out term by term, with scipy."""
    gamma, pace = (5.49, 0.228, 0.191), np.array([1, 1, 1, 0.1])

    def slope(_, state, year):
        y, change = state[:12].reshape(3, 4), np.zeros((3, 4))
        change[0, 0] = infections[year]
        for j in range(3):
            tested = y[j, 0] * 0.3 * (year >= 1985 and j > 0)
            treated = y[j, 1] * treatment_rate * (0, 0.25, 1)[j] * (year >= 1996)
            suppressed, stopped = 4 * y[j, 2], 0.01 * y[j, 3]
            change[j] += [
                -tested,
                tested - treated + stopped,
                treated - suppressed,
                suppressed - stopped,
            ]
            change[j] += pace * ((gamma[j - 1] * y[j - 1] if j else 0) - gamma[j] * y[j])
        return [*change.ravel(), gamma[2] * pace @ y[2], y.sum()]

    state, rows = np.zeros(14), []
    for year in infections.index:
        state = solve_ivp(
            slope, (0, 1), [*state[:12], 0, 0], args=(year,), rtol=1e-10, atol=1e-10
        ).y[:, -1]
        rows.append((state[12], state[:12].sum(), state[13], state[:12].reshape(3, 4)[:, 2:].sum()))
    return pd.DataFrame(rows, infections.index, ["fitted", "prevalence", "person_years", "treated"])


@pytest.fixture(scope="module")
def truth():
    return solved(INFECTIONS, 0.2)


MODEL = Incubation(treatment_rate=0.2)


def observed(truth, seed):
    return pd.Series(np.random.default_rng(seed).poisson(truth["fitted"]), YEARS)


def test_mean_incubation():
    assert Incubation.untreated().mean() == pytest.approx(1 / 5.49 + 1 / 0.228 + 1 / 0.191)
    assert round(Incubation.untreated().mean(), 2) == 9.80
    assert Incubation().mean(2000) > Incubation().mean(1985) > 9.81


def test_matrix_exponentials_agree_with_the_ode_solver(truth):
    for name, matrix in follow(MODEL, YEARS).items():
        assert_allclose(matrix @ INFECTIONS, truth[name], rtol=1e-7, atol=1e-7)


def test_people_are_conserved():
    course = follow(MODEL, YEARS)
    assert_allclose(course["fitted"].cumsum(axis=0) + course["prevalence"], np.tri(30), atol=1e-10)
    assert Incubation.untreated().probabilities(1980, 2150)[1980].sum() == pytest.approx(1)


@pytest.mark.parametrize("infections", [None, INFECTIONS])
def test_the_treatment_rate_gives_the_stated_share(infections):
    rate = Incubation().calibrated(infections).treatment_rate
    last = solved(INFECTIONS * 0 + 1 if infections is None else infections, rate).loc[2008]
    assert last["treated"] / last["prevalence"] == pytest.approx(0.5)


def test_analytic_derivatives(truth):
    problem = Deconvolution(
        observed(truth, 0).to_numpy(), MODEL.probabilities(1980, 2009).to_numpy(), 3.0
    )
    theta = np.random.default_rng(0).normal(8, 0.5, 30)
    assert_allclose(
        problem.gradient(theta), approx_fprime(theta, problem.loss, 1e-5, centered=True), atol=1e-4
    )
    assert_allclose(
        problem.hessian(theta),
        approx_fprime(theta, problem.gradient, 1e-5, centered=True),
        atol=1e-4,
    )

    def objective(t):
        return (
            poisson.logpmf(problem.counts, problem.matrix @ np.exp(t)).sum()
            - 3 * (np.diff(t, 2) ** 2).sum()
        )

    assert problem.loss(theta) - problem.loss(0 * theta + 8) == pytest.approx(
        objective(0 * theta + 8) - objective(theta)
    )


@pytest.mark.parametrize("seed", range(3))
def test_a_simulated_epidemic_is_recovered(truth, seed):
    result = back_calculate(observed(truth, seed), MODEL, first_year=1980)
    table = result.table
    assert abs(table["infections"].idxmax() - 1985) <= 1
    assert table["infections"].loc[:1995].sum() == pytest.approx(
        INFECTIONS.loc[:1995].sum(), rel=0.03
    )
    assert_allclose(
        table["prevalence"].loc[1986:2000], truth["prevalence"].loc[1986:2000], rtol=0.1
    )
    assert table["poorly_determined"].is_monotonic_increasing
    assert (table["poorly_determined"].loc[[1990, 2009]] == [False, True]).all()
    assert has_note(result, "-2009 are poorly determined")


def test_an_exponential_epidemic_is_recovered_exactly():
    """It has no second differences, so the penalty cannot bias it."""
    infections = pd.Series(100 * 1.1 ** (YEARS - 1980.0), YEARS)
    counts = solved(infections, 0.2)["fitted"]
    lumped = counts.loc[1983:].copy()
    lumped[1983] = counts.loc[:1983].sum()
    for series, earlier in ((counts.loc[1983:], False), (lumped, True)):
        result = back_calculate(series, MODEL, 1980, smoothing=100, first_includes_earlier=earlier)
        assert_allclose(result.table["infections"], infections, rtol=1e-5)


def test_groups_are_fitted_apart(truth):
    counts = pd.DataFrame({"A": observed(truth, 1), "B": observed(truth, 2) // 10})
    alone = back_calculate(counts["B"], MODEL, smoothing=50).table
    for layout in (counts, counts.stack(), counts.unstack()):
        pd.testing.assert_frame_equal(
            back_calculate(layout, MODEL, smoothing=50).table.loc["B"], alone
        )


def test_tb_rates(truth):
    result = pickle.loads(pickle.dumps(back_calculate(observed(truth, 0), MODEL, smoothing=20)))
    cases = pd.Series({1990: 400, 1991: 0})
    rates = result.tb_rates(cases, replicates=400)
    true = 400e5 / truth.loc[1990, "person_years"]
    assert rates.loc[1990, "estimate"] == pytest.approx(true, rel=0.03)
    # The numerator's 5% standard error dominates here.
    assert_allclose(
        rates.loc[1990, ["lower", "upper"]].astype(float) / rates.loc[1990, "estimate"],
        [0.9, 1.1],
        atol=0.02,
    )
    assert rates.loc[1991, "upper"] == pytest.approx(
        3.6889e5 / rates.loc[1991, "person_years"], rel=1e-4
    )
    late = pd.Series({2009: 1e8})
    first, again = (result.tb_rates(late, replicates=50, seed=3) for _ in range(2))
    assert first.equals(again)
    assert first.loc[2009, "upper"] > 1.03 * first.loc[2009, "lower"]  # from the denominator
    added = result.tb_rates(cases, living_with_aids=cases * 0 + 1000, replicates=20)
    assert_allclose(added["person_years"] - rates["person_years"], 1000)


def test_sensitivity_and_plot(truth):
    result, cases = (
        back_calculate(observed(truth, 0), MODEL, smoothing=20),
        pd.Series(300, range(1993, 2009)),
    )
    table = result.sensitivity(cases)
    assert (list(table), len(table), table.isna().any(axis=None)) == ([1993, 2008], 11, False)
    untreated = back_calculate(observed(truth, 0), Incubation.untreated(), smoothing=20).table
    assert table.loc["No treatment", 2008] == pytest.approx(
        300e5 / untreated.loc[2008, "person_years"]
    )
    impossible = result.sensitivity(cases, [2000], {"All treated": Incubation(treated_share=0.99)})
    assert has_note(impossible, "No treatment rate has 99% treated")
    ax = rs.report.plot_back_calculation(result, ax=Figure().subplots())
    assert_allclose(ax.lines[0].get_ydata(), result.table["infections"])


COUNTS = pd.Series([5, 9, 20, 30, 41], range(1990, 1995))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: back_calculate(COUNTS.drop(1992), MODEL), "no count for 1992"),
        (lambda: back_calculate(COUNTS - 6, MODEL), "a negative count in row 1990"),
        (lambda: back_calculate(COUNTS.where(COUNTS < 40), MODEL), "no count in row 1994"),
        (lambda: back_calculate(COUNTS.reset_index(drop=True), MODEL), "must be calendar years"),
        (lambda: back_calculate(COUNTS, MODEL, first_year=1991), "first_year"),
        (lambda: back_calculate(COUNTS, MODEL, smoothing=0), "smoothing must be above 0"),
        (lambda: back_calculate(COUNTS * 0, MODEL), "four or more years"),
        (
            lambda: back_calculate(COUNTS, MODEL, 1985).tb_rates(pd.Series({1999: 1})),
            "outside the back-calculated",
        ),
        (lambda: Incubation(testing_rate=-1), "not negative"),
        (lambda: Incubation(treated_share=50), "share below 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rs.DataError, match=message):
        call()
