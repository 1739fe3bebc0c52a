"""A forecast's targets as a user gives them, checked and laid out by year and fleet."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from assess.advice.forecast.targets import Aim, Targets
from assess.advice.reference_points.points import ReferencePoints
from assess.errors import InputError, require_choice
from assess.model.model import Model

Amount = float | str
"""A number; or for F, `present` or a reference point, perhaps with a multiplier, as in `0.75*F40`."""
When = int | str | tuple[str, int] | None
"""A year, a fleet, both, or None for the years that remain."""
Given = Amount | Mapping[When, Amount] | None


class Target(NamedTuple):
    aim: Aim
    value: float
    text: str


KINDS = {"f": "F", "catch": "catch", "catch_numbers": "catch in numbers", "ssb": "SSB"}
"""The kinds of target, each with its name in the tables."""
PRESENT = Target(Aim.PRESENT, 1.0, "present F")
RULE = Target(Aim.RULE, 0.0, "rule")


def parse_targets(option: str, settings: Sequence[str] | None) -> dict[When, Amount]:
    """From `[FLEET:][YEAR=]VALUE`."""
    found: dict[When, Amount] = {}
    for setting in settings or ():
        parts = re.fullmatch(r"(?:(.+):)?(?:(-?\d+)=)?([^=:]+)", setting.strip())
        if parts is None:
            raise InputError(f"{option} {setting}: write it as VALUE, YEAR=VALUE or FLEET:YEAR=VALUE.")
        fleet, year = parts[1], parts[2] and int(parts[2])
        when = cast(When, (fleet, year) if fleet and parts[2] else fleet or year)
        if when in found:
            raise InputError(f"{option} {setting}: those years have a value already. Give each its YEAR=.")
        found[when] = parts[3]
    return found


class Schedule:
    """The target of each year, for all directed fleets and for any fleet alone."""

    def __init__(self, model: Model, years: int, points: ReferencePoints, no_curve: bool) -> None:
        self.model, self._points = model, points
        self.points = [name for name in points.f_multipliers if not (no_curve and name == "Fmsy")]
        self._aimed: dict[int, float] = {}
        """By year, what is aimed at in order to meet a target for SSB."""
        self.years = int(model.axes.years[-1]) + np.arange(years + 1)
        self._given: dict[tuple[str | None, int | None], Target] = {}

    def target(self, kind: str, amount: Amount) -> Target:
        """Of one of the `KINDS`."""
        times, _, name = (part.strip() for part in str(amount).rpartition("*"))
        named = kind == "f" and name[:1].isalpha()
        try:
            value = float(times or 1) if named else float(amount)
        except (ValueError, TypeError, OverflowError):
            value = np.nan
        if isinstance(amount, bool) or not 0 <= value < np.inf:
            raise InputError(
                f"{kind} {amount}: give a number of 0 or more{', or a point such as 0.75*F40' * (kind == 'f')}."
            )
        if not named:
            return Target(Aim[kind.upper()], value, f"{KINDS[kind]} = {value:,.10g}")
        if name == "present":
            return Target(Aim.PRESENT, value, f"{f'{value:g} times ' * (value != 1)}present F")
        self.require_point(name, f"f {amount}")
        return Target(
            Aim.F_MULTIPLIER,
            value * float(self._points.f_multipliers[name]),
            f"{f'{value:g} times ' * (value != 1)}{name}",
        )

    def require_point(self, name: str, where: str) -> None:
        """Refuse a reference point of F that this stock does not have."""
        if name == "Fmsy" and name not in self.points:
            raise InputError(f"{where}: with no stock-recruit curve, Fmsy is only Fmax. Choose another, such as F40.")
        require_choice(name, ["present", *self.points], where)
        if np.isnan(self._points.values[name]):
            raise InputError(f"{where}: this stock has no {name}. Its fit's notes say why. Choose another point.")

    def fleets_with_a_catch_in_weight(self) -> list[str]:
        """The fleets to which any target of catch in weight applies."""
        owners = {fleet for (fleet, _), target in self._given.items() if target.aim == Aim.CATCH}
        return [
            name
            for name, fleet in self.model.spec.fleets.items()
            if name in owners or (None in owners and fleet.directed)
        ]

    def add(self, kind: str, given: Given) -> None:
        for when, amount in (given if isinstance(given, Mapping) else {} if given is None else {None: given}).items():
            fleet, year = when if isinstance(when, tuple) else (when, None) if isinstance(when, str) else (None, when)
            self.place(fleet, year, self.target(kind, amount))

    def place(self, fleet: str | None, year: int | None, target: Target) -> None:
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

    def of(self, fleet: str | None, year: int) -> Target | None:
        remaining = self._given.get((fleet, None)) if year > self.years[0] else None
        return self._given.get((fleet, year)) or remaining

    def check(self) -> None:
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

    def _whole(self, year: int) -> Target:
        """The target of all directed fleets together."""
        if (target := self.of(None, year)) is None or all(
            self.of(name, year) for name, fleet in self.model.spec.fleets.items() if fleet.directed
        ):
            return PRESENT
        return target._replace(value=self._aimed.get(year, target.value))

    def text(self, year: int) -> str:
        own = [f"{name}: {target.text}" for name in self.model.spec.fleets if (target := self.of(name, year))]
        whole = self._whole(year).text if year > self.years[0] or self.of(None, year) else "as estimated"
        whole *= len(own) < len(self.model.spec.fleets)
        return "; ".join(filter(None, [whole, *own]))

    def targets(self, years: int, option: tuple[int, Target | None] | None = None) -> Targets:
        """For so many `years`. An `option` other than None sets its year's directed fishing. The next keeps it."""
        fleets = self.model.spec.fleets if any(fleet for fleet, _ in self._given) else {}
        rows, nothing, keep = [], Target(Aim.NONE, 0.0, ""), Target(Aim.KEEP, 0.0, "")
        for year in self.years[0] + np.arange(years + 1):
            own = [self.of(name, year) or nothing for name in fleets]
            row = [self._whole(year), *own]
            if option is not None and year > option[0]:
                row = [keep] * len(row)
            elif option is not None and year == option[0] and option[1] is not None:
                row = [option[1], *(nothing if fleet.directed else one for fleet, one in zip(fleets.values(), own))]
            rows.append([(int(target.aim), target.value) for target in row])
        return Targets(np.array(rows)[..., 0].astype(int), np.array(rows)[..., 1])
