"""Which of the true stock's fleets and surveys each of an estimator's stands for."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self, TypeVar

from assess.errors import InputError, require_choice
from assess.model.model import Model
from assess.model.observations.composition_series import CompositionSeries
from assess.model.observations.total_series import TotalSeries

Series = TypeVar("Series", TotalSeries, CompositionSeries)


def without_season(name: str) -> str:
    """Return the name of a gear or a series without the number of its season."""
    return re.sub(r"_season_\d+", "", name)


def is_joint(estimator: Model, management_areas: Sequence[str]) -> bool:
    """Tell whether an estimator assesses all the management areas at once, as it does if they are its `areas`."""
    areas = estimator.spec.areas.names if estimator.spec.areas else []
    shared = set(areas) & set(management_areas) if len(management_areas) > 1 else set()
    if shared and set(areas) != set(management_areas):
        raise InputError("estimator.model: only some of its `areas` are the scenario's `populations`. Name them all.")
    return bool(shared)


class Counterpart(NamedTuple):
    """These are the true gears behind one of the estimator's, and the management area in which it works."""

    gears: tuple[str, ...]
    area: int = 0


class Counterparts(NamedTuple):
    """Each of the estimator's gears has its counterpart in the true stock, by name."""

    of_gear: dict[str, Counterpart]
    areas: int
    """How many management areas one assessment covers."""

    @classmethod
    def of(
        cls, truth: Model, estimator: Model, given: Mapping[str, Sequence[str]], management_areas: Sequence[str]
    ) -> Self:
        """Find each gear among those `given` for it, or by its name, or as the seasons or the parts of that name."""
        joint, spec, found = is_joint(estimator, management_areas), estimator.spec, dict[str, Counterpart]()
        for name in given:
            require_choice(name, spec.fleets | spec.surveys, "estimator.gears")
        for name in spec.fleets | spec.surveys:
            area = _only_area(estimator, name) if joint else None
            is_fleet = name in spec.fleets
            names = given.get(name) or [name if area is None else _without_area(truth, name, area, is_fleet)]
            gears = tuple(gear for whole in names for gear in _parts_of(truth, whole, is_fleet))
            if (is_fleet or name in given) and not all(_parts_of(truth, whole, is_fleet) for whole in names):
                _refuse(truth, name, names, is_fleet, name in given)
            _require_same_seasons(truth, estimator, name, name in given)
            if is_fleet and len({truth.spec.fleets[gear].directed for gear in gears}) > 1:
                raise InputError(
                    f"estimator.gears.{name}: only some of its fleets are `directed`, so its quota would not limit its "
                    "catch. Give the others a fleet of their own."
                )
            found[name] = Counterpart(gears, 0 if area is None else management_areas.index(area))
        fleets = [(gear, found[name].area) for name in spec.fleets for gear in found[name].gears]
        for gear, _ in (fleet for fleet in fleets if fleets.count(fleet) > 1):
            raise InputError(f"estimator.gears: the catch of {gear} would count twice. Give it to one fleet.")
        return cls(found, len(management_areas) if joint else 1)

    def unrecorded(self, truth: Model) -> tuple[str, ...]:
        """Return the true fleets whose catch, in some management area, none of the estimator's fleets stands for."""
        seen = {(gear, area) for gears, area in self.of_gear.values() for gear in gears}
        return tuple(name for name in truth.spec.fleets if any((name, area) not in seen for area in range(self.areas)))

    def sources(self, series: Series, true: Sequence[Series]) -> list[Series]:
        """Return the true series behind one of the estimator's: the same kind in each gear, or else its namesake."""
        gears, by_name = self.of_gear[series.gear].gears, {other.name: other for other in true}
        if gears == (series.gear,) and series.name in by_name:
            return [by_name[series.name]]
        if found := [other for other in true if other.gear in gears and _kind(other) == _kind(series)]:
            return found
        remedy = f"the true stock must give every series, or estimator.gears.{series.gear} name the gears that do"
        require_choice(series.name, by_name, f"estimator.model: {remedy}")
        return [by_name[series.name]]


def _kind(series: TotalSeries | CompositionSeries) -> str:
    """Return what a series' name says beside its gear and its season."""
    return without_season(series.name.removeprefix(f"{series.gear}."))


def _without_area(truth: Model, name: str, area: str, is_fleet: bool) -> str:
    """Return the true name in that of a gear which is named after it and an area, as `trawl_north` is."""
    places = re.finditer(rf"_{re.escape(area)}(?=_|$)|^{re.escape(area)}_", name)
    choices = [name[: place.start()] + name[place.end() :] for place in places] or [name]
    return next((choice for choice in choices if _parts_of(truth, choice, is_fleet)), choices[-1])


def _require_same_seasons(truth: Model, estimator: Model, name: str, is_given: bool) -> None:
    """Refuse to match a gear of one season by its name, if that season is not the true stock's."""
    true, assumed = ([round(s.duration, 9) for s in m.structure.calendar.seasons] for m in (truth, estimator))
    if not is_given and name != without_season(name) and len(assumed) > 1 and true != assumed:
        raise InputError(f"estimator.gears.{name}: its model has other seasons than the truth. List its true gears.")


def _only_area(estimator: Model, name: str) -> str:
    """Return the one area in which a gear works, or the fleet that it follows."""
    followed = estimator.spec.surveys[name].fleet if name in estimator.spec.surveys else None
    if len(areas := estimator.spec.gear(followed or name).area or []) != 1:
        raise InputError(f"estimator.model: each management area has its own data, so give {name} one `area`.")
    return areas[0]


def _parts_of(truth: Model, whole: str, is_fleet: bool) -> list[str]:
    """Return the true fleet or survey with this name; or else its seasons, or the fleets that are `part_of` it."""
    gears = truth.spec.fleets if is_fleet else truth.spec.surveys
    if whole in gears:
        return [whole]
    return [name for name, gear in gears.items() if whole in (without_season(name), getattr(gear, "part_of", None))]


def _refuse(truth: Model, name: str, names: Sequence[str], is_fleet: bool, is_given: bool) -> None:
    """Refuse a gear of the estimator for the first of its `names` that the true stock lacks."""
    lacking = next(whole for whole in names if not _parts_of(truth, whole, is_fleet))
    unnamed = f"estimator.model: the true stock must have every fleet, unless estimator.gears.{name} lists its own"
    gears = truth.spec.fleets if is_fleet else truth.spec.surveys
    require_choice(lacking, gears, f"estimator.gears.{name}" if is_given else unnamed)
