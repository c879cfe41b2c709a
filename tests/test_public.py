"""What is released keeps working: names, signatures, attributes and flags.

`public.json` lists them. A release adds to it with `python -m tests.test_public`, which keeps every
entry that is there. A later argument must have a default, and must not move the earlier ones.
"""

import argparse
import inspect
import json
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import relsurv as rs
from relsurv.cli.parser import build
from relsurv.errors import quiet
from tests.helpers import simulated_cohort

FILE = Path(__file__).parent / "public.json"


def results():
    """One of each kind of object that users are handed."""
    cohort = simulated_cohort(300)
    comparison = rs.compare("hiv", cohort, [0, 2])
    flexible = rs.FlexibleExcessHazard.from_formula("hiv", cohort, 1)
    sets = rs.impute(cohort, ["hiv", "sex"], sets=2, unknown={"hiv": "Unknown"})
    studies = pd.DataFrame({"events1": [5, 9], "time1": 1, "events0": [8, 7], "time0": 1})
    diagnoses = pd.Series([5, 12, 30, 55, 80], range(1984, 1989))
    left, right = rs.datasets.simulate_registers(200)
    register = rs.datasets.simulate_tb_programme(300)[0]
    competing = rs.Cohort(register, time="age", event="outcome", dead="Died", censored=[])
    return {
        "Cohort": cohort,
        "LifeTable": cohort.table,
        "curve": rs.net_survival(cohort),
        "test": rs.logrank(cohort, "hiv"),
        "crude": rs.crude_probability(cohort),
        "comparison": comparison,
        **{f"{measure} fit": fit for measure, fit in comparison.fits.items()},
        "summary": comparison.fits["EHR"].summary(),
        "ExcessHazard": comparison.fits["EHR"].model,
        "FlexibleExcessHazard": flexible,
        "flexible fit": flexible.fit(),
        "imputations": sets,
        "pooled": sets.pool(lambda completed: rs.compare("hiv", completed, [0, 2])),
        "description": rs.report.describe(cohort, "hiv", 2),
        "incidence": rs.cumulative_incidence(cohort),
        "propensity": rs.propensity_weights("age", register, "regimen"),
        "differences": rs.risk_difference(cohort, "hiv", 1),
        "SmoothExcessHazard": (smooth := rs.SmoothExcessHazard.from_formula("hiv", cohort)),
        "smooth fit": smooth.fit(),
        "CureModel": (cure := rs.CureModel.from_formula("1", cohort, "flexible")),
        "cure fit": cure.fit(),
        "Cox": rs.Cox.from_formula("hiv", cohort),
        "FineGray": rs.FineGray.from_formula("hiv", competing),
        "outcomes": rs.tb.outcomes(register, "outcome"),
        "outcome ratios": rs.tb.outcome_ratios("hiv", register, "outcome"),
        "loss": rs.tb.loss_sensitivity("hiv", cohort, [0, 2], "Lost", [1]),
        "epi.Rate": rs.epi.Rate(5, 10),
        "ratio": rs.rate_ratio(5, 10, 4, 10),
        "difference": rs.epi.rate_difference(5, 10, 4, 10),
        "meta-analysis": rs.epi.pool(studies),
        "case fatality": rs.tb.case_fatality(5, 10),
        "deaths": rs.tb.deaths_from_cases([10] * 8, draws=100),
        "tb.Assumptions": rs.tb.Assumptions(),
        "tb.Incubation": rs.tb.Incubation.untreated(),
        "back-calculation": rs.tb.back_calculate(diagnoses, rs.tb.Incubation.untreated()),
        "linkage": rs.tb.link_registers(left, right, name=["given", "family"]),
    }


def arguments(value):
    """Write a signature without its annotations; what is not callable has none."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + f"={p.default!r}" * (p.default is not p.empty)
        for p in parameters
    ]


def flag(action):
    kind = type(action).__name__.strip("_").removesuffix("Action")
    reads = getattr(action.type, "__name__", "text")
    return [
        f"{kind} {action.nargs} {reads} as {action.dest}={action.default!r}",
        *(action.choices or ()),
    ]


@cache
def surface():
    found = {}
    for module in (rs, rs.epi, rs.tb, rs.report, rs.datasets):
        for name in module.__all__:
            value = getattr(module, name)
            # These are made by their class methods, so their constructors are not public.
            made = hasattr(value, "from_formula") or hasattr(value, "from_frame")
            found[f"{module.__name__}.{name}"] = None if made else arguments(value)
    with quiet():
        for kind, result in results().items():
            for name in (name for name in dir(result) if not name.startswith("_")):
                value = getattr(result, name)
                found[f"{kind}: {name}"] = arguments(value) if inspect.isroutine(value) else None
    for command, parser in build()[1].items():
        for action in parser._actions:
            for name in action.option_strings or [action.dest]:
                if not isinstance(action, argparse._HelpAction):
                    found[f"relsurv {command} {name}"] = flag(action)
    return found


def changes(released, today):
    for name, old in released.items():
        if name not in today:
            yield f"{name} is gone"
        elif old is not None and not _serves(today[name] or [], old, name.startswith("relsurv ")):
            yield f"{name} was {old}, and is {today[name]}"


def _serves(new, old, is_flag):
    # An argument that was needed may gain a default.
    new = [name if (name := one.partition("=")[0]) in old and not is_flag else one for one in new]
    if not set(old) <= set(new):
        return False
    positional = [one for one in old if not one.startswith("*")]
    optional = all("=" in one for one in set(new) - set(old))
    return is_flag or (new[: len(positional)] == positional and optional)


def test_nothing_that_was_released_is_removed_or_changed():
    assert list(changes(json.loads(FILE.read_text()), surface())) == []


@pytest.mark.parametrize(
    ("today", "breaks"),
    [
        ({"f": ["a", "b=1", "c=2", "*k=0", "*m=0"]}, False),
        ({"f": ["a=0", "b=1", "*k=0"]}, False),
        ({}, True),
        ({"f": ["a", "b=2", "*k=0"]}, True),
        ({"f": ["a", "c=2", "b=1", "*k=0"]}, True),
        ({"f": ["a", "*b=1", "*k=0"]}, True),
        ({"f": ["a", "b=1"]}, True),
        ({"f": ["a", "b=1", "*k=0", "*needed"]}, True),
    ],
)
def test_what_counts_as_a_change(today, breaks):
    assert bool(list(changes({"f": ["a", "b=1", "*k=0"]}, today))) == breaks


if __name__ == "__main__":
    released = json.loads(FILE.read_text())
    assert not list(changes(released, surface()))
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
