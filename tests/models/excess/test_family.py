"""Random effects, rescaling, smooths, cure and life lost, against simulated truths and by hand."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import qmc

import relsurv as rs
from tests.helpers import cohort, flat_table, has_note, r_cohort, row

pytestmark = pytest.mark.usefixtures("unwarned")
RNG = np.random.default_rng


def followed(death, end, background=0.02, **columns):
    death = np.minimum(death, RNG(9).exponential(1 / background, len(death)))
    return cohort(death.clip(max=end), death < end, flat_table(background), **columns)


def test_life_lost_and_crude_risks_with_constant_hazards():
    # 30 deaths in 100 years, of which 10 are expected.
    people = cohort(np.full(100, 1.0), np.arange(100) < 30)
    fit = rs.ExcessHazard.from_formula("1", people, [0, 1]).fit()
    lived = lambda rate, years: -np.expm1(-rate * years) / rate  # noqa: E731
    columns = ["expected", "observed", "extrapolated", "later_excess"]
    ends = lived(0.3, 1) + np.exp(-0.3) * lived(0.1, 39)
    loss = lived(0.1, 40) - lived(0.3, 40)
    expected = [
        lived(0.1, 40),
        lived(0.3, 40),
        1 - (lived(0.1, 1) - lived(0.3, 1)) / loss,
        (ends - lived(0.3, 40)) / loss,
    ]
    for ours in (fit.life_lost(years=40), fit.life_lost({}, age=50, year=2000, years=40)):
        assert_allclose(ours[columns], [expected], 1e-6)
        assert has_note(ours, "nobody was followed for")
    assert_allclose(fit.life_lost(years=40, excess="ends")["observed"], ends, 1e-6)
    assert_allclose(fit.life_lost(years=40, given=0.5)["observed"], lived(0.3, 39.5), 1e-6)
    assert_allclose(
        fit.crude_probability(1)["estimate"], np.array([0.2, 0.1]) * lived(0.3, 1), 1e-4
    )
    with pytest.raises(rs.DataError, match="age= and year="):
        fit.life_lost({})


def test_an_sd_of_zero_is_named_and_is_the_plain_fit():
    time = RNG(0).exponential(3, 60)
    people = cohort(
        np.tile(time, 5), 1, centre=np.repeat([*"abcde"], 60), x=np.tile(np.arange(60) % 2, 5)
    )
    fit, plain = (
        rs.ExcessHazard.from_formula("x", people, [0, 2, 9], random=r).fit()
        for r in ("centre", None)
    )
    assert fit.random_sd == 0 and has_note(fit, "is 0: they differ no more than by chance")
    assert_allclose([fit.params[:3], fit.bse[:3]], [plain.params, plain.bse], 1e-6)
    sd = fit.random_variation().iloc[0]
    assert (sd["lower"], sd["p_value"]) == (0, 1) and 0.05 < sd["upper"] < 0.5
    assert (fit.random_effects()["estimate"] == 1).all() and len(fit.notes) == 1
    ours, theirs = (own.predict({"x": 1}, 2).iloc[0] for own in (fit.averaged(), plain))
    assert_allclose(ours["estimate"], theirs["estimate"], 1e-6)
    assert ours["upper"] > theirs["upper"]  # five centres cannot rule out an SD above 0
    assert_allclose(fit.conf_int().loc["x"], plain.conf_int().loc["x"], atol=2e-3)  # within centres


def test_centres_are_shrunk_drawn_and_averaged_over():
    rng, centre = RNG(1), np.repeat(np.arange(30), 400)
    u = rng.normal(0, 0.6, 30)
    people = followed(rng.exponential(1 / (0.3 * np.exp(u[centre]))), 4, centre=centre)
    fit = rs.ExcessHazard.from_formula("1", people, [0, 4], random="centre").fit()
    assert abs(fit.random_sd - u.std()) < 0.04  # three SEs
    sd, median = fit.random_variation()["estimate"]
    assert median == pytest.approx(np.exp(0.953873 * sd))
    assert np.corrcoef(np.log(fit.random_effects()["estimate"]), u)[0, 1] > 0.95
    typical, mean = fit.predict({}, 4), fit.averaged().predict({}, 4)
    draws = typical["estimate"][0] ** np.exp(rng.normal(0, sd, 400_000))
    assert mean["estimate"][0] == pytest.approx(draws.mean(), abs=1e-3)
    assert has_note(typical, "a typical centre") and has_note(mean, "averaged over centre")
    table = fit.random_effects()
    ordered = rs.report.plot_caterpillar(fit, ax=Figure().subplots()).lines[0].get_xdata()
    assert_allclose(ordered, np.sort(table["estimate"]))
    raw = rs.report.plot_funnel(fit, ax=Figure().subplots()).lines[0].get_ydata()
    assert np.log(raw).std() > np.log(ordered).std()


def test_a_multiplier_that_the_data_cannot_tell():
    flat = followed(RNG(0).exponential(3, 500), 4)
    assert has_note(
        rs.ExcessHazard.from_formula("1", flat, [0, 4], rescale=True).fit(), "cannot tell"
    )
    fit = rs.ExcessHazard.from_formula(
        "hiv", r_cohort(), [0, 1, 2], "individual", rescale=True
    ).fit()
    assert has_note(fit, "The data cannot tell the life table's multiplier")
    assert fit.background_scale()["lower"][0] < 1 < fit.background_scale()["upper"][0]


def test_a_straight_effect_has_one_df_and_a_bent_one_is_found():
    # Points that fill the cube evenly leave no noise for a smooth to follow.
    x, z, luck = qmc.Sobol(3, seed=0).random(4096).T * [[2], [2], [1]] - [[1], [1], [0]]
    death = -np.log(luck) / (0.02 + 0.3 * np.exp(0.5 * x + 1.5 * z**2))
    people = cohort(death.clip(max=3), death < 3, flat_table(0.02), x=x, z=z)
    fit = rs.SmoothExcessHazard.from_formula("1", people, ["x", "z"]).fit()
    edf = fit.smooths().set_index("term")["edf"]
    assert (
        edf["x"] < 1.05
        and edf["time"] < 1.05
        and edf["z"] > 3
        and fit.edf == pytest.approx(1 + edf.sum())
    )
    effect = fit.effect("z", [-0.8, 0.8], reference=0)
    assert_allclose(np.log(effect["estimate"]), 0.96, atol=0.05)
    drawn = rs.report.plot_smooth(fit, "z", ax=Figure().subplots()).lines[0].get_ydata()
    assert_allclose(drawn, fit.effect("z")["estimate"])
    with pytest.raises(rs.DataError, match="holds categories"):
        rs.SmoothExcessHazard.from_formula("1", r_cohort(), "hiv")


@pytest.mark.parametrize("kind", ["mixture", "non-mixture", "flexible"])
def test_cure_is_found_where_there_is_a_plateau_and_doubted_where_there_is_none(kind):
    rng = RNG(3)
    death = np.where(rng.random(5000) < 0.4, np.inf, rng.exponential(1, 5000))
    fit = rs.CureModel.from_formula("1", followed(death, 10), kind).fit()
    assert_allclose(fit.cure()[["estimate", "median_uncured"]], [[0.4, np.log(2)]], atol=0.03)
    assert not has_note(fit, "levelled off")
    assert has_note(
        rs.CureModel.from_formula("1", followed(death, 1.2), kind).fit(), "not levelled off"
    )


def test_a_cure_model_on_a_ridge_is_an_error_that_says_what_to_simplify():
    time = 2 * (-np.log1p(-np.arange(0.5, 400) / 400)) ** 0.8
    with pytest.raises(rs.DataError, match="did not converge.*no cure model"):
        rs.CureModel.from_formula("1", cohort(time, 1, flat_table(1e-4)), "non-mixture", 2).fit()


@pytest.mark.parametrize(
    "make",
    [
        lambda own: rs.ExcessHazard.from_formula("hiv", own, [0, 1, 2], random="centre"),
        lambda own: rs.SmoothExcessHazard.from_formula("hiv", own, "age"),
        lambda own: rs.CureModel.from_formula("hiv", own, "flexible", df=2),
    ],
)
def test_each_model_is_pooled_over_imputations(make):
    sets = rs.impute(r_cohort(), ["hiv", "age", "centre"], sets=2, unknown={"hiv": "Unknown"})
    pooled = sets.pool(lambda own: make(own).fit())
    logs = [make(own).fit().params["hiv[T.Positive]"] for own in sets]
    assert_allclose(row(pooled.table, "hiv", "Positive")["estimate"], np.exp(np.mean(logs)))


def test_a_cluster_for_each_patient_gives_the_errors_of_weights_of_one():
    data = r_cohort().data.assign(one=1)
    make = lambda **options: rs.FlexibleExcessHazard.from_formula("hiv", r_cohort(data, **options))  # noqa: E731
    assert_allclose(
        make().fit(cluster="id").bse, make(weights="one").fit().bse * (2079 / 2078) ** 0.5
    )
