import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import relsurv as rs

pytestmark = pytest.mark.usefixtures("unwarned")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_linking_with_a_review(run):
    left, right = rs.datasets.simulate_registers(600)
    left.to_csv("tb.csv", index=False)
    right.rename(columns={"birth": "dob", "person": "truth"}).to_csv("hiv.csv", index=False)
    words = ["link", "tb.csv", "hiv.csv", "--name", "given,family", "--right-column", "birth=dob"]
    words += ["--take", "truth", "-o", "both.csv", "--thresholds", "0.01,0.9999"]
    code, out, errors = run(*words, "--review", "review.csv")
    assert code == 0 and "still under review" in errors and left.family[0] not in out + errors
    review = pd.read_csv("review.csv")
    # The file numbers its rows as a spreadsheet does.
    same = left.person.to_numpy()[review.left - 2] == right.person.to_numpy()[review.right - 2]
    review.assign(decision=np.where(same, "yes", "no")).to_csv("review.csv", index=False)
    assert "review.csv exists" in run(*words, "--review", "review.csv")[2]
    assert run(*words, "--decisions", "review.csv")[0] == 0
    linked = pd.read_csv("both.csv").query("linked")
    assert (linked.person == linked.truth).all()
    assert len(linked) > 0.9 * left.person.isin(right.person).sum()
    left[::-1].to_csv("tb.csv", index=False)
    assert "have changed" in run(*words, "--decisions", "review.csv")[2]


def test_back_calculation_recovers_simulated_infections(run):
    incubation, years = rs.tb.Incubation(testing_rate=0.5), np.arange(1980, 2006)
    infections = 9000 * np.exp(-(((years - 1986) / 5) ** 2)) + 1000
    diagnoses = (incubation.probabilities(1980, 2005) @ infections).round()
    data = pd.DataFrame({"year": years, "aids": diagnoses.to_numpy()})
    data["tb"] = np.where((years > 1992) & (years < 1996), 200, np.nan)
    pd.concat([data.assign(sex=sex) for sex in "FM"]).to_csv("a.csv", index=False)
    words = ["back-calculate", "a.csv", "--diagnoses", "aids", "--assume", "testing_rate=0.5"]

    def table(*more):
        return pd.read_csv(io.StringIO(run(*words, *more, "--format", "csv")[1]))

    assert "repeats" in run(*words)[2]
    found = table("--where", "sex=F", "--figure", "a.png").set_index("year")
    assert_allclose(found.infections[3:10], infections[3:10], rtol=0.05)
    rates = table("--by", "sex", "--cases", "tb", "--replicates", 20)
    assert_allclose(rates.estimate, np.tile(200e5 / found.person_years.loc[1993:1995], 2))
    assert list(table("--by", "sex", "--cases", "tb", "--sensitivity"))[:2] == [
        "scenario",
        "F 1993",
    ]
    assert Path("a.png").exists()
    assert "Did you mean 'testing_rate'" in run(*words, "--assume", "testing=1")[2]
