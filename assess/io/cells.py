"""The meaning of cells and headers, however they were typed."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

MISSING = {"", "na", "n/a", "n.a.", "nan", "#n/a", "null", "none", "<na>", ".", "-", "--", "–", "—"}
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
    r"(?:(?P<before>females?|males?|f|m)[ _.-]*)?(?:age|a|x|size|length|len|l|bin)?[ _.]*(?P<value>\d+(?:[.,]\d+)?)"
    r"(?: ?[-–] ?\d+(?:[.,]\d+)?)?(?: ?(?:mm|cm))?[ _]*(?P<plus>\+|plus|p)?(?:[ _.-]*(?P<after>females?|males?|f|m))?",
    re.ASCII,
)
_UNITS = {
    "g": ("weight", 1e-3), "grams": ("weight", 1e-3), "kg": ("weight", 1.0), "kilograms": ("weight", 1.0),
    "t": ("weight", 1e3), "mt": ("weight", 1e3), "tonnes": ("weight", 1e3), "kt": ("weight", 1e6),
    "lb": ("weight", 0.45359237), "lbs": ("weight", 0.45359237), "pounds": ("weight", 0.45359237),
    "fish": ("numbers", 1.0), "numbers": ("numbers", 1.0), "thousands": ("numbers", 1e3),
    "millions": ("numbers", 1e6), "billions": ("numbers", 1e9),
}  # fmt: skip


def clean(cell: Any) -> str:
    """A cell as plain text, without odd spaces or Excel's text guards."""
    text = unicodedata.normalize("NFKC", "" if cell is None else str(cell))
    text = " ".join(text.replace("−", "-").replace("\u200b", "").replace("\ufeff", "").split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if re.match(r"'[\d=+@.-]", text) else text


def header(cell: Any) -> tuple[str, str]:
    """A header's key, in lower case with underscores, and the unit that it states."""
    text, unit = clean(cell).lower(), ""
    if found := re.fullmatch(r"(.+?) ?[(\[](.*)[)\]]", text):
        text, unit = found[1], found[2].strip()
    elif text.endswith("%"):
        text, unit = text[:-1], "%"
    key = re.sub(r"[\s._:-]+", "_", text).strip("_")
    stem, _, last = key.rpartition("_")
    if stem and unit_of(last) and last not in ("fish", "numbers"):
        return stem, last
    return key, unit


def unit_of(name: str | None) -> tuple[str, float] | None:
    """A known unit's kind and its size in kilograms or fish."""
    return _UNITS.get((name or "").lower())


def class_label(cell: Any) -> tuple[float, bool, int | None] | None:
    """The age or size in a label such as `15+`, `Age 3` or `F 170-180`, with its plus sign and sex."""
    found = _CLASS.fullmatch(re.sub(r" ?[(\[].*[)\]]$", "", clean(cell).lower()))
    if not found:
        return None
    return (float(found["value"].replace(",", ".")), bool(found["plus"]), SEXES.get(found["before"] or found["after"]))


def _compact(text: str) -> str:
    text = text.removesuffix("%").strip()
    return re.sub(r"[ '’]", "", text) if _SPACED.fullmatch(text) else text


def decimal_marks(texts: Iterable[str]) -> tuple[dict[str, str], dict[str, str]]:
    """Examples of each decimal mark that the cells prove, and of each mark that could be either kind."""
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


def number(cell: Any, decimal: str) -> float | None:
    """A cell's value: NaN if it is missing, and None if it is not a number."""
    if isinstance(cell, float):
        return None if math.isinf(cell) else cell
    if cell.lower() in MISSING:
        return math.nan
    compact = _compact(cell)
    if not _NUMBER[decimal].fullmatch(compact):
        return None
    value = float(compact.replace("," if decimal == "." else ".", "").replace(",", "."))
    return None if math.isinf(value) else value / 100 if cell.endswith("%") else value
