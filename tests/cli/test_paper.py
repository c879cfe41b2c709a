"""From a register to a paper on the command line: init, the analysis file, and the report."""

import hashlib
import html
import io
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import docx
import pandas as pd
import pytest

import relsurv as rs

ROLES = ["--time", "days", "--time-unit", "days", "--event", "status", "--dead", "Died"]


@pytest.fixture(autouse=True)
def register(tmp_path, monkeypatch):
    (tmp_path / "mes études").mkdir()
    monkeypatch.chdir(tmp_path / "mes études")
    data = rs.datasets.simulate_tb_programme(seed=1)[0][:300]
    data.to_csv("register.csv", index=False)
    rs.datasets.simulated_life_table().to_csv("table.csv")
    return data


def stored(name="analysis.toml"):
    return tomllib.loads(Path(name).read_text("utf-8"))


def settle(**changes):
    text = Path("analysis.toml").read_text("utf-8").replace("\nunchecked =", "\n#")
    for key, value in changes.items():
        text = re.sub(rf"(?m)^{key} = .*", "", text) + f"{key} = {value}\n"
    Path("analysis.toml").write_text(text, "utf-8")


def answered(run, monkeypatch, answers, *words):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n".join(answers) + "\n"))
    return run("init", *words, "--ask")


def test_proposals_do_not_run_until_they_are_checked(run):
    assert run("init", "register.csv", "--life-table", "table.csv")[0] == 0
    keys = stored()
    assert (keys["event"], keys["dead"], keys["time"]) == ("status", ["Died"], "days")
    assert (keys["diagnosis"], keys["age"], keys["outcome"]) == ("diagnosed", "age", "outcome")
    code, _, errors = run("report", "analysis.toml")
    assert code == 1 and 'dead = ["Died"]' in errors and not Path("report.html").exists()
    assert "dead = [" not in run("report", "analysis.toml", "--dead", "Died")[2]
    assert "--force" in run("init", "register.csv")[2]
    settle()
    assert run("report", "analysis.toml")[0] == 0
    assert "Net survival" in Path("report.html").read_text("utf-8")


def test_a_code_is_never_taken_for_death(run, register):
    coded = register[["days", "hiv"]].assign(status=(register.status == "Alive") * 1)
    coded.to_csv("register.csv", index=False)
    run("init", "register.csv")
    settle()
    assert "has no value '?'" in run("report", "analysis.toml")[2]


def test_an_untidy_register_in_portuguese(run, register):
    names = {"Died": "Óbito por TB", "Cured": "Cura", "Lost to follow-up": "Abandono"}
    own = register[register.outcome.isin(names)]
    dates = {
        new: pd.to_datetime(own[old]).dt.strftime("%d/%m/%Y")
        for old, new in (("diagnosed", "Data diagnóstico"), ("ended", "Data encerramento"))
    }
    data = pd.DataFrame(
        {"Nome": "Maria " + own.id.astype(str), **dates, "Desfecho": own.outcome.map(names)}
    )
    data = data.assign(Idade=own.age.round().mask(own.id == own.id.iloc[0]), Sexo=own.sex.str[0])
    data.to_csv("a b.csv", sep=";", decimal=",", encoding="cp1252", index=False)
    _, out, _ = run("init", "a b.csv", "--life-table", "table.csv", "--encoding", "cp1252")
    keys = stored()
    assert "Maria" not in out + str(keys)
    assert (keys["dead"], keys["survived"], keys["exit"]) == (
        ["Óbito por TB"],
        ["Cura"],
        "Data encerramento",
    )
    assert (keys["match"], keys["missing"], keys["encoding"]) == ({"sex": "Sexo"}, "drop", "cp1252")
    assert {"missing", "survived", "match"} <= set(keys["unchecked"])
    settle()
    assert run("report", "analysis.toml")[0] == 0


def test_questions_are_asked_until_they_are_answered(run, monkeypatch, register):
    register[["outcome", "outcome_days", "hiv"]].to_csv("register.csv", index=False)
    # Cured, Died, Lost, Transferred, Completed and Failed, in that order.
    answers = ["outcom", "", "e", "", "x", "o", "a", "e", "o", "success", "", "", "2,1", "0,2", ""]
    code, out, _ = answered(run, monkeypatch, answers, "register.csv")
    keys = stored()
    assert code == 0 and "Did you mean 'outcome'" in out and "unchecked" not in keys
    assert keys["reached"] == ["Cured", "Treatment completed"] and keys["breaks"] == [0, 2]
    assert keys["censored"] == ["Transferred out"] and keys["time_unit"] == "days"
    assert "--no-ask" in answered(run, monkeypatch, [""], "register.csv", "-o", "b.toml")[2]


def test_a_countrys_table_is_fetched_beside_the_file(run, monkeypatch):
    asked = []
    fetch = lambda country: asked.append(country) or rs.datasets.simulated_life_table()  # noqa: E731
    monkeypatch.setattr(rs.LifeTable, "from_un", fetch)
    os.mkdir("sub")
    assert run("init", "register.csv", "--country", "South Africa", "-o", "sub/a.toml")[0] == 0
    keys = stored("sub/a.toml")
    assert (
        asked == ["South Africa"] and keys["cohort"] == "../register.csv" and "country" not in keys
    )
    assert Path("sub", *keys["life_table"]).exists()


def counts(run, *words):
    code, out, errors = run(
        "describe",
        "r.csv",
        "--time",
        "t",
        "--event",
        "d",
        "--horizon",
        1,
        "--format",
        "csv",
        *words,
    )
    return errors if code else dict(pd.read_csv(io.StringIO(out))[1:][["level", "n"]].to_numpy())


def test_bands_and_merges_by_hand(run):
    Path("r.csv").write_text(
        "t,d,x,y,g\n1,1,24,0.1,a\n1,0,25,0.2,b\n1,1,44,0.3,c\n1,0,45,0.3,c\n1,1,,1,d\n"
    )
    by_x = {"<25": 1, "25-44": 2, "45+": 1, "(missing)": 1}
    assert counts(run, "--band", "x=25,45", "--by", "x_band") == by_x
    assert counts(run, "--band", "y=0,0.3", "--by", "y_band") == {"0 to <0.3": 2, "0.3+": 3}
    assert list(counts(run, "--merge", "g:z=d,b", "--by", "g").items()) == [
        ("a", 1),
        ("z", 2),
        ("c", 2),
    ]
    assert list(counts(run, "--merge", "g:z=d,c", "--merge", "g:y=a,b", "--by", "g")) == ["z", "y"]
    assert counts(run, "--merge", "g:A=b", "--by", "g") == {"A": 2, "c": 2, "d": 1}
    for words, message in {
        "--merge g:z=e": "has no value 'e'",
        "--merge g:z=a --merge g:y=a": "into two levels",
        "--band x=45,25": "must rise",
        "--band g=1": "Column 'g'",
    }.items():
        assert message in counts(run, *words.split())


ANALYSIS = """cohort = "register.csv"
time = "days"
time_unit = "days"
event = "status"
dead = ["Died"]
missing = "drop"
where = ["age>=20"]
formula = "hiv + age_band + tb_history"
breaks = [0, 2]
impute = 3
band.age = [35]
merge.hiv = { "No, or <b>not</b> known" = ["Negative", "Unknown"], "=Yes" = "Positive" }
labels = { hiv = "<i>HIV</i> & co", age = "Age (years)" }
"""


def test_the_report_accounts_for_every_row_and_repeats_from_its_own_record(run, register):
    data = register.assign(age=register.age.clip(20).mask(register.index < 7, 18))
    data.loc[10:12, "days"], data.loc[12:21, "tb_history"] = None, None
    data.to_csv("register.csv", index=False)
    Path("a.toml").write_text(ANALYSIS)
    assert run("report", "a.toml", "-o", "a.html")[0] == 0
    page = Path("a.html").read_text("utf-8")
    text = html.unescape(page)
    deaths = ((data.status == "Died") & (data.days < 731)).drop([*range(7), *range(10, 22)]).sum()
    for part in (
        "300 rows in register.csv. Left out: 7 not meeting age>=20. 293 patients in the data. Left "
        "out: 3 with no value for Days. 290 patients in the cohort. Left out: 9 with no value for "
        "TB history. 281 patients in the models.",
        f"Of 290 patients, 281 had no missing value. Of these, {deaths} died within 2 years.",
        "Age (years) was grouped as <35, 35+.",
        "imputed 3 times",
        hashlib.sha256(Path("register.csv").read_bytes()).hexdigest(),
    ):
        assert part in text
    assert "<i>" not in page and "<b>not" not in page
    methods, references = re.search(
        "Methods</h2>(.*)References</h2>(.*?)</ol>", page, re.S
    ).groups()
    assert list(dict.fromkeys(re.findall(r"\[(\d+)]", methods))) == [
        str(k + 1) for k in range(references.count("<li>"))
    ]
    Path("b.toml").write_text(html.unescape(re.findall("<pre>(.*?)</pre>", page, re.S)[-1]))
    assert run("report", "b.toml", "-o", "b.html")[0] == 0
    assert Path("b.html").read_text("utf-8") == page

    assert run("report", "a.toml", "-o", "a.docx")[0] == 0
    word = docx.Document("a.docx")
    assert (len(word.tables), len(word.inline_shapes)) == (page.count("<table"), page.count("<img"))
    said = {
        " ".join(html.unescape(p).split())
        for p in re.findall("<(?:p|li|h2|caption)>([^<]+)<", page)
    }
    assert said <= {paragraph.text for paragraph in word.paragraphs}
    assert {"<i>HIV</i> & co", "=Yes"} <= {line.cells[0].text for line in word.tables[1].rows}


def test_the_findings_are_the_models_numbers(run):
    run(
        "report",
        "register.csv",
        *ROLES,
        "--formula",
        "hiv + sex",
        "--breaks",
        "0,2",
        "-o",
        "a.html",
    )
    out = run(
        "cox", "register.csv", *ROLES, "--formula", "hiv + sex", "--horizon", 2, "--format", "csv"
    )[1]
    ratio = pd.read_csv(io.StringIO(out)).loc[1, ["estimate", "lower", "upper"]]
    sentence = (
        "With “Positive”, the rate of death was {:.2f} times as high (95% CI {:.2f} to {:.2f};"
    )
    assert sentence.format(*ratio) in Path("a.html").read_text("utf-8").partition("<h2>Patients")[0]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_compiles_and_keeps_to_the_page(run):
    Path("a.toml").write_text(ANALYSIS.replace("impute = 3", ""))
    assert run("report", "a.toml", "-o", "a.html", "--export", ".", "--table-format", "tex")[0] == 0
    tables = "".join(path.read_text("utf-8") for path in Path().glob("table*.tex"))
    Path("all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}\begin{{document}}{tables}\end{{document}}",
        "utf-8",
    )
    done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "all.tex"], capture_output=True)
    assert done.returncode == 0 and b"Overfull \\hbox" not in done.stdout


def test_a_windows_console_gets_what_it_can_show(run, monkeypatch, register):
    class Console(io.TextIOWrapper):
        def isatty(self):
            return True

    register.astype(str).replace("Positive", "Положит. é").to_csv("register.csv", index=False)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, Console(io.BytesIO(), "cp1252"))
    assert run("describe", "register.csv", *ROLES, "--by", "age,hiv", "--horizon", 2)[0] == 0
    assert run("describe", "register.csv", *ROLES, "--by", "вич", "--horizon", 2)[0] == 1
    shown = sys.stdout.buffer.getvalue().decode("cp1252")
    assert "<=" in shown and "\\u0442. é" in shown
