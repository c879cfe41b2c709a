"""Each command and its own flags. Nothing heavy may be imported here."""

from __future__ import annotations

from collections.abc import Callable

from relsurv.cli import options as flags

# Takes the function that runs a command, its summary and its groups of flags; gives add_argument.
Command = Callable[..., Callable[..., object]]

_DIAGNOSTICS = ("ratios", "terms", "proportionality", "goodness", "residuals")
_NET = ("pohar-perme", "ederer2", "ederer1", "hakulinen")
_ESTIMATES = (*_NET, "kaplan-meier", "median", "logrank", "crude", "years-lost", "smr", "test")


def add_paper(command: Command) -> None:
    summary = "read a register, and start an analysis file for it"
    add = command("starting.init", summary, flags.register)
    add("-o", "--output", default="analysis.toml", metavar="FILE", help="default: analysis.toml")
    add("--country", help="fetch its life table from the UN; or pick it from --life-table")
    add("--life-table", action="append", metavar="FILE", help="use this one")
    add("--closing", metavar="DATE", help="of the extract, if some are still on treatment")
    add("--ask", **flags.either("whether to ask questions; default: in a terminal"))
    add("--force", action="store_true", help="write over an analysis file that exists")

    add = command(
        "modelling.report",
        "the whole analysis, as a web page or for Word",
        flags.cohort,
        flags.model,
        flags.risks,
        flags.imputation,
        needs=("formula", "breaks", "output"),
    )
    add("-o", "--output", metavar="FILE", help=".html or .docx")
    add("--title", default="Relative survival analysis", help="of the page")
    add("--exposure", metavar="COL", help="the factor of main interest; default: the first")
    add(
        "--measure", choices=["EHR", "HR", "OR", "RR"], help="of the main table; default: EHR or HR"
    )
    add("--labels", **flags.pairs("COL=TEXT", "what to call a column"))
    add(
        "--baseline", action="append", metavar="COLS", help="further columns for the baseline table"
    )
    add("--digits", type=int, default=2, help="the decimals of ratios; default: 2")
    add("--hide-below", type=int, metavar="N", help="hide smaller counts, also from subtraction")
    add("--outcome", metavar="COL", help="of TB treatment outcomes; default: --event, if it is")
    add("--outcome-codes", action="append", metavar="MAP", help="1=cured,2=completed")
    add("--lost", action="append", metavar="VALUES", help="add the sensitivity to these losses")
    add(
        "--sensitivity",
        type=flags.numbers,
        default=[0.5, 1, 2],
        metavar="FACTORS",
        help="default: 0.5,1,2",
    )
    add("--alpha", type=float, default=0.05, help="one minus the confidence level")
    add("--export", metavar="FOLDER", help="also save each table and figure there")
    add(
        "--table-format",
        **flags.one_of("xlsx", "docx", "csv", "tex", "md", "html", help="for --export"),
    )
    add("--config", metavar="FILE", help="take options from this TOML file")
    add("--save-config", metavar="FILE", help="write the options to this TOML file")


def add_analyses(command: Command) -> None:
    add = command("analyses.demo", "run the whole analysis on simulated data", flags.output)
    add("--seed", type=int, default=0, help="of the simulated cohort")
    add("--save-data", metavar="FOLDER", help="also write the simulated files there")
    add("--report", metavar="FILE", help="also write the report: .html or .docx")

    add = command(
        "analyses.check", "show how a cohort is read, and who would be left out", flags.cohort
    )
    add("--formula", help="also check this formula's columns")

    model = (flags.cohort, flags.model, flags.imputation, flags.output)
    command(
        "modelling.compare",
        "odds ratios, hazard ratios and excess hazard ratios",
        *model,
        flags.risks,
        needs=("formula", "breaks"),
    )

    add = command(
        "fitting.fit",
        "one excess-hazard model, with its tests and diagnostics",
        *model,
        flags.scale,
        flags.figure,
        needs=("formula",),
    )
    tables = (*_DIAGNOSTICS, "centres", "variation", "background", "smooths", "cure")
    shown = (*tables, "survival", "crude", "life-lost")
    add("--show", choices=shown, default="ratios", metavar="TABLE", help=", ".join(shown))
    add("--random", metavar="COL", help="give its levels a random intercept")
    add("--averaged", action="store_true", help="average the predictions over those levels")
    add(
        "--rescale",
        nargs="?",
        const=True,
        metavar="COL",
        help="estimate the life table's multiplier",
    )
    add(
        "--smooth",
        action="append",
        nargs="?",
        const="",
        metavar="COLS",
        help="smooth time, and these",
    )
    add("--cure", choices=["mixture", "non-mixture", "flexible"], help="fit this cure model")
    add("--cure-scale", metavar="FORMULA", help="of its Weibull scale; default: --formula")
    add("--cure-shape", metavar="FORMULA", help="of its Weibull shape; default: 1")
    add("--link", choices=["logit", "loglog", "identity"], help="of its cure fraction")
    add("--predict", **flags.pairs("COL=VALUE", "for this patient; default: the cohort's mean"))
    add("--times", type=flags.numbers, help="for survival and crude, in years: 1,2,5")
    add("--year", help="of that patient's diagnosis, for crude and life-lost")
    add("--given", type=float, metavar="YEARS", help="condition on being alive then")
    add("--excess", choices=["model", "ends", "constant"], help="after follow-up; default: model")
    add("--after", type=float, metavar="YEARS", help="from when it ends or is constant")
    add("--draw", metavar="WHAT", help="for --figure: caterpillar, funnel, or a column")
    add(
        "--sensitivity", type=flags.numbers, metavar="FACTORS", help="scale the background: 0.5,1,2"
    )
    add("--subgroup", **flags.pairs("COL=LEVEL", "scale it for these alone"))
    add("--df", type=int, help="fit the flexible parametric model, with this many df")
    add("--horizon", type=float, metavar="YEARS", help="without --breaks: censor at this time")
    add(
        "--time-varying",
        action="append",
        metavar="TERMS",
        help="without --breaks: effects that vary",
    )

    add = command(
        "modelling.cox",
        "a Cox or Fine-Gray model, with its tests and predictions",
        *(flags.cohort, flags.terms, flags.cluster, flags.imputation, flags.output, flags.figure),
        needs=("formula",),
    )
    add("--horizon", type=float, metavar="YEARS", help="censor at this time")
    add("--strata", action="append", metavar="COLS", help="each level has its own baseline")
    add("--ties", choices=["efron", "breslow"], help="default: efron")
    add("--outcome", metavar="VALUE", help="model this competing outcome instead")
    add("--fine-gray", action="store_true", help="model the cumulative incidence")
    add("--censoring-by", action="append", metavar="COLS", help="for --fine-gray's weights")
    add("--show", **flags.one_of("ratios", "proportionality", "residuals"))
    add("--coefficient", metavar="NAME", help="whose residuals --figure draws")
    add("--predict", **flags.pairs("COL=VALUE", "give survival for this patient"))
    add("--times", type=flags.numbers, help="for --predict, in years: 1,2,5")

    add = command(
        "analyses.describe",
        "patients, deaths and survival by each covariate",
        flags.cohort,
        flags.by,
        flags.output,
        needs=("horizon",),
    )
    add("--horizon", type=float, metavar="YEARS", help="the time at which survival is given")

    estimate = (flags.standard, flags.cohort, flags.by, flags.output)
    add = command(
        "analyses.table",
        "observed, expected and relative survival by interval",
        *estimate,
        flags.breaks,
        needs=("breaks",),
    )
    add("--pohar-perme", action="store_true", help="add Pohar Perme's net survival")

    add = command("analyses.survival", "survival curves, medians and their tests", *estimate)
    add(
        "--method",
        choices=_ESTIMATES,
        default="pohar-perme",
        metavar="METHOD",
        help=", ".join(_ESTIMATES),
    )
    add("--times", type=flags.numbers, help="years from diagnosis: 1,2,5")
    add("--given", type=float, default=0.0, metavar="YEARS", help="condition on being alive then")
    add("--limits", choices=["log", "log-log", "plain"], help="the scale of the confidence limits")
    add("--strata", action="append", metavar="COLS", help="for test: compare --by within these")

    grouped = (flags.cohort, flags.by, flags.output)
    add = command("analyses.smr", "observed and expected deaths", *grouped, flags.breaks)
    add("--horizon", type=float, metavar="YEARS", help="censor at this time")
    add("--calendar", action="store_true", help="a row for each calendar year")

    summary = "the cumulative incidence of competing outcomes"
    add = command("analyses.incidence", summary, *grouped, flags.figure)
    add("--times", type=flags.numbers, help="years from diagnosis: 1,2,5")
    add("--outcome", metavar="VALUE", help="this outcome alone")
    add("--show", **flags.one_of("estimates", "median", "test", help="the test is Gray's"))

    add = command(
        "analyses.risks",
        "risk differences, risk ratios and restricted mean survival",
        flags.cohort,
        flags.output,
        needs=("by", "horizon"),
    )
    add("--by", metavar="COL", help="the treatment, or other groups")
    add("--horizon", type=float, metavar="YEARS", help="the time at which they are compared")
    add("--reference", metavar="LEVEL", help="default: the first")

    add = command(
        "modelling.weights",
        "propensity weights, and the balance that they give",
        flags.register,
        flags.figure,
        needs=("formula", "treatment"),
    )
    add("--formula", help="the confounders, such as 'hiv + age'")
    add("--treatment", metavar="COL", help="with 2 to 10 levels")
    add("--estimand", **flags.one_of("ate", "att", "overlap"))
    add("--treated", metavar="LEVEL", help="for att; default: the second of two")
    add("--stabilised", action="store_true", help="make each group's weights average about 1")
    add("--truncate", type=float, metavar="SHARE", help="0.01: at the 1st and 99th centiles")
    add("--draw", **flags.one_of("balance", "overlap", help="for --figure"))
    add("--name", default="weight", metavar="COL", help="of the new column; default: weight")
    add("-o", "--output", metavar="FILE", help="the CSV file of patients and weights to write")

    add = command(
        "analyses.tabulate",
        "write a cell file, which holds counts and no patients",
        flags.cohort,
        flags.breaks,
        flags.by,
        needs=("breaks", "output"),
    )
    add("-o", "--output", metavar="FILE", help="the CSV file to write")

    add = command(
        "fitting.combine",
        "fit the grouped model to several sites' cell files",
        flags.formula,
        flags.scale,
        flags.output,
        needs=("formula",),
    )
    add("--show", **flags.one_of(*_DIAGNOSTICS))
    add("cells", nargs="+", metavar="CELLS", help="files from relsurv tabulate")

    add = command("analyses.lifetable", "get a country's life table from the UN")
    add("country", help="an ISO3 code or a name")
    add("-o", "--output", metavar="FILE", help="the CSV file; default: standard output")
    add("--file", action="append", help="a copy of the UN's file, instead of a download")
    add("--projections", action="store_true", help="add the years 2024-2100")


def add_outcomes(command: Command) -> None:
    add = command(
        "programme.outcomes",
        "WHO's table of TB treatment outcomes, or ratios of an unfavourable one",
        *(flags.register, flags.by, flags.terms, flags.cluster, flags.output, flags.figure),
        needs=("outcome",),
    )
    add("--outcome", metavar="COL", help="the treatment outcome")
    add("--codes", action="append", metavar="MAP", help="1=cured,2=completed")
    add("--closing", metavar="DATE", help="of the extract: an empty outcome is then on treatment")
    add("--start", metavar="COL", help="with --closing: the date on which treatment started")
    add("--exit", metavar="COL", help="with --start: the date of the outcome")
    add("--limits", choices=["wilson", "exact"], help="default: wilson")
    add("--unfavourable", action="append", metavar="OUTCOMES", help="default: all but success")
    add("--leave-out", action="append", metavar="OUTCOMES", help="such as 'not evaluated'")

    summary = "culture conversion and reversion, from a row or a column for each culture"
    add = command("programme.conversion", summary, flags.register)
    add("--id", default="id", metavar="COL", help="the patient; default: id")
    add("--time", default="day", metavar="COL", help="the day or date; default: day")
    add("--result", default="culture", metavar="COL", help="default: culture")
    add("--monthly", metavar="PREFIX", help="or a column a month: 'Culture M' for Culture M0, ...")
    add("--culture", **flags.pairs("COL=DAY", "or a column of results, and its day or date column"))
    add("--codes", action="append", metavar="MAP", help="1=positive,0=negative")
    add("--apart", type=float, default=30, metavar="DAYS", help="default: 30; WHO 2021: 7")
    add("--baseline", type=flags.numbers, default=[-90, 7], metavar="DAYS", help="default: -90,7")
    add("--start", metavar="COL", help="with dates: the start of treatment, in either file")
    add("--register", metavar="FILE", help="join the result to these patients")
    add("--register-sheet", metavar="SHEET", help="its sheet")
    add("--outcome", metavar="COL", help="its treatment outcome")
    add("--ended", metavar="COL", help="its day or date of that outcome")
    add("-o", "--output", metavar="FILE", help="the CSV file of patients to write")

    add = command(
        "programme.loss",
        "the risk and the ratios, if more of those lost to follow-up had died",
        *(flags.cohort, flags.breaks, flags.terms, flags.cluster, flags.output),
        needs=("formula", "breaks", "lost"),
    )
    add("--lost", action="append", metavar="VALUES", help="the values of --event that mean lost")
    add("--risks", type=flags.numbers, default=[0, 0.25, 0.5, 1], help="default: 0,0.25,0.5,1")
    add("--subgroup", **flags.pairs("COL=LEVEL", "change these patients alone"))
    add("--within", type=float, default=0.0, metavar="YEARS", help="from the loss to death")
    add("--by", metavar="COL", help="give the risk by this column")
    add("--relative-risk", action="store_true", help="add relative risks")
    add("--draws", type=int, default=20, help="default: 20")
    add("--seed", type=int, default=0, help="default: 0")


def add_registers(command: Command) -> None:
    add = command("registers.link", "find the people who are in both of two registers", flags.file)
    add("left", metavar="LEFT", help="the register to add to, such as the cohort")
    add("right", metavar="RIGHT", help="the other, such as the deaths")
    add("--right-sheet", metavar="SHEET", help="its sheet")
    add("--name", action="append", metavar="COLS", help="given,family or one column; default: name")
    add("--sex", default="sex", metavar="COL", help="default: sex")
    add("--birth", default="birth", metavar="COL", help="the date of birth; default: birth")
    add("--fields", action="append", metavar="COLS", help="further columns that should agree")
    add("--right-column", **flags.pairs("LEFT=RIGHT", "a column that has another name there"))
    add("--dayfirst", **flags.either("whether 03/01 is 3 January"))
    add("--origin", help="day 0 of day numbers: excel, stata, sas, r or a date")
    add("--thresholds", type=flags.numbers, default=[0.1, 0.8], help="review, match: 0.1,0.8")
    add("--seed", type=int, default=0, help="default: 0")
    add("--review", metavar="FILE", help="write the doubtful pairs, with names: .xlsx or .csv")
    add("--decisions", action="append", metavar="FILE", help="that file, with yes or no filled in")
    add("--take", action="append", metavar="COLS", help="columns of RIGHT to add to LEFT")
    add("-o", "--output", metavar="FILE", help="the CSV file of LEFT, with a column 'linked'")

    summary = "HIV infections from AIDS diagnoses, and TB rates among people with HIV"
    add = command(
        "registers.back_calculate",
        summary,
        flags.register,
        flags.output,
        flags.figure,
        needs=("diagnoses",),
    )
    add("--year", default="year", metavar="COL", help="default: year")
    add("--diagnoses", metavar="COL", help="each year's AIDS diagnoses")
    add("--by", metavar="COL", help="a column of groups, each with all its years")
    add("--first-year", type=int, metavar="YEAR", help="of infections; default: of the diagnoses")
    add("--first-includes-earlier", action="store_true", help="the first count has earlier years")
    add("--smoothing", type=float, metavar="WEIGHT", help="default: chosen from the data")
    add("--untreated", action="store_true", help="nobody is tested or treated")
    add("--assume", **flags.pairs("NAME=VALUE", "an argument of Incubation: testing_rate=0.5"))
    add("--cases", metavar="COL", help="TB cases with HIV, empty where unknown: give their rates")
    add("--living-with-aids", metavar="COL", help="person-years to add to the denominator")
    add("--sensitivity", action="store_true", help="give the rates under other assumptions")
    add("--per", type=float, default=100_000, help="default: 100000")
    add("--replicates", type=int, default=500, help="of the bootstrap; default: 500")
    add("--seed", type=int, default=0, help="default: 0")


def add_calculators(command: Command) -> None:
    shared = (flags.columns, flags.output)
    add = command("calculators.rate", "a rate, from counts or a published interval", *shared)
    add("events", nargs="?", metavar="EVENTS", help="the number of events")
    add("time", nargs="?", metavar="TIME", help="the person-time")
    add("--rate", help="a published rate, whose events and time to recover")
    add("--lower", help="its lower limit")
    add("--upper", help="its upper limit")
    add("--per", type=float, default=1.0, help="the time that the rate is per")
    add("--method", **flags.one_of("exact", "wald"))

    add = command("calculators.rate_ratio", "a rate ratio or rate difference", *shared)
    for name in ("events1", "time1", "events0", "time0"):
        add(
            name, metavar=name.upper(), help="in the exposed" if "1" in name else "in the reference"
        )
    add("--method", **flags.one_of("wald", "exact", "mid-p", "mantel-haenszel", "difference"))
    add("--per", type=float, default=1.0, help="the time that a difference is per")

    add = command(
        "calculators.pool", "pool the rate ratios of several studies", flags.file, flags.output
    )
    add("file", metavar="FILE", help="events1, time1, events0, time0; or ratio, lower, upper")
    add("--method", **flags.one_of("dl", "pm", "reml", help="of tau squared"))

    add = command(
        "calculators.case_fatality",
        "TB case-fatality ratios, or an observed one",
        *shared,
        flags.assumptions,
    )
    add("--deaths", help="with --patients: an observed proportion")
    add("--patients", help="its denominator")
    add("--time", metavar="COL", help="with --dead: years of follow-up in --file")
    add("--dead", metavar="COL", help="0/1 or yes/no")
    add("--horizon", type=float, metavar="YEARS", help="count deaths up to this time")
    add("--method", **flags.one_of("wilson", "exact"))

    add = command(
        "calculators.tb_deaths", "deaths due to TB, and deaths averted", *shared, flags.assumptions
    )
    add("--cases", type=flags.numbers, help="in each of the eight strata")
    for name, meaning in {
        "incidence": "as a number or a rate",
        "notified": "in the same unit",
        "hiv-share": "of TB cases, from 0 to 1",
        "art-coverage": "of those with HIV",
        "long-art-share": "of those on ART: a year or more",
        "incidence-sd": "the uncertainty of incidence",
        "hiv-share-sd": "and of the HIV share",
        "new-art-coverage": "give the deaths averted at this coverage",
        "new-notified": "or with this many treated",
    }.items():
        add(f"--{name}", metavar="X", help=meaning)
    add("--draws", type=int, default=10_000, help="of the Monte Carlo interval")
    add("--seed", type=int, default=0, help="default: 0")
