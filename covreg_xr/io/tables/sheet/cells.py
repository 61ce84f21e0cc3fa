"""What the text of one cell is: a number, a date, a time of day, a gap or a word."""

import re
import unicodedata
from enum import IntEnum
from typing import NamedTuple

import numpy as np

GAPS = frozenset(
    {"", "na", "n/a", "n.a.", "n.a", "<na>", "#n/a", "#na", "nan", "-nan", "nat", "nd", "n/d"}
    | {"n.d.", "n.d", "null", "none", "missing", "no data", "nodata", "\\n", "?", ":"}
    | {"-", "--", "–", "—", ".", "..", "...", "…", *(c * n for c in "-*" for n in range(3, 12))}
)
# A spreadsheet's errors, and the US Geological Survey's words for a gauge that gave no value.
FAULT = re.compile(r"#(?:[A-Z/0¡]+[!?]|NV)|Ice|Eqp|Ssn|Bkw|Dis|Mnt|Rat|Fld")
# What agencies write after a value that is estimated, provisional or revised.
MARK = re.compile(r"(?<=[\d-]) ?(?:[*#†‡|]+|(?<=-)\$|(?P<letter>[eEpPr]|[(\[][a-zA-Z][)\]]))$")
YEAR = r"(?:1[5-9]|2[0-2])\d\d"
WHOLE_YEAR = rf"{YEAR}(?:[.,]0+)?"
# Running means, each dated by its middle month or else its second: DJF, Dec-Feb, DECJAN, Dec/Jan.
_SHORT = "dec jan feb mar apr may jun jul aug sep oct nov dec jan"
SEASONS = {
    name: month
    for month in range(1, 13)
    for a, b, c in [_SHORT.split()[month - 1 : month + 2]]
    for name in (a[0] + b[0] + c[0], f"{a}-{c}", a + b, f"{a}-{b}", f"{a}/{b}")
}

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
    """A date taken apart. The form `"either"` is 03/04/2020, whose order only its column tells."""

    form: str  # What each field is: y(ear), m(onth), d(ay), q(uarter) or w(eek, then its day).
    fields: tuple[str, ...]
    clock: str  # The time of day as written, or empty.


def folded(text: str) -> str:
    """Lower case without accents, to compare names by."""
    if text.isascii():
        return text.lower()
    parts = unicodedata.normalize("NFKD", text.casefold())
    return unicodedata.normalize("NFC", "".join(c for c in parts if not unicodedata.combining(c)))


def month_of(name: str) -> int | None:
    """The month that a name gives, as `Jan (mm)`, `M01`, `1` and the season `DJF` do."""
    name = re.sub(r" ?[(\[].*", "", folded(name)).rstrip(".")
    number = re.fullmatch(r"(?:m|month|mon)?[ _]?(0?[1-9]|1[0-2])月?", name)
    return int(number[1]) if number else _MONTHS.get(name) or SEASONS.get(name)


def parse_number(text: str, decimal: str) -> float | None:
    """The number, if it is one with this decimal mark. 12% is 0.12, and (5) and 5- are −5."""
    text = text if text[-1:].isdigit() else MARK.sub("", text)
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


def number_in(text: str) -> float | None:
    """The number in a cell that is read alone: its last point or comma is the decimal mark."""
    return parse_number(text, "." if text.rfind(".") > text.rfind(",") else ",")


def split_date(text: str) -> DateText | None:
    if not 5 < len(text) < 64:
        return None
    timed = _WITH_CLOCK.fullmatch(text := " ".join(folded(text).split()))
    for day, clock in [(text, ""), *([timed.group("date", "clock")] if timed else [])]:
        day = _FILLER.sub("", day)
        for form, pattern in _DATE_FORMS.items():
            if match := pattern.fullmatch(day):
                fields = [str(month_of(f) or "") if f.isalpha() else f for f in match.groups("1")]
                if all(fields):
                    return DateText(form.replace("b", "m"), tuple(fields), clock)
    return None


def is_gap(text: str) -> bool:
    # Buoys write MM. In small letters it is a unit.
    return MARK.sub("", text).lower() in GAPS or text == "MM" or bool(FAULT.fullmatch(text))


def are_values(kinds: np.ndarray) -> np.ndarray:
    """Which kinds are numbers, dates or times of day."""
    return (kinds > Kind.GAP) & (kinds < Kind.WORD)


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
