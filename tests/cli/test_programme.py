"""The commands for a programme's register give what the library gives."""

import io
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import relsurv as rs

pytestmark = pytest.mark.usefixtures("unwarned")
FOLLOW_UP = [
    "--time",
    "outcome_days",
    "--time-unit",
    "days",
    "--event",
    "outcome",
    "--dead",
    "Died",
]
COHORT = ["register.csv", *FOLLOW_UP, "--censored", "Transferred out"]
TABLE = ["--life-table", "table.csv", "--diagnosis", "diagnosed", "--age", "age"]
LOST = "Lost to follow-up"


@pytest.fixture
def cohort(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, frame in zip(
        ("register", "cultures"), rs.datasets.simulate_tb_programme(500), strict=True
    ):
        frame.to_csv(f"{name}.csv", index=False)
    (table := rs.datasets.simulated_life_table()).to_csv("table.csv")
    roles = {"diagnosis": "diagnosed", "age": "age", "time": "outcome_days", "event": "outcome"}
    data = rs.read_data("register.csv")
    return rs.Cohort(
        data, table, **roles, time_unit="days", dead="Died", censored="Transferred out"
    )


def cox(cohort, **options):
    return rs.Cox.from_formula("hiv", cohort, **options)


COMMANDS = {
    "incidence --by hiv --times 1": lambda c: rs.cumulative_incidence(c, "hiv").at(1),
    "incidence --by hiv --show test --outcome cured": lambda c: (
        rs.cumulative_incidence(c, "hiv").test("Cured").table
    ),
    "survival --method logrank --by hiv": lambda c: rs.logrank(c, "hiv").table,
    "survival --method median": lambda c: rs.kaplan_meier(c).median(),
    "cox --formula hiv --strata sex --cluster centre": lambda c: (
        cox(c, strata="sex").fit("centre").ratios()
    ),
    "cox --formula hiv --show proportionality": lambda c: cox(c).fit().proportionality(),
    "cox --formula hiv --predict hiv=Positive --times 1": lambda c: (
        cox(c).fit().predict({"hiv": "Positive"}, 1)
    ),
    "cox --formula hiv --fine-gray --horizon 1": lambda c: (
        rs.FineGray.from_formula("hiv", c, 1).fit().ratios()
    ),
    "compare --formula hiv --breaks 0,1 --cluster centre": lambda c: (
        rs.compare("hiv", c, [0, 1], cluster="centre").table
    ),
    "smr --breaks 0,1,2 --calendar": lambda c: rs.smr(c, breaks=[0, 1, 2], calendar=True),
    "loss --formula hiv --breaks 0,1 --risks 0.3 --draws 2": lambda c: (
        rs.tb.loss_sensitivity("hiv", c, [0, 1], LOST, [0.3], draws=2).table
    ),
}


@pytest.mark.parametrize("words", COMMANDS)
def test_commands_on_a_cohort(words, cohort, run):
    name, *rest = words.split()
    arguments = [name, *COHORT, *TABLE, *rest, *["--lost", LOST] * (name == "loss")]
    assert run(*arguments)[0] == 0
    ours, theirs = (
        pd.read_csv(io.StringIO(run(*arguments, "--format", "csv")[1])),
        COMMANDS[words](cohort),
    )
    numbers = theirs.select_dtypes("number")
    assert_allclose(ours[list(numbers)], numbers)


def test_from_the_laboratory_to_a_figure(cohort, run, tmp_path):
    join = ["--register", "register.csv", "--outcome", "outcome", "--ended", "ended"]
    code, out, _ = run(
        "conversion", "cultures.csv", "--start", "diagnosed", *join, "-o", "joined.csv"
    )
    found = rs.tb.culture_conversion(rs.read_data("cultures.csv"))
    assert code == 0 and f" {found.converted.sum()} " in out
    roles = "--time conversion_days --time-unit days --event conversion --reached Converted"
    code, out, _ = run(
        "incidence",
        "joined.csv",
        *roles.split(),
        "--censored",
        "",
        "--times",
        2,
        "--figure",
        "a.svg",
    )
    assert f"{found.converted.mean():.4f}" in out and "Died" in (tmp_path / "a.svg").read_text()


def test_outcomes_with_codes_a_figure_and_a_formula(cohort, run, tmp_path):
    (tmp_path / "coded.csv").write_text("o,g\n1,a\n2,a\n1,b\n2,b\n2,b\n")
    assert "--codes" in run("outcomes", "coded.csv", "--outcome", "o")[2]
    given = ("outcomes", "coded.csv", "--outcome", "o", "--codes", "1=cured,2=died")
    assert (
        "3, 60.0 (" in run(*given, "--figure", "bars.png")[1] and (tmp_path / "bars.png").exists()
    )
    assert "2.000 (" in run(*given, "--formula", "g")[1]
    assert "does not apply" in run(*given, "--cluster", "g")[2]


def test_the_report_has_each_part_and_its_analysis_file_runs_again(cohort, run, tmp_path):
    model = ["--formula", "hiv", "--breaks", "0,1", "--lost", LOST, "--cluster", "centre"]
    run(
        "report",
        "register.csv",
        *FOLLOW_UP,
        "--censored",
        "",
        *TABLE,
        *model,
        "-o",
        "a.html",
        "--save-config",
        "a.toml",
    )
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    for part in (
        "Treatment success",
        "Adjusted RR",
        "Gray",
        "Subdistribution",
        "SMR (",
        "of the lost",
        "GLOBAL",
    ):
        assert part in page
    assert run("report", "--config", "a.toml", "-o", "b.html")[0] == 0
    assert (tmp_path / "b.html").read_text(encoding="utf-8") == page


def test_weights_exposures_and_landmarks(cohort, run):
    assert (
        "effective"
        in run(
            "weights",
            "register.csv",
            "--formula",
            "hiv + age",
            "--treatment",
            "regimen",
            "-o",
            "w.csv",
            "--figure",
            "b.png",
        )[1]
    )
    data = cohort.data.assign(w=rs.propensity_weights("hiv + age", cohort.data, "regimen").weights)
    roles = {"diagnosis": "diagnosed", "age": "age", "time": "outcome_days", "event": "outcome"}
    weighted = rs.Cohort(data, cohort.table, **roles, time_unit="days", dead="Died", weights="w")
    exposed = weighted.with_exposure("art", "art_days", lag=0.1)
    given = [
        "w.csv",
        *FOLLOW_UP,
        *TABLE,
        "--weights",
        "weight",
        "--with-exposure",
        "art=art_days",
        "--exposure-lag",
        "art=0.1",
    ]
    for words, theirs in {
        "risks --by regimen --horizon 0.5": rs.risk_difference(weighted, "regimen", 0.5).table,
        "risks --by art --horizon 0.5 --landmark 0.25": rs.risk_difference(
            exposed.landmark(0.25), "art", 0.5
        ).table,
        "cox --formula art": rs.Cox.from_formula("art", exposed).fit().ratios(),
        "survival --times 1 --standardise sex --standard Male=1,Female=3": rs.net_survival(
            weighted, standardise="sex", weights={"Male": 1, "Female": 3}
        ).at(1),
    }.items():
        name, *rest = words.split()
        ours = pd.read_csv(io.StringIO(run(name, *given, *rest, "--format", "csv")[1]))
        assert_allclose(ours[["estimate", "upper"]], theirs[["estimate", "upper"]], 1e-6)
    model = ["--formula", "regimen + art", "--breaks", "0,0.5", "--id", "id"]
    assert run("report", *given, *model, "-o", "a.html", "--save-config", "a.toml")[0] == 0
    assert run("report", "--config", "a.toml", "-o", "b.html")[0] == 0
    assert (
        "Restricted mean" in Path("a.html").read_text("utf-8") == Path("b.html").read_text("utf-8")
    )


FITS = {
    "--breaks 0,1,2 --random centre --show centres --draw funnel": lambda c: (
        rs.ExcessHazard.from_formula("hiv", c, [0, 1, 2], random="centre").fit().random_effects()
    ),
    "--breaks 0,1,2 --rescale --show background": lambda c: (
        rs.ExcessHazard.from_formula("hiv", c, [0, 1, 2], rescale=True).fit().background_scale()
    ),
    "--smooth age --show smooths --draw age": lambda c: (
        rs.SmoothExcessHazard.from_formula("hiv", c, "age").fit().smooths()
    ),
    "--cure mixture --cure-scale 1 --show cure --predict hiv=Positive": lambda c: (
        rs.CureModel.from_formula("hiv", c, scale="1").fit().cure({"hiv": "Positive"})
    ),
    "--df 2 --cluster centre --show life-lost --excess ends --draw hiv": lambda c: (
        rs.FlexibleExcessHazard.from_formula("hiv", c, 2)
        .fit(cluster="centre")
        .life_lost(excess="ends")
    ),
    "--smooth --show crude --times 1 --year 2003 "
    "--predict hiv=Negative --predict age=40 --predict sex=Male": lambda c: (
        rs.SmoothExcessHazard.from_formula("hiv", c)
        .fit()
        .crude_probability(1, {"hiv": "Negative", "sex": "Male"}, age=40, year=2003)
    ),
}


@pytest.mark.parametrize("words", FITS)
def test_each_kind_of_fit(words, cohort, run):
    given = ["fit", *COHORT, *TABLE, "--formula", "hiv", *words.split(), "--figure", "a.svg"]
    code, out, err = run(*given, "--format", "csv")
    assert code == 0 and Path("a.svg").exists(), err
    numbers = FITS[words](cohort).select_dtypes("number")
    assert_allclose(pd.read_csv(io.StringIO(out))[list(numbers)], numbers)
