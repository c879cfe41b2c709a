"""Life tables as statistics offices hand them out. The numbers are made up."""

import numpy as np
import pandas as pd
import pytest

import relsurv as rs
from tests.forms import gompertz, human_rates, rows_of, write_xlsx
from tests.helpers import has_note

pytestmark = pytest.mark.usefixtures("unwarned")
FRAME = human_rates()
ONE = FRAME.query("sex == 'male' and year == 2000")[["age", "rate"]]


@pytest.fixture(autouse=True)
def in_a_fresh_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def banded(ages):
    frame = pd.DataFrame({"year": 2000, "age": ages, "rate": 0.01})
    return rs.LifeTable.from_frame(frame)


@pytest.mark.parametrize(
    ("given", "starts"),
    [
        ([2, 7, 12, 17, 22], (0, 5, 10, 15, 20)),
        ([0.5, 3, 7.5, 12.5, 17.5, 30], (0, 1, 5, 10, 15, 20)),
        ([18, 23, 28, 33], (15, 20, 25, 30)),
        (np.arange(10) + 0.5, tuple(range(10))),
        ([4.5, 14.5, 24.5, 34.5, 44.5], (0, 10, 20, 30, 40)),
    ],
)
def test_the_middles_of_bands(given, starts):
    table = banded(given)
    assert (table.ages, has_note(table, "middles of bands")) == (starts, True)


def test_bands_of_ten_years_from_five():
    assert banded([0, 5, 15, 25, 35, 45]).notes == ()
    assert has_note(banded([5, 15, 25, 35, 45]), "If they are the middles")
    assert banded(["2-6", "7-11", "12-16", "17-21", "22+"]).ages == (2, 7, 12, 17, 22)


@pytest.mark.parametrize(
    "ages",
    [
        ["Menos de 1 año", "De 1 a 4 años", "5 y más años"],
        ["Menor de 1 ano", "1 a 4 anos", "5 anos ou mais"],
        ["Moins de 1 an", "1 à 4 ans", "5 ans et plus"],
        ["unter 1 Jahr", "1 bis unter 5 Jahre", "5 Jahre und älter"],
    ],
)
def test_ages_in_other_languages(ages):
    assert banded(ages).ages == (0, 1, 5)


@pytest.mark.parametrize(
    ("header", "per"),
    [
        ("Âge;Quotient de mortalité pour 100 000", 1e5),
        ("Edad;Riesgo de muerte por mil", 1e3),
        ("Idade;Probabilidade de morte", 1),
        ("Vollendetes Alter;Sterbewahrscheinlichkeit", 1),
    ],
)
def test_headers_in_other_languages(tmp_path, header, per):
    body = ONE.assign(rate=-np.expm1(-ONE["rate"]) * per).to_csv(
        sep=";", decimal=",", header=False, index=False
    )
    (tmp_path / "t.csv").write_text(f"Sterbetafel 2017/2019, Männer\n{header}\n{body}", "utf-8")
    table = rs.read_life_table("t.csv")
    assert table.years == range(2017, 2020)
    assert table.rate(50, 2018, sex="male") == pytest.approx(gompertz(50))


@pytest.mark.parametrize(
    ("title", "year", "years"),
    [
        ("Life table 2019", None, range(2019, 2020)),
        ("Life table 2017-19, released 2021", None, range(2017, 2020)),
        ("Life table, released 2021", 2018, range(2018, 2019)),
    ],
)
def test_a_year_in_the_title(title, year, years):
    write_xlsx([[title], *rows_of(ONE)], "t.xlsx")
    table = rs.read_life_table("t.xlsx", year=year)
    assert (table.years, has_note(table, "as its title says")) == (years, year is None)


def test_a_title_that_does_not_settle_the_year():
    write_xlsx([["Deaths of 2018 on the census of 2011"], *rows_of(ONE)], "t.xlsx")
    with pytest.raises(rs.DataError, match="give the table's year"):
        rs.read_life_table("t.xlsx")


def test_a_row_of_units():
    header, *body = rows_of(ONE.assign(rate=ONE["rate"] * 1000, lx=1))
    write_xlsx([header, ["years", "per 1,000", "no."], *body], "t.xlsx")
    table = rs.read_life_table("t.xlsx", year=2000)
    assert table.rate(50, 2000) == pytest.approx(gompertz(50))
    assert has_note(table, "Row 2 was read as the units")


def test_years_that_are_not_needed_may_have_gaps():
    gappy = FRAME.assign(rate=FRAME["rate"].mask((FRAME["year"] == 2000) & (FRAME["age"] > 80)))
    for frame in (gappy, gappy.dropna()):
        with pytest.raises(rs.DataError, match="years="):
            rs.LifeTable.from_frame(frame)
        table = rs.LifeTable.from_frame(frame, years=(2001, 2010))
        assert table == rs.LifeTable.from_frame(FRAME.query("year > 2000"))


def test_kept_years_are_filled_from_those_beyond():
    frame = pd.DataFrame({"year": [2000, 2004], "age": 0, "rate": [0.16, 0.01]})
    table = rs.LifeTable.from_frame(frame, years=(2001, 2002))
    assert list(table.to_frame()["rate"]) == pytest.approx([0.08, 0.04])
    assert table.filled_years == (2001, 2002)
    for years in ((1990, 1995), (2002, 2001), "recent"):
        with pytest.raises(rs.DataError, match="years"):
            rs.LifeTable.from_frame(frame, years=years)


def test_the_advice_on_one_year_works():
    with pytest.raises(rs.DataError, match="give years=2003"):
        rs.LifeTable.from_frame(FRAME, year=2003)
    one = rs.LifeTable.from_frame(FRAME.query("year == 2003"))
    assert rs.LifeTable.from_frame(FRAME, years=2003) == one
    assert rs.LifeTable.from_frame(FRAME, select={"year": 2003}) == one


@pytest.mark.parametrize("seed", range(5))
def test_our_own_file_after_a_spreadsheet(seed):
    frame = pd.concat([FRAME.assign(name="Pará"), FRAME.assign(name="Para")])
    table = rs.LifeTable.from_frame(frame, strata=["sex", "name"]).extend(last=2006)
    table.to_csv("t.csv")
    saved = pd.read_csv("t.csv", dtype=str).sample(frac=1, random_state=seed)
    saved.sample(frac=1, axis=1, random_state=seed).rename(columns=str.upper).to_csv(
        "t.csv", index=False
    )
    read = rs.read_life_table("t.csv")
    assert (sorted(read.strata), read.filled_years) == (["NAME", "sex"], (2005, 2006))
    assert read.rate(50, 2006, sex="male", name="Pará") == gompertz(50)


def test_each_file_is_given_its_sex(run, tmp_path):
    for name, sex in (("a.csv", "male"), ("women.csv", "female")):
        FRAME[FRAME["sex"] == sex].drop(columns="sex").to_csv(name, index=False)
    table = rs.read_life_table({"male": "a.csv", "female": "women.csv"})
    assert table == rs.LifeTable.from_frame(FRAME)
    with pytest.raises(rs.DataError, match="given as 'male', but says that it is for 'female'"):
        rs.read_life_table({"male": "women.csv", "female": "a.csv"})

    rows = "".join(f"2000.5,{50 + i},{'MF'[i % 2]},1,{i % 3 == 0:d},{i % 7}\n" for i in range(60))
    (tmp_path / "c.csv").write_text(f"year,age,sex,time,dead,cd4\n{rows}")
    flags = (
        "report c.csv --life-table male=a.csv --life-table female=women.csv --diagnosis year "
        "--age age --time time --event dead --formula cd4 --breaks 0,1 --missing-values cd4=5,6 "
        "--table-option years=2000,2001 --table-option check=no -o r.html --save-config in/a.toml"
    )
    (tmp_path / "in").mkdir()
    assert run(*flags.split())[0] == 0
    assert "male=../a.csv" in (tmp_path / "in/a.toml").read_text()
    assert run("report", "--config", "in/a.toml", "-o", "again.html")[0] == 0
    for page in ("r.html", "again.html"):
        assert "44 patients in the models" in (tmp_path / page).read_text("utf-8")


@pytest.mark.parametrize("form", ["{}", "mx_{}"])
def test_h_and_m_across_the_top(form):
    wide = ONE.assign(
        **{form.format(k): ONE["rate"] * f for k, f in (("HM", 0.8), ("H", 1), ("M", 0.6))}
    )
    wide.drop(columns="rate").to_csv("t.csv", index=False)
    table = rs.read_life_table("t.csv", year=2000, values="mx")
    assert table.rate(50, 2000, sex=["male", "female"]) == pytest.approx(
        [gompertz(50), gompertz(50, "female")]
    )


def test_h_and_m_side_by_side():
    body = [[age, rate, 1, 0.6 * rate, 1] for age, rate in rows_of(ONE)[1:]]
    write_xlsx([[None, "H", None, "M"], ["Idade", "mx", "lx", "mx", "lx"], *body], "t.xlsx")
    table = rs.read_life_table("t.xlsx", year=2000)
    assert table.rate(50, 2000, sex="female") == pytest.approx(gompertz(50, "female"))


def test_a_stratum_keeps_its_own_word_for_sex():
    table = rs.LifeTable.from_frame(FRAME.rename(columns={"sex": "Sexo"}))
    assert table.strata == ("Sexo",)
    assert table.rate(50, 2000, sexo="M") == table.rate(50, 2000, sex="M") == gompertz(50)


def test_what_was_stored_opens_whole(tmp_path):
    rows = "".join(
        f"{sex},2000,0,-1,{rate},,,1\n" for sex, rate in (("H", 30), ("M", 1), ("Total", 1))
    )
    (tmp_path / "t.csv").write_text(
        f"sexo,year,age,age_width,rate,filled,source,relsurv_life_table\n{rows}"
    )
    assert list(rs.read_life_table("t.csv").to_frame()["rate"]) == [30, 1, 1]


def test_a_stored_stratum_called_total_is_no_footer():
    frame = FRAME.rename(columns={"sex": "region"}).replace({"male": "North", "female": "Total"})
    table = rs.LifeTable.from_frame(frame).extend(first=1999)
    table.to_csv("t.csv")
    assert rs.read_life_table("t.csv") == table
