"""Reference points that a user gives, such as an agreed Fmsy or Blim. One of F starts with F, and one of SSB with B."""

import re
from collections.abc import Mapping

FOR_STATUS = (("Btrigger", "SSBmsy", "SSB40", "Bpa", "Blim"), ("Fmsy", "F40", "Fpa", "Fp05", "Flim"))
"""The given points of SSB and of F that judge a stock's status, with the first that is given preferred."""
_USUAL = {name.lower().replace("_", ""): name for name in (*sum(FOR_STATUS, ()), "Fmsy_lower", "Fmsy_upper")}
_USUAL |= {"msybtrigger": "Btrigger", "bmsy": "SSBmsy"}
_RISING = (("Blim", "Bpa"), ("Blim", "Btrigger"), ("Fmsy_lower", "Fmsy"), ("Fmsy", "Fmsy_upper"), ("Fpa", "Flim"))


def with_usual_names(given: object) -> object:
    """Return a table of points with `FMSY` or `MSY_Btrigger` spelt as the code knows them, refusing other faults."""
    if not isinstance(given, Mapping):
        return given
    points: dict[str, object] = {}
    for written, value in given.items():
        name = _USUAL.get(re.sub(r"[\s_]", "", str(written).lower()), str(written))
        if not re.fullmatch(r"(F|B|SSB)\w+", name):
            raise ValueError(f"'{written}' is no reference point. Start one of F with F, and one of SSB with B or SSB.")
        if name in points:
            raise ValueError(f"{name} is given twice. Keep one.")
        points[name] = value
    for low, high in _RISING:
        if isinstance(a := points.get(low), int | float) and isinstance(b := points.get(high), int | float) and a > b:
            raise ValueError(f"{low} is above {high}. Correct one of them.")
    return points


def of_f(points: Mapping[str, float]) -> dict[str, float]:
    """Return the points that are values of F."""
    return {name: value for name, value in points.items() if name.startswith("F")}


def of_ssb(points: Mapping[str, float]) -> dict[str, float]:
    """Return the points that are values of SSB."""
    return {name: value for name, value in points.items() if not name.startswith("F")}
