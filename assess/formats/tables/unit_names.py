"""Units as people write them: `kg`, `'000 t`, `thousand tonnes`, `x10^6 fish`, `kg/tow`."""

import re
from typing import NamedTuple


class Unit(NamedTuple):
    """A unit of weight, numbers or size."""

    kind: str
    """`weight`, `numbers` or `size`."""
    size: float
    """How much one unit is, in kilograms, fish or millimetres."""


_BASES = {
    name: Unit(kind, size)
    for kind, size, names in (
        ("weight", 1e-6, "mg"),
        ("weight", 1e-3, "g gram grams grammes"),
        ("weight", 1.0, "kg kgs kilos kilogram kilograms kilogrammes"),
        ("weight", 1e3, "t mt ton tons tonne tonnes"),
        ("weight", 1e6, "kt kmt kilotons kilotonnes"),
        ("weight", 0.45359237, "lb lbs pound pounds"),
        ("weight", 453.59237, "klb klbs"),
        ("weight", 453592.37, "mlb mlbs"),
        ("numbers", 1.0, "fish number numbers individuals"),
        ("size", 1.0, "mm millimetres millimeters"),
        ("size", 10.0, "cm centimetres centimeters"),
        ("size", 100.0, "dm"),
        ("size", 25.4, "inch inches ins zoll pouces pulgadas"),
    )
    for name in names.split()
}
_WORDS = {"hundred": 1e2, "thousand": 1e3, "thou": 1e3, "k": 1e3, "million": 1e6, "billion": 1e9}
_WORDS |= dict.fromkeys(("mil", "mill", "mio", "mn"), 1e6)
_FILLERS = ("in", "of", "x", "metric")
_WAYS_TO_MEASURE = (
    "tl", "fl", "sl", "cl", "cw", "total", "fork", "standard", "length", "nearest", "lower",
    "midpoint", "bin", "class",
)  # fmt: skip
_POWER = re.compile(r"(?:10 ?(?:\^|\*\*) ?|1e\+?)(-?\d{1,2})")


def words_of(text: str) -> list[str]:
    """Split a unit's text into words and numbers, with powers of ten written out."""
    text = re.sub(r"(?<=\d)[ ,.'’](?=000)", "", text.lower())
    text = _POWER.sub(lambda power: f" 1{'0' * int(power[1])} " if int(power[1]) >= 0 else " 0 ", text)
    return re.findall(r"\d+s(?![a-z])|\d+|[a-z]+", text)


def _multiplier(word: str) -> float | None:
    """Return the factor that a word such as `thousands`, `000` or `1000s` stands for, or None."""
    word = word.removesuffix("s")
    if re.fullmatch(r"10{1,12}|(000){1,4}", word):
        return 10.0 ** word.count("0")
    # Raised digits are read as ordinary ones, which makes 103 of 10³.
    return 10.0 ** int(word[2]) if word in ("103", "106", "109") else _WORDS.get(word)


def is_unit(words: list[str]) -> bool:
    """Return whether these words are a unit and nothing else. Digits or `numbers` alone could be part of a name."""
    named = any((w in _BASES and _BASES[w].kind != "numbers") or w.removesuffix("s") in _WORDS for w in words)
    named &= words != ["k"]
    known = all(word in _BASES or word in _FILLERS or _multiplier(word) for word in words)
    return known and named and sum(word in _BASES for word in words) <= 1


def counted_by(text: str) -> str | None:
    """Return `weight` or `numbers` if a unit such as `kg/tow` names one of them, and otherwise None."""
    words = words_of(re.split(r"/| per ", text)[0])
    kinds = {_BASES[word].kind if word in _BASES else "numbers" for word in words if word in (*_BASES, "n", "no")}
    return next(iter(kinds)) if len(kinds) == 1 and kinds != {"size"} else None


def unit_of(text: str | None) -> Unit | None:
    """Return the unit that `text` states, or None if it is not clear. A multiplier alone counts fish."""
    words = words_of(text or "")
    if [word for word in words if word not in _WAYS_TO_MEASURE] == ["in"] or text in ('"', "′′", "''"):
        return _BASES["inch"]
    bases, factor = {_BASES[word] for word in words if word in _BASES}, 1.0
    for word in words:
        factor *= _multiplier(word) or 1.0
    # M may mean a thousand or a million, and a number that is no power of ten may be anything.
    unclear = {"short", "long", "m"} & set(words) or any(w.isdigit() and not _multiplier(w) for w in words)
    if len(bases) > 1 or (not bases and factor == 1) or unclear:
        return None
    base = next(iter(bases), Unit("numbers", 1.0))
    return Unit(base.kind, base.size * factor)


def size_unit_of(text: str) -> Unit | None:
    """Return the unit of size that `text` states, or None. As a size is expected, `m` is a metre."""
    if words_of(text) in (["m"], ["metres"], ["meters"]):
        return Unit("size", 1000.0)
    is_part = {"half", "halves", "quarter", "tenth", "tenths"} & set(words_of(text))
    return unit if (unit := unit_of(text)) and unit.kind == "size" and not is_part else None


def size_units_among(text: str) -> set[Unit]:
    """Return the units of size mentioned in a text such as `1/2 in`, whose meaning is not clear as a whole."""
    words = words_of(text)
    units = {_BASES[word] for word in words if word in _BASES and _BASES[word].kind == "size"}
    return units | ({_BASES["inch"]} if words[-1:] == ["in"] else set())


def is_way_to_measure(text: str) -> bool:
    """Return whether a text such as `TL` only says how fish were measured, and states no unit."""
    return all(word in _WAYS_TO_MEASURE for word in words_of(text))


def weight_among(text: str) -> str:
    """Return the unit of weight in a title such as `catch_kg_live`, with any multiplier before it, or else ""."""
    words = words_of(text)
    for i, word in enumerate(words):
        if word in _BASES and _BASES[word].kind == "weight" and (i or len(word) > 1):
            return " ".join(words[i - 1 : i + 1] if i and _multiplier(words[i - 1]) else [word])
    return ""


def hints_at_a_unit(text: str) -> bool:
    """Return whether text that `unit_of` cannot read still looks like a unit."""
    return any(word in _BASES or word in ("cwt", "oz", "boxes", "k") for word in words_of(text))
