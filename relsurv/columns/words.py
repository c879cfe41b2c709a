"""The words that registers use, in several languages. All are written as `plain` gives them."""

from __future__ import annotations

import re
from collections.abc import Iterable

from relsurv.columns.names import plain


def _meanings(**words: str) -> dict[str, str]:
    return {w.replace("_", " "): key for key, text in words.items() for w in text.split()}


SEX = _meanings(
    male="m male males man men homme hommes masculin masculino hombre hombres varon varones homem "
    "homens mannlich maennlich mann manner maenner masc м муж мужской мужчины",
    female="f w female females woman women femme femmes feminin femenino feminino mujer mujeres "
    "mulher mulheres weiblich frau frauen fem ж жен женский женщины",
    both="both bothsexes both_sexes btsx total all persons ambos ambos_sexos ambos_os_sexos hm "
    "ensemble les_deux_sexes insgesamt gesamt",
)
UNKNOWN = re.compile(
    r"[ui?]|unk|unknown|missing|not (known|stated|recorded|done|available|applicable)|no data|"
    r"don'?t know|refused|ign|ignorad[oa]|nao informad[oa]|sem informacao|desconhecid[oa]|"
    r"desconocid[oa]|no consta|sin datos?|inconnue?|manquante?|non renseignee?|unbekannt|"
    r"keine angabe|неизвестно?|нет данных"
)
DEATH = re.compile(
    r"(?<!not )(?<!no )(?<!non )(?<!nao )(?<!nicht )\b(dead|died|deaths?|deceased|obitos?|"
    r"mort[eoa]?|morreu|falecid[oa]|fallecid[oa]|fallecio|muert[eoa]|defuncion|decedee?|deces|"
    r"decedut[oa]|(ver|ge)storben|tot|tod|overleden|meninggal|умер(ла|ший)?|смерть)\b|死"
)
LIFE = re.compile(
    r"\b(alive|living|survived|censored|viv[oa]|vivante?|lebend|lebt|hidup|жива?)\b|生存|存活"
)
UNITS = _meanings(
    years="y yr yrs year years year_old years_old yo ano anos an ans jahr jahre лет год года",
    months="mo mos mth mths month months month_old months_old mes meses mois monat monate",
    weeks="wk wks week weeks semana semanas semaine semaines woche wochen",
    days="d day days day_old days_old dia dias jour jours tag tage",
)
# What a spreadsheet shows for a formula that failed. #N/A stands for a missing value.
ERROR = re.compile(
    r"#[¡¿]?(ref|div/0|value|name|num|null|spill|calc|field|blocked|valor|valeur|nombre|nome?|"
    r"nul[oa]?|wert|bezug|zahl|знач|ссылка|дел/0|имя|число|error)[!?]|#(n/d|nv|н/д)|err:5\d\d|#{4,}"
)


def sexes(values: Iterable[object]) -> list[str | None]:
    """Tell which sex each value names, judging the whole set: M beside H is mujer, not male."""
    texts = [plain(value) for value in values]
    own = {}
    if "h" in texts:
        own = {"h": "male", "m": "female"} if "f" not in texts else {"h": "male", "m": ""}
    elif "v" in texts:  # varón and mujer, or vrouw and man
        own = {"m": ""}
    return [own.get(text, SEX.get(text)) or None for text in texts]
