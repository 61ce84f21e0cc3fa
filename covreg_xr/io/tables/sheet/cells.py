"""What the text of one cell is: a number, a date, a time of day, a gap or a word."""

from __future__ import annotations

import re
import unicodedata
from enum import IntEnum
from typing import NamedTuple

GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "<na>", "#n/a", "#na", "nan", "-nan", "nat", "nd", "n/d"}
    | {"n.d.", "n.d", "null", "none", "missing", "no data", "nodata", "\\n", "?", ":"}
    | {"-", "--", "---", "–", "—", ".", "..", "...", "…", "***", "****", "*****", "******"}
)
SHEET_ERROR = re.compile(r"#(?:[A-Z/0¡]+[!?]|NV)")

_PLAIN = str.maketrans("−–‒－＋．，\xa0\u202f\u2009’", "----+.,   '")
_DRESSED = re.compile(
    r"(?P<open>\()?(?P<sign>[-+])?(?:[A-Z]{0,2}[$€£¥₹] ?)?(?P<inner>[-+(])?"
    r"(?P<digits>[\d.,](?:[\d.,' ]*[\d.,])?)(?P<exponent>[eE][-+]?\d+)?"
    r"(?P<after>-)? ?(?P<unit>[%$€£¥₹])?(?P<close>\))?"
)
_DIGITS = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*|[1-9]\d?(?:,\d\d)+,\d{{3}})"
        rf"(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_SIGNS = {"": 1, "+": 1, "-": -1, "()": -1}

_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui"
}
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m))"
    r" ?(?P<half>[ap]\.?m\.?)? ?(?P<zone>(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?|z|[a-z]{2,4}t|utc)?"
)
CLOCK = re.compile(_CLOCK, re.I)
_WITH_CLOCK = re.compile(rf"(?P<date>.{{6,}}?)(?:(?<=\d)t|,? (?:at )?|_)(?P<clock>{_CLOCK})", re.I)
_FILLER = re.compile(
    r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of)\b|[日일]"
)
_FORMS = {
    "ymd": r"(\d{4}) ?[-/.年년] ?(\d\d?) ?[-/.月월] ?(\d\d?)\.?",
    "either": r"(\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d)\.?",
    "ym": r"(\d{4})(?:[-/年]| ?m)(\d\d?)月?",
    "my": r"(\d\d?)[-/](\d{4})",
    "yq": r"(\d{4})[- ]?q([1-4])",
    "qy": r"q([1-4])[-/ ]?(\d{4})",
    "yw": r"(\d{4})[- ]?w(\d\d?)(?:-([1-7]))?",
    "dby": r"(\d\d?)[-/. ]*([a-z]{3,})[-/., ]*(\d{4}|\d\d)",
    "bdy": r"([a-z]{3,})[-/. ]+(\d\d?)[-/, ]+(\d{4}|\d\d)",
    "ybd": r"(\d{4})[-/. ]+([a-z]{3,})(?:[-/. ]+(\d\d?))?",
    "by": r"([a-z]{3,})[-/., ]+(\d{4}|\d\d)",
}
_DATE_FORMS = {form: re.compile(pattern) for form, pattern in _FORMS.items()}


class Kind(IntEnum):
    EMPTY = 0
    GAP = 1
    NUMBER = 2
    DATE = 3
    CLOCK = 4
    WORD = 5


class DateText(NamedTuple):
    """A date taken apart.

    Attributes:
        form: What each field is: y(ear), m(onth), d(ay), q(uarter) or w(eek, then its day).
            `"either"` is 03/04/2020, whose order only the whole column can tell.
        clock: The time of day as written, or empty.
    """

    form: str
    fields: tuple[str, ...]
    clock: str


def folded(text: str) -> str:
    """Lower case without accents, to compare names by."""
    if text.isascii():
        return text.lower()
    parts = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", "".join(c for c in parts if not unicodedata.combining(c)))


def month_number(text: str) -> int | None:
    return _MONTHS.get(folded(text).rstrip("."))


def parse_number(text: str, decimal: str) -> float | None:
    """The number, if it is one with this decimal mark. 12% is 0.12, and (5) and 5- are −5."""
    match = _DRESSED.fullmatch(text if text.isascii() else text.translate(_PLAIN))
    if not match or not _DIGITS[decimal].fullmatch(digits := match["digits"]):
        return None
    sign = _SIGNS.get("".join(filter(None, match.group("open", "sign", "inner", "after", "close"))))
    whole, _, fraction = digits.partition(decimal)
    whole = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    if sign is None or not (whole + fraction).isdigit():
        return None
    value = sign * float(f"{whole}.{fraction}{match['exponent'] or ''}")
    return value / 100 if match["unit"] == "%" else value


def split_date(text: str) -> DateText | None:
    if not 5 < len(text) < 64:
        return None
    text = " ".join(folded(text).split())
    if found := _split_day(text, ""):
        return found
    timed = _WITH_CLOCK.fullmatch(text)
    return _split_day(timed["date"], timed["clock"]) if timed else None


def _split_day(text: str, clock: str) -> DateText | None:
    text = _FILLER.sub("", text)
    for form, pattern in _DATE_FORMS.items():
        if match := pattern.fullmatch(text):
            fields = list(match.groups("1"))
            if "b" in form:
                if (month := month_number(fields[form.index("b")])) is None:
                    continue
                fields[form.index("b")] = str(month)
            return DateText(form.replace("b", "m"), tuple(fields), clock)
    return None


def is_gap(text: str) -> bool:
    # Buoys write MM. In small letters it is a unit.
    return text.lower() in GAPS or text == "MM" or bool(SHEET_ERROR.fullmatch(text))


def kind_of(text: str) -> Kind:
    if not text:
        return Kind.EMPTY
    if is_gap(text):
        return Kind.GAP
    if parse_number(text, ".") is not None or parse_number(text, ",") is not None:
        return Kind.NUMBER
    if split_date(text):
        return Kind.DATE
    return Kind.CLOCK if CLOCK.fullmatch(text) else Kind.WORD
