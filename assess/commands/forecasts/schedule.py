"""A forecast's targets as a user gives them, checked and laid out by year and fleet."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from assess.advice.forecast.targets import Aim, Targets
from assess.advice.reference_points.points import ReferencePoints
from assess.errors import InputError, require_choice
from assess.model.given_points import of_f, of_ssb
from assess.model.model import Model

Amount = float | str
"""A number; or for F, `present` or a reference point, perhaps with a multiplier, as in `0.75*F40`."""
When = int | str | tuple[str, int] | None
"""A year, a fleet, both, or None for the years that remain."""
Given = Amount | Mapping[When, Amount] | None


class ForecastTarget(NamedTuple):
    """This is one target of a forecast: what is aimed at, its value, and its wording in the tables."""

    aim: Aim
    value: float
    text: str


KINDS = {"f": "F", "catch": "catch", "total_catch": "total catch", "catch_numbers": "catch in numbers", "ssb": "SSB"}
"""The kinds of target, each with its name in the tables."""
IN_WEIGHT = (Aim.CATCH, Aim.TOTAL_CATCH)
PRESENT = ForecastTarget(Aim.PRESENT, 1.0, "present F")
KEEP = ForecastTarget(Aim.KEEP, 0.0, "")


def parse_targets(option: str, settings: Sequence[str] | None) -> dict[When, Amount]:
    """Read a flag's `settings`, each `[FLEET:][YEAR=]VALUE`, into amounts by fleet and year."""
    amounts: dict[When, Amount] = {}
    for setting in settings or ():
        parts = re.fullmatch(r"(?:(.+):)?(?:(-?\d+)=)?([^=:]+)", setting.strip())
        if parts is None:
            raise InputError(f"{option} {setting}: write it as VALUE, YEAR=VALUE or FLEET:YEAR=VALUE.")
        fleet, year = parts[1], parts[2] and int(parts[2])
        when = cast(When, (fleet, year) if fleet and parts[2] else fleet or year)
        if when in amounts:
            raise InputError(f"{option} {setting}: those years have a value already. Give each its YEAR=.")
        amounts[when] = parts[3]
    return amounts


def by_fleet_and_year(given: Given) -> dict[tuple[str | None, int | None], Amount]:
    """Return amounts by (fleet, year), in which None stands for all directed fleets, or for the remaining years."""
    amounts = given if isinstance(given, Mapping) else {} if given is None else {None: given}
    return {
        when if isinstance(when, tuple) else (when, None) if isinstance(when, str) else (None, when): amount
        for when, amount in amounts.items()
    }


class Schedule:
    """A schedule holds the target of each year, for all directed fleets and for any fleet alone."""

    def __init__(self, model: Model, years: int, points: ReferencePoints, no_curve: bool) -> None:
        self.model, self._points = model, points
        self.points = [name for name in points.f_multipliers if not (no_curve and name == "Fmsy")]
        self.given_points = model.spec.reference_points.given
        self._aimed: dict[int, float] = {}
        """By year, what is aimed at in order to meet a target for SSB."""
        self.years = int(model.axes.years[-1]) + np.arange(years + 1)
        self._given: dict[tuple[str | None, int | None], ForecastTarget] = {}

    def target(self, kind: str, amount: Amount) -> ForecastTarget:
        """Return the target for an `amount` of one of the `KINDS`. An F or an SSB may be a multiple of a point."""
        times, _, name = (part.strip() for part in str(amount).rpartition("*"))
        named = kind in ("f", "ssb") and name[:1].isalpha()
        try:
            value = float(times or 1) if named else float(amount)
        except (ValueError, TypeError, OverflowError):
            value = np.nan
        if isinstance(amount, bool) or not 0 <= value < np.inf:
            alternative = ", or a point such as 0.75*F40" if kind == "f" else ""
            raise InputError(f"{kind} {amount}: give a number of 0 or more{alternative}.")
        if not named:
            return ForecastTarget(Aim[kind.upper()], value, f"{KINDS[kind]} = {value:,.10g}")
        multiple = "" if value == 1 else f"{value:g} times "
        if kind == "ssb" or name in of_f(self.given_points):
            level = self.given_points[name] if kind == "f" else self._ssb_point(name, f"ssb {amount}")
            return ForecastTarget(
                Aim[kind.upper()], value * level, f"{'SSB = ' if kind == 'ssb' else ''}{multiple}{name}"
            )
        if name == "present":
            return ForecastTarget(Aim.PRESENT, value, f"{multiple}present F")
        self.require_point(name, f"f {amount}")
        return ForecastTarget(Aim.F_MULTIPLIER, value * float(self._points.f_multipliers[name]), f"{multiple}{name}")

    def _ssb_point(self, name: str, where: str) -> float:
        """Return a reference point of SSB: one that was given, or else the model's own."""
        own = {key: float(ssb) for key, ssb in self._points.values.items() if key.startswith("SSB") and ssb > 0}
        points = {key: ssb for key, ssb in own.items() if key != "SSBmsy" or "Fmsy" in self.points}
        points |= of_ssb(self.given_points)
        require_choice(name, points, where)
        return points[name]

    def f_points(self) -> list[str]:
        """Name the stock's reference points of F, the given ones too, from the lowest."""
        own = {name: float(self._points.values[name]) for name in self.points}
        points = {name: f for name, f in own.items() if np.isfinite(f)} | of_f(self.given_points)
        return sorted(points, key=points.__getitem__)

    def require_point(self, name: str, where: str) -> None:
        """Refuse a reference point of F that this stock's model does not have."""
        if name == "Fmsy" and name not in self.points:
            raise InputError(f"{where}: with no stock-recruit curve, Fmsy is only Fmax. Choose another, such as F40.")
        require_choice(name, ["present", *dict.fromkeys([*self.points, *of_f(self.given_points)])], where)
        if np.isnan(self._points.values[name]):
            raise InputError(f"{where}: this stock has no {name}. Its fit's notes say why. Choose another point.")

    def fleets_with_a_catch_in_weight(self) -> list[str]:
        """Return the fleets to which any target of catch in weight applies."""
        owners = {fleet for (fleet, _), target in self._given.items() if target.aim in IN_WEIGHT}
        return [
            name
            for name, fleet in self.model.spec.fleets.items()
            if name in owners or (None in owners and fleet.directed)
        ]

    def add(self, kind: str, given: Given) -> None:
        """Add the targets of one kind: a single amount for the remaining years, or amounts by year and fleet."""
        for (fleet, year), amount in by_fleet_and_year(given).items():
            self.place(fleet, year, self.target(kind, amount))

    def place(self, fleet: str | None, year: int | None, target: ForecastTarget) -> None:
        """Set one target, refusing a clash. A `fleet` of None is all directed fleets, and a `year` of None the rest."""
        # A last year with no catch yet may be given one.
        first, last = self.years[0] + (self.model.spec.survey_only_years is None), self.years[-1]
        if year is not None and year not in range(first, last + 1):
            raise InputError(f"{target.text} in {year}: give a year from {first} to {last}, or raise --years.")
        if fleet is not None:
            require_choice(fleet, self.model.spec.fleets, f"{target.text}: fleet")
            if target.aim in (Aim.F_MULTIPLIER, Aim.SSB):
                raise InputError(
                    f"{target.text} for {fleet}: it is a target for all fleets. Give a fleet an F or a catch."
                )
        if (other := self._given.get((fleet, year))) is not None:
            years = "the remaining years" if year is None else year
            raise InputError(
                f"{other.text} and {target.text} are both given for {years}. Keep one, or give each a year."
            )
        self._given[fleet, year] = target

    @property
    def has_remaining(self) -> bool:
        """Return whether all directed fleets have been given a target for the remaining years."""
        return (None, None) in self._given

    def place_from(self, first: int, target: ForecastTarget) -> None:
        """Give a target to each year from `first` on that has none, unless each directed fleet has its own."""
        directed = [name for name, fleet in self.model.spec.fleets.items() if fleet.directed]
        for year in range(first, self.years[-1] + 1):
            if not (self.of(None, year) or all(self.of(name, year) for name in directed)):
                self.place(None, year, target)

    def of(self, fleet: str | None, year: int) -> ForecastTarget | None:
        """Return the target of a fleet, or with None of all directed fleets, in one year; or None if it has none."""
        remaining = self._given.get((fleet, None)) if year > self.years[0] else None
        return self._given.get((fleet, year)) or remaining

    def check(self) -> None:
        """Refuse a target for all directed fleets together where each of them has its own."""
        directed = [name for name, fleet in self.model.spec.fleets.items() if fleet.directed]
        for year in self.years.tolist():
            if all(self.of(name, year) for name in directed) and (target := self._given.get((None, year))):
                raise InputError(f"{target.text} in {year}: every directed fleet has its own target. Remove one.")
        if all((name, None) in self._given for name in directed) and (target := self._given.get((None, None))):
            raise InputError(f"{target.text}: every directed fleet has its own target. Remove one.")

    def adjust_ssb(self, ssb: np.ndarray, met: np.ndarray) -> bool:
        """Aim higher or lower wherever the `ssb` that was left is not the target. False if there is no such year."""
        before = dict(self._aimed)
        for year, left, reached in zip(self.years.tolist(), ssb[1:], met):
            target = self.of(None, year)
            if target and target.aim == Aim.SSB and reached and abs(left - target.value) > 1e-7 * target.value > 0:
                self._aimed[year] = self._aimed.get(year, target.value) * target.value / left
        return self._aimed != before

    def _whole(self, year: int) -> ForecastTarget:
        """Return the year's target for all directed fleets together, which is the present F unless one is given."""
        if (target := self.of(None, year)) is None or all(
            self.of(name, year) for name, fleet in self.model.spec.fleets.items() if fleet.directed
        ):
            return PRESENT
        return target._replace(value=self._aimed.get(year, target.value))

    def text(self, year: int) -> str:
        """Return the year's targets in words, for the forecast's table."""
        by_fleet = [f"{name}: {target.text}" for name in self.model.spec.fleets if (target := self.of(name, year))]
        whole = self._whole(year).text if year > self.years[0] or self.of(None, year) else "as estimated"
        if len(by_fleet) == len(self.model.spec.fleets):
            whole = ""
        return "; ".join(filter(None, [whole, *by_fleet]))

    def targets(self, years: int, option: tuple[int, ForecastTarget | None] | None = None) -> Targets:
        """Return the targets of so many `years`, as the arrays that a projection takes.

        An `option` of (year, target) sets that year's directed fishing, unless its target is None. Later years keep
        that fishing.
        """
        fleets = self.model.spec.fleets if any(fleet for fleet, _ in self._given) else {}
        rows, nothing = [], ForecastTarget(Aim.NONE, 0.0, "")
        for year in self.years[0] + np.arange(years + 1):
            by_fleet = [self.of(name, year) or nothing for name in fleets]
            row = [self._whole(year), *by_fleet]
            if option is not None and year > option[0]:
                row = [KEEP] * len(row)
            elif option is not None and year == option[0] and option[1] is not None:
                row = [
                    option[1],
                    *(
                        nothing if fleet.directed else fleet_target
                        for fleet, fleet_target in zip(fleets.values(), by_fleet)
                    ),
                ]
            rows.append([(int(target.aim), target.value) for target in row])
        return Targets(np.array(rows)[..., 0].astype(int), np.array(rows)[..., 1])
