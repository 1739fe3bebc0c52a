"""A forecast's buffers, caps and allocations as a user gives them, checked and laid out by year and fleet."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from assess.advice.forecast.catch_controls import (
    Allocation,
    Buffer,
    CatchControls,
    FleetCaps,
    SharedBuffer,
    Step,
    TotalCap,
)
from assess.advice.forecast.targets import CATCHES, Aim
from assess.commands.forecasts.quota import Quota
from assess.commands.forecasts.schedule import Given, Schedule, by_fleet_and_year
from assess.errors import InputError, require_choice


class Uncertainty(NamedTuple):
    """These give a buffer: the accepted chance of overfishing (P*), the OFL's log-scale SD, and its yearly growth."""

    p_star: float | None
    sigma: float | None
    growth: float

    def buffers(self, years: np.ndarray) -> np.ndarray | None:
        """Return exp(z(P*) sigma (1 + growth years)), where `years` count from the second after the last catch."""
        if self.p_star is None and self.sigma is None and not self.growth:
            return None
        if not (0 < (self.p_star or 0) <= 0.5 and 0 < (self.sigma or 0) < 10 and 0 <= self.growth < 1):
            raise InputError("--p-star needs a value up to 0.5, a positive --sigma, and any --sigma-growth under 1.")
        assert self.p_star and self.sigma
        return np.exp(NormalDist().inv_cdf(self.p_star) * self.sigma * (1 + self.growth * years.clip(0)))


class Controls:
    """This lays out the controls. One with no year acts from the advice year on.

    A fleet's own target is left alone, though it counts towards the others' controls.
    A catch that was asked for gets no buffer.
    """

    def __init__(self, schedule: Schedule, quota: Quota) -> None:
        self._schedule, self._quota, fleets = schedule, quota, schedule.model.spec.fleets
        self._years, self._fleets = schedule.years[0] + np.arange(len(schedule.years) + 1), list(fleets)
        self._directed = np.array([fleet.directed for fleet in fleets.values()])
        self._free = np.array([[not schedule.of(name, year) for name in fleets] for year in self._years.tolist()])
        self._aims = [target and target.aim for target in (schedule.of(None, year) for year in self._years.tolist())]

    def _table(self, option: str, given: Given, most: float) -> np.ndarray:
        """Return an option's values as [year, 1 + fleet], with NaN where there is none. Column 0 is for all fleets."""
        table, years = np.full((len(self._years), 1 + len(self._fleets)), np.nan), self._schedule.years[1:].tolist()
        for (fleet, year), amount in sorted(by_fleet_and_year(given).items(), key=lambda item: item[0][1] is not None):
            try:
                value = np.nan if isinstance(amount, bool) else float(amount)
            except (TypeError, ValueError):
                value = np.nan
            if not 0 <= value <= most:
                raise InputError(f"{option} {amount}: give a number {'from 0 to 1' if most == 1 else 'of 0 or more'}.")
            if year is not None and year not in years:
                raise InputError(f"{option} in {year}: give a year from {years[0]} to {years[-1]}, or raise --years.")
            if fleet is not None:
                require_choice(fleet, self._fleets, f"{option}: fleet")
            column = 0 if fleet is None else 1 + self._fleets.index(fleet)
            when = self._years >= self._quota.year if year is None else self._years == year
            if column and not self._free[:-1][when[:-1], column - 1].any():
                where = f"{option} {fleet}{f':{year}' if year else ''}"
                raise InputError(f"{where}: that fleet has a target of its own then. Keep one.")
            table[when, column] = value
        return table

    def buffers(self, given: Given, uncertainty: Uncertainty) -> np.ndarray:
        """Return each year's buffer, which is NaN where there is none."""
        table, spec = self._table("--buffer", given, 1.0), self._schedule.model.spec
        if not np.isnan(table[:, 1:]).all():
            raise InputError("--buffer: it is for all fleets. Give one fleet a --cap.")
        last_catch = spec.survey_only_years[0] - 1 if spec.survey_only_years else self._years[0]
        if (from_sigma := uncertainty.buffers(self._years - last_catch - 2)) is not None:
            if None in (given if isinstance(given, Mapping) else () if given is None else [None]):
                raise InputError("--buffer and --p-star both give the remaining years a buffer. Keep one.")
            table[:, 0] = np.where(np.isnan(table[:, 0]) & (self._years >= self._quota.year), from_sigma, table[:, 0])
        for year, aim in zip(self._years.tolist(), self._aims):
            if aim in (*CATCHES, Aim.SSB) and (None, year) in by_fleet_and_year(given):
                raise InputError(f"--buffer in {year}: that year has a target of catch or SSB. Keep one.")
        has_one = [aim not in (*CATCHES, Aim.SSB) for aim in self._aims] & (self._free & self._directed[None]).any(
            axis=1
        )
        return np.where(has_one, table[:, 0], np.nan)

    def _allocation(self, given: Given) -> Allocation:
        """Return the allocation. Each named fleet is a group, and the other directed fleets share what is left."""
        table, movable = self._table("--allocation", given, 1.0), self._free & self._directed[None]
        shares, named = np.nan_to_num(table[:, 1:]), ~np.isnan(table[:, 1:])
        others = named.any(axis=1, keepdims=True) & ~named & self._directed[None]
        if not np.isnan(table[:, 0]).all() or (named & ~self._directed[None]).any():
            raise InputError("--allocation: give a directed fleet and its share, as in trawl:0.6.")
        for year, total, complete in zip(self._years, shares.sum(axis=1), named.any(axis=1) & ~others.any(axis=1)):
            if total > 1 + 1e-6 or (complete and total < 1 - 1e-6):
                raise InputError(f"--allocation: the shares of {year} sum to {total:g}. Make those of all fleets 1.")
        fixed = named.any(axis=1, keepdims=True) & self._directed[None] & ~self._free
        for year in self._years[(named & fixed).any(axis=1) | (fixed.any(axis=1) & ~(others & movable).any(axis=1))]:
            raise InputError(f"--allocation: the fleets' own targets in {year} leave it no room. Give it other years.")
        members = np.concatenate([np.eye(len(self._fleets))[None] * named[:, None], others[:, None]], axis=1)
        shares = np.column_stack([shares, (1 - shares.sum(axis=1)).clip(0)])
        return Allocation(members * movable[:, None], shares, fixed * 1.0)

    def laid_out(self, buffers: np.ndarray, caps: Given, allocation: Given) -> CatchControls | None:
        """Return the controls in their order: buffer, allocation, the fleets' caps, and the cap on all of them."""
        most, shared = self._table("--cap", caps, np.inf), self._allocation(allocation)
        limited = ~np.isnan(most).all(axis=1) | shared.members.any(axis=(1, 2))
        for year in (year for year, aim, on in zip(self._years, self._aims, limited) if on and aim == Aim.SSB):
            raise InputError(f"--ssb in {year}: a cap or an allocation would change the SSB that is left. Keep one.")
        if not (acts := limited | ~np.isnan(buffers)).any():
            return None
        most, movable = np.nan_to_num(most, nan=np.inf), self._free & self._directed[None]
        factors, shares_it = (
            np.nan_to_num(buffers, nan=1.0),
            ~np.isnan(buffers) & (movable != self._directed).any(axis=1),
        )
        in_all = SharedBuffer(factors, self._directed[None] * 1.0, movable * shares_it[:, None] * 1.0)
        steps: tuple[Step, ...] = (
            Buffer(np.where(movable & ~shares_it[:, None], factors[:, None], 1.0)),
            shared,
            FleetCaps(np.where(self._free, most[:, 1:], np.inf)),
            TotalCap(most[:, 0], self._directed[None] * 1.0, movable * 1.0),
        )
        return CatchControls(steps, np.asarray(int(self._quota.aim)), acts, in_all if shares_it.any() else None)
