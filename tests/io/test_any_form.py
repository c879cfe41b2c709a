"""One cohort and one life table, saved in many ways at once, give the same cells."""

import numpy as np
import pandas as pd
import pytest

import relsurv as rs
from tests.forms import WRITERS, human_rates

ROLES = {"diagnosis": "dx", "exit": "out", "age": "age", "event": "status"}
HEADERS = [
    ["sex", "year", "age", "rate"],
    ["Sexo", "Ano", "Edad", "Tasa"],
    ["Sexe", "Annee", "Age", "Taux"],
    ["Geschlecht", "Jahr", "Alter", "mx"],
]
SEXES = [
    ("male", "female"),
    ("Hombres", "Mujeres"),
    ("H", "M"),
    ("M", "F"),
    ("männlich", "weiblich"),
]
DATES = [None, "%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%d-%b-%y"]
RATES = human_rates(range(2000, 2004), range(0, 100, 5))


def patients(rng, n=40):
    start = pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(0, 700, n), "D")
    return pd.DataFrame(
        {
            "dx": start,
            "out": start + pd.to_timedelta(rng.integers(1, 700, n), "D"),
            "age": rng.integers(20, 90, n),
            "sex": rng.choice(["male", "female"], n),
            "status": rng.choice(["Óbito", "Cura"], n),
        }
    )


def cells(data, table, **options):
    cohort = rs.Cohort(data, table, **ROLES, dead="Óbito", **options)
    return cohort.tabulate([0, 1, 2])[["d", "y", "d_star"]].to_numpy()


def untidy_cohort(rng, data):
    def pick(options):
        return options[rng.integers(len(options))]

    data = data.assign(sex=data["sex"].map(dict(zip(SEXES[0], pick(SEXES), strict=True))))
    if form := pick(DATES):
        data = data.assign(**{name: data[name].dt.strftime(form) for name in ("dx", "out")})
    data["status"] = [
        pick(["Óbito", "OBITO", "obito "]) if s != "Cura" else s for s in data["status"]
    ]
    data["notes"] = [pick(["ok", "a, b;\nc, d", 'said "no"']) for _ in data.index]
    # Two more patients, who must be left out.
    data = pd.concat([data, data[:1].assign(sex="Ignorado"), data[:1].assign(age=999)])
    if pick([True, False]):
        data["age"] = [age if age == 999 else f"{age} years" for age in data["age"]]
        data["age"] = data["age"].astype(str)
    return data.iloc[rng.permutation(len(data)), rng.permutation(data.shape[1])]


def untidy_table(rng):
    table = RATES.assign(sex=RATES["sex"].map(dict(zip(SEXES[0], rng.choice(SEXES), strict=True))))
    form = rng.choice(["{0}", "{0}-{1}", "De {0} a {1} años", "{0} à {1} ans", "{2}"])
    table["age"] = [form.format(age, age + 4, age + 2) for age in table["age"]]
    table = table.set_axis(HEADERS[rng.integers(len(HEADERS))], axis=1)
    return table.iloc[rng.permutation(len(table)), rng.permutation(4)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("form", WRITERS)
def test_the_same_cells(tmp_path, unwarned, form, seed):
    rng = np.random.default_rng([seed, list(WRITERS).index(form)])
    data, paths = patients(rng), [tmp_path / f"{name}.{form}" for name in "ct"]
    for frame, path in zip((untidy_cohort(rng, data), untidy_table(rng)), paths, strict=True):
        WRITERS[form](frame.reset_index(drop=True), path)
    found = cells(
        rs.read_data(paths[0], missing_values=[999]), rs.read_life_table(paths[1]), missing="drop"
    )
    assert found == pytest.approx(cells(data, rs.LifeTable.from_frame(RATES)), rel=1e-9)


@pytest.mark.parametrize("form", WRITERS)
def test_clean_files_raise_no_note(tmp_path, form):
    data = patients(np.random.default_rng(0)).replace({"Óbito": "Died"})
    WRITERS[form](data, tmp_path / f"c.{form}")
    WRITERS[form](RATES, tmp_path / f"t.{form}")
    table = rs.read_life_table(tmp_path / f"t.{form}")
    assert rs.Cohort(rs.read_data(tmp_path / f"c.{form}"), table, **ROLES, dead="Died").notes == ()
