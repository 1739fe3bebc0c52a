"""What reference points rest on, and why one is missing, in words."""

from collections.abc import Mapping

import numpy as np

from assess.advice.reference_points.points import ReferencePoints
from assess.model.model import Model
from assess.model.spec.model_keys import Spec
from assess.processes.recruitment import Mean

ONLY_FMAX = (
    "With no stock-recruit curve, Fmsy is only Fmax, and MSY and SSBmsy assume that fishing never harms recruitment."
)


def has_curve(spec: Spec, beta: float) -> bool:
    """Return whether recruitment depends on spawners. A Beverton-Holt curve of steepness 1 is flat."""
    return spec.recruitment.curve is not Mean and beta > 0


def why_no_spawning_ratio(percent: float, highest: float, lowest: float, limit: float) -> str:
    """Say why no F leaves `percent` of spawning per recruit, given the range that the directed fleets can reach."""
    if highest < percent / 100:
        return f"the undirected fleets alone leave {highest:.0%} of spawning per recruit"
    return f"a fully selected F of {limit:g} still leaves {lowest:.0%} of spawning per recruit"


def _reason(name: str, points: ReferencePoints) -> str:
    """Say why the reference point `name` could not be found."""
    values, limit = points.values, float(points.search_limit)
    if name in ("SSB0", "B0", "R0") or (name in ("Fmsy", "MSY", "SSBmsy") and not points.surviving_recruits > 0):
        fishing = "no fishing" if np.isnan(values["R0"]) else "only the undirected fleets fishing"
        return f"the stock cannot replace itself even with {fishing}"
    percent = name.removeprefix("SSB").removeprefix("F").removesuffix("_past")
    if name == f"SSB{percent}" and percent.isdigit() and np.isfinite(values[f"F{percent}"]):
        return f"the stock cannot replace itself at F{percent}"
    if name in ("F01", "Fmax", "Fmsy", "MSY", "SSBmsy"):
        return f"yield does not {'level off' if name == 'F01' else 'peak'} below a fully selected F of {limit:g}"
    highest, lowest = map(float, points.spawning_range)
    return why_no_spawning_ratio(int(percent), highest, lowest, limit)


def missing(values: Mapping[str, float], points: ReferencePoints) -> dict[str, str]:
    """Return the reason for each of the reference points in `values` that is NaN."""
    if not np.isfinite(points.spawning_range).all():
        return dict.fromkeys(values, "the fit has no finite estimates")
    return {name: _reason(name, points) for name, value in values.items() if np.isnan(value)}


def years_text(given: int | tuple[int, int]) -> str:
    """Put a count of last years, or a range of years, into words."""
    if isinstance(given, int):
        return "the last year" if given == 1 else f"the last {given} years"
    return str(given[0]) if given[0] == given[1] else f"{given[0]} to {given[1]}"


def basis(spec: Spec) -> str:
    """Describe the recruitment, biology and selectivity behind a model's reference points."""
    given = spec.reference_points
    level = given.recruitment
    statistic = "the curve's own" if level == "median" and spec.recruitment.bias_correction else level
    recruitment = (
        f"{statistic} recruitment" if isinstance(level, str) else f"the mean recruitment of {years_text(level)}"
    )
    biology, selectivity = years_text(given.biology_years), years_text(given.selectivity_years)
    if biology == selectivity:
        return f"{recruitment}, and the biology and selectivity of {biology}"
    return f"{recruitment}, the biology of {biology} and the selectivity of {selectivity}"


def closure_note(model: Model, fishery_years: np.ndarray) -> list[str]:
    """Return a note if closed years were passed over for the directed fleets' pattern, or else an empty list."""
    years, used = model.axes.years, np.asarray(fishery_years) > 0.5
    closed = years[(np.asarray(model.parts.timeline.within(model.parts.reporting.selectivity_years)) > 0) & ~used]
    if not closed.size:
        return []
    return [
        f"The fishery was closed, or nearly so, in {', '.join(map(str, closed))}. The fleets' shares and selectivity "
        f"in reference points and projections are those of {', '.join(map(str, years[used]))}."
    ]


def undirected_note(model: Model) -> list[str]:
    """Return a note if the reported F may be that of a fleet which reference points do not move."""
    if all(model.structure.directed) or model.spec.report.f_classes:
        return []
    return [
        "F is the highest of any class, from all fleets, so an undirected fleet may set it. "
        "Give `report.f_classes` the classes that the directed fleets take."
    ]


def survival_note(model: Model) -> list[str]:
    """Return a note that reference points take survival at its median, if the model has survival errors."""
    if model.parts.survivors is None:
        return []
    return ["Reference points take survival at its median. Its errors raise mean abundance somewhat above theirs."]


def account(model: Model, values: Mapping[str, float], points: ReferencePoints, beta: float) -> dict[str, object]:
    """Return what a result's summary says of its reference points, with the model's notes."""
    given, flat = model.spec.reference_points.given, not has_curve(model.spec, beta)
    reasons = {name: reason for name, reason in missing(values, points).items() if name not in given}
    notes = [*model.spec.notes, *closure_note(model, np.asarray(points.fishery_years)), *undirected_note(model)]
    notes += survival_note(model)
    for reason in dict.fromkeys(reasons.values()):
        names = [name for name, its_reason in reasons.items() if its_reason == reason]
        notes.append(f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} missing: {reason}.")
    if flat and "Fmsy" not in (*reasons, *given):
        notes.append(ONLY_FMAX)
    if "Fmsy" in given and np.isfinite(values["MSY"]):
        notes.append(
            f"Fmsy is given. MSY and SSBmsy are at the model's own {'Fmax' if flat else 'Fmsy'}, unless given too."
        )
    return {
        "reference_points": dict(values) | given,
        **({"replaced_reference_points": {name: values[name] for name in given if name in values}} if given else {}),
        "missing_reference_points": reasons,
        "reference_basis": basis(model.spec),
        "fmsy_is_fmax": flat,
        "notes": notes,
    }
