"""The meaning of cells and headers, however they were typed."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from assess.formats.tables.unit_names import is_unit, weight_among, words_of

MISSING = {"", "na", "n/a", "n.a.", "nan", "#n/a", "null", "none", "<na>", ".", "-", "--", "–", "—"}
STATED_MISSING = {"na", "n/a", "n.a.", "nan", "#n/a", "null", "none", "<na>"}
"""The texts that surely mean missing. The others in `MISSING`, such as a dash, may well mean zero."""
SEXES = {"f": 0, "female": 0, "females": 0, "m": 1, "male": 1, "males": 1}

_SPACED = re.compile(r"[+-]?\d{1,3}([ '’]\d{3})+([.,]\d*)?")
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_NUMBER = {
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}(\{group}\d{{2,3}})*\{group}\d{{3}})(\{mark}\d*)?|\{mark}\d+)([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_CLASS = re.compile(
    r"(?:(?P<before>females?|males?|f|m)[ _.-]*)?(?:ages?|a|x|size|length|len|l|bin)?[ _.]*(?P<value>\d+(?:[.,]\d+)?)"
    r"(?: ?(?:[-–]|to) ?(?P<upper>\d+(?:[.,]\d+)?))?(?: ?(?:mm|cm))?[ _]*(?P<plus>\+|plus|p)?"
    r"(?:[ _.-]*(?P<after>females?|males?|f|m))?",
    re.ASCII,
)
_BOUND = r"\s*(-?inf|\d+(?:\.\d+)?)\s*"
_INTERVAL = re.compile(
    rf"(?:ages?|size|length|len|bin)?[ _]*([(\[]){_BOUND}[,;]{_BOUND}([)\]\[])(?: ?(?:mm|cm))?", re.ASCII
)
_ONE_SIDED = re.compile(r"(?P<before>[a-z _.-]*?)(?P<sign>[<>]=?) ?(?P<rest>\d.*)", re.ASCII)
_DATE = re.compile(r"(\d{4})-\d\d-\d\d(?:[ T][\d:.+Z]+)?|\d\d?[/.]\d\d?[/.](\d{4})")


class Percent(float):
    """A workbook's number that is shown as a percentage. Its value is already a fraction."""


class Merged:
    """A value that a merged cell repeats from its first row or column."""


class MergedNumber(Merged, float):
    """A number that a merged cell repeats."""


class MergedPercent(Merged, Percent):
    """A percentage that a merged cell repeats."""


class MergedText(Merged, str):
    """A text that a merged cell repeats."""


class Label(NamedTuple):
    """An age or a size, or a range of them."""

    value: float
    plus: bool
    sex: int | None
    upper: float


def clean(cell: object) -> str:
    """Return a cell as plain text, without odd spaces or Excel's text guards."""
    text = unicodedata.normalize("NFKC", "" if cell is None else str(cell))
    text = " ".join(text.replace("−", "-").replace("\u200b", "").replace("\ufeff", "").split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if re.match(r"'[\d=+@.-]", text) else text


def header(cell: object) -> tuple[str, str]:
    """Return a header's key, in lower case with underscores, and the unit that it states."""
    text, unit = re.sub(r"(?<=[a-z])(Kg|KG|Tonnes|Tons|Lbs|Mt|MT)$", r" \1", clean(cell)).lower().lstrip("# "), ""
    if match := re.fullmatch(r"(.+?) ?[(\[](.*)[)\]]", text):
        text, unit = match[1], match[2].strip()
    elif text.endswith("%"):
        text, unit = text[:-1], "%"
    key = re.sub(r"[\s._:-]+", "_", text).strip("_")
    if key in ("length_in", "size_in") and not unit:
        return key.removesuffix("_in"), "in"
    for cut in re.finditer(r"[_,/]+", key) if not unit else ():
        if is_unit(words_of(rest := key[cut.end() :].replace("_", " "))) and cut.start():
            return key[: cut.start()], rest.removeprefix("in ")
    return key, unit or weight_among(key)


def class_label(cell: object, by_age: bool = False) -> Label | None:
    """Parse the age or size in a label such as `15+`, `Age 3`, `F 170-180`, `[8,12)` or `>=76`, or return None.

    Ages are whole, so the class above age 8 begins at 9. That above a size of 8 begins at 8.
    """
    text = clean(cell).lower().replace("(+)", "+").replace("≤", "<=").replace("≥", ">=")
    if match := _INTERVAL.fullmatch(text):
        low, high = max(float(match[2]), 0.0), float(match[3])
        includes_end = match[4] == "]" and (by_age or match[1] == "[")
        return _between(low + (by_age and match[1] == "("), high, includes_end, None)
    if match := _ONE_SIDED.fullmatch(text):
        if (bound := class_label(match["before"] + match["rest"])) is None or bound.upper > bound.value:
            return None
        if match["sign"].startswith("<"):
            return _between(0.0, bound.value, match["sign"] == "<=", bound.sex)
        return _between(bound.value + (by_age and match["sign"] == ">"), math.inf, False, bound.sex)
    if not (match := _CLASS.fullmatch(re.sub(r" ?[(\[].*[)\]]$", "", re.sub(r"(?<=[-–]) ?<", "", text)))):
        return None
    value, upper = (float((match[name] or match["value"]).replace(",", ".")) for name in ("value", "upper"))
    sex = SEXES.get(match["before"] or match["after"])
    return Label(value=value, plus=bool(match["plus"]), sex=sex, upper=upper) if upper >= value else None


def _between(low: float, high: float, includes_end: bool, sex: int | None) -> Label | None:
    """Return the label of the classes from `low` to `high`, or None if that range is empty.

    An infinite `high` makes a plus group.
    """
    upper = low if math.isinf(high) else high if includes_end else math.nextafter(high, -math.inf)
    return Label(value=low, plus=math.isinf(high), sex=sex, upper=upper) if low <= upper < math.inf else None


def year_of_date(cell: object) -> float | None:
    """Return the year of a date such as `1996-01-01`, or None if the cell is not a date."""
    match = _DATE.fullmatch(cell) if isinstance(cell, str) else None
    return float(match[1] or match[2]) if match else None


def _compact(text: str) -> str:
    """Strip a number's text of its percent sign, and of spaces or apostrophes between its thousands."""
    text = text.removesuffix("%").strip()
    return re.sub(r"[ '’]", "", text) if _SPACED.fullmatch(text) else text


def decimal_marks(texts: Iterable[str]) -> tuple[dict[str, str], dict[str, str]]:
    """Return an example of each mark that the cells prove to be decimal, and of each that could be either kind."""
    proved: dict[str, str] = {}
    unclear: dict[str, str] = {}
    for text in texts:
        if "." not in text and "," not in text:
            continue
        compact = _compact(text)
        if _AMBIGUOUS.fullmatch(compact):
            unclear.setdefault(compact[-4], text)
        elif len(fits := [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(compact)]) == 1:
            proved.setdefault(fits[0], text)
    return proved, unclear


def number(cell: str | float, decimal: str) -> float | None:
    """Parse a cell as a number with this `decimal` mark. Return NaN if it is missing, and None if it is no number."""
    if isinstance(cell, float):
        return None if math.isinf(cell) else cell
    if cell.lower() in MISSING:
        return math.nan
    compact = _compact(cell)
    if not _NUMBER[decimal].fullmatch(compact):
        return None
    value = float(compact.replace("," if decimal == "." else ".", "").replace(",", "."))
    return None if math.isinf(value) else value / 100 if cell.endswith("%") else value
