"""F solved from each year's catch, so that a long history needs no parameter for it.

The catch is still scored. That costs nothing where it is taken, and steers a fit away from too small a stock.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from assess.backend.arrays import Floats, take
from assess.backend.pytrees import Static, part
from assess.dynamics.calendar import Calendar, CatchEquation
from assess.dynamics.catch_equation import Biology, BySeason, Mortality, baranov_factor, mortality_under, over_year
from assess.dynamics.catch_solver import solve_f
from assess.dynamics.fishing import TryYear, at_last_f
from assess.dynamics.flows import Flows
from assess.dynamics.partition import CLASSES
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.by_group import biology_of, by_season
from assess.model.divisions.divisions import Divisions
from assess.model.fishery.fleets import FleetKeys
from assess.model.fishery.hybrid_f import HybridSeason
from assess.model.observations.total_series import TotalSeries
from assess.model.rates import Rates, fishing
from assess.model.state import Observations

HIGHEST_F, HIGHEST_SHARE = 4.0, 0.95
_STEPS = 4
_EXACT_TO = 0.9
"""The share of the highest F up to which the catch is taken exactly. A sharp cap would stall the optimiser."""
_TRACE = 1e-15
"""The F of a year with no catch, so that a sample from that year still has a composition."""


@part
class CatchByFleet:
    """The `Fishing` of a year in which some fleets take their recorded catches. Arrays begin with the year.

    Arrays by season are [fleet, group, class] for each unit of a solved fleet's F.
    """

    calendar: Static[Calendar]
    biology: Biology
    catch: Array  # [fleet]
    unknown: Array  # [fleet]
    """Whether the fleet fished but has no catch yet. It then keeps last year's F."""
    landing: BySeason
    """The rate of landing, in the catch's unit."""
    dead: BySeason
    other_f: BySeason
    """The F at age [group, class] of the fleets that are not solved."""
    highest: Array
    members: Static[tuple[tuple[int, ...], ...] | None] = None
    """If each fleet fishes in one season, the fleets of each. The arrays by season then hold those fleets alone."""
    sharing: Array | None = None  # [fleet, fleet], 1 where two fish in the same area
    hybrid_iterations: Static[int | None] = None
    """If given, F is that of so many iterations of the hybrid method, and does not take the catch exactly."""

    def mortality(self, f_multiplier: Array) -> Mortality:
        """Return the year's mortality when the solved fleets have this F. Its `fleet_f` is of those fleets alone."""
        fleet_f = f_multiplier[:, None, None]
        fishing = [fleet_f] * len(self.dead) if self.members is None else [take(fleet_f, of) for of in self.members]
        f = tuple(others + (own * dead).sum(axis=0) for others, own, dead in zip(self.other_f, fishing, self.dead))
        return mortality_under(self.calendar, self.biology, fleet_f, f)

    def catch_per_f(self, flows: Flows) -> Array:
        """Return what each solved fleet lands in a year of these `flows`, for each unit of its F."""
        return _by_fleet(self.landing, flows.exposed(self.calendar))

    def anticipated(self, last_f: Array | None) -> Mortality:
        """Return the mortality with the solved fleets at last year's F."""
        return at_last_f(self, last_f)

    def realised(self, last_f: Array | None, try_year: TryYear) -> tuple[Mortality, Array]:
        """Return the mortality that takes the catches, and each solved fleet's F, which levels off near its cap."""
        assert last_f is not None
        if self.members is not None:
            f = jnp.zeros_like(self.catch)
            for season, fleets in (pair for pair in enumerate(self.members) if pair[1]):
                numbers = try_year(self.mortality(f)).season_numbers[season]
                f = f.at[np.array(fleets)].set(self._in_season(season, np.array(fleets), numbers, last_f))
            return self.mortality(f), f

        def catch_per_f(f: Array) -> Array:
            return self.catch_per_f(try_year(self.mortality(f)))

        def within_limits(f: Array) -> Array:
            return jnp.where(self.unknown, last_f, jnp.clip(f, 0.0, 2 * self.highest))

        unfished = try_year(self.mortality(jnp.zeros_like(self.catch)))
        killed_per_f = stop_gradient(_by_fleet(self.dead, unfished.season_numbers))
        is_one_pulse = [season.catch_equation for season in self.calendar.seasons] == ["mid_year"]
        f = solve_f(catch_per_f, self.catch, within_limits, killed_per_f, steps=0 if is_one_pulse else _STEPS)
        f = jnp.where(self.unknown, f, _levelled_off(f, self.highest))
        return self.mortality(f), f

    def _in_season(self, position: int, fleets: np.ndarray, numbers: Array, last_f: Array) -> Array:
        """Return the F at which the `fleets` of one season take their catches from the `numbers` that open it."""
        season, landing, dead = self.calendar.seasons[position], self.landing[position], self.dead[position]
        unknown, highest = self.unknown[fleets], jnp.broadcast_to(self.highest, self.catch.shape)[fleets]
        m = self.biology.m_in(self.calendar, position)
        if self.hybrid_iterations is not None:
            return HybridSeason(
                duration=season.duration,
                numbers=numbers,
                m=m,
                other_f=self.other_f[position],
                landing=landing,
                dead=dead,
                catch=self.catch[fleets],
                highest=highest,
                sharing=jnp.ones((len(fleets),) * 2) if self.sharing is None else self.sharing[np.ix_(fleets, fleets)],
            ).solved_f(self.hybrid_iterations, unknown, last_f[fleets])

        def catch_per_f(f: Array) -> Array:
            f_at_age = self.other_f[position] + (f[:, None, None] * dead).sum(axis=0)
            return _by_fleet((landing,), (numbers * baranov_factor(season, f_at_age, m),))

        def within_limits(f: Array) -> Array:
            return jnp.where(unknown, last_f[fleets], jnp.clip(f, 0.0, 2 * highest))

        killed = stop_gradient(_by_fleet((dead,), (numbers,)))
        killed = killed if self.sharing is None else killed[None] * self.sharing[np.ix_(fleets, fleets)]
        steps = 0 if season.catch_equation == "mid_year" else _STEPS
        f = solve_f(catch_per_f, self.catch[fleets], within_limits, killed, steps)
        return jnp.where(unknown, f, _levelled_off(f, highest))


def _levelled_off(f: Array, highest: Array) -> Array:
    """Return F itself up to most of the `highest`, and from there a smooth approach to that."""
    knee, room = _EXACT_TO * highest, (1 - _EXACT_TO) * highest
    return jnp.where(f < knee, f, knee + room * jnp.tanh((f - knee) / room))


def _by_fleet(rates: BySeason, fish: BySeason) -> Array:
    """Sum each fleet's `rates` [fleet, group, class] times the `fish` [group, class] over all fish and seasons."""
    return over_year((rate * numbers[None]).sum(axis=CLASSES) for rate, numbers in zip(rates, fish))


def _require_hybrid_applies(fleets: Sequence[FleetKeys], seasons: Sequence[int], baranov: bool) -> None:
    """Refuse the hybrid method unless each solved fleet fishes continuously, in one of the `seasons` and one area."""
    if not baranov:
        raise InputError('hybrid_iterations: it needs catch_equation = "baranov". Remove one of them.')
    if not all(seasons) or any(len(fleet.area or ()) > 1 for fleet in fleets):
        raise InputError("hybrid_iterations: each solved fleet must fish in one season and one area. Remove this key.")


@part
class FFromCatch:
    """The fleets whose F is solved, with the position of each one's catch series and of its table of weights."""

    fleets: Static[tuple[int, ...]]
    series: Static[tuple[int, ...]]
    tables: Static[tuple[int, ...]]
    highest: Floats | float
    members: Static[tuple[tuple[int, ...], ...] | None] = None
    sharing: Floats | None = None
    hybrid_iterations: Static[int | None] = None
    """These three are as in `CatchByFleet`."""
    has_multipliers: Static[bool] = False
    """Whether any recorded catch is a multiple of the true one."""

    @classmethod
    def declare(
        cls,
        fleets: Mapping[str, FleetKeys],
        totals: Sequence[TotalSeries],
        max_f: float | None,
        catch_equation: CatchEquation,
        divisions: Divisions,
        hybrid_iterations: int | None,
    ) -> Self | None:
        """Find the fleets with `f_from_catch` and their catches, or return None if there are none.

        `max_f` is a yearly rate, so a fleet of one season has that season's share of it.
        """
        solved = {i: fleet.solved_catch(name) for i, (name, fleet) in enumerate(fleets.items()) if fleet.f_from_catch}
        if hybrid_iterations and not solved:
            raise InputError("hybrid_iterations: no fleet has `f_from_catch`. Add that, or remove this key.")
        if not solved:
            return None
        series = [
            next(n for n, total in enumerate(totals) if total.spec is keys and total.stream.gear == i)
            for i, keys in solved.items()
        ]
        for total in (totals[n] for n in series if totals[n].spec.pooled_years):
            raise InputError(f"{total.name}.pooled_years: F is solved from each year's own catch. Remove one of them.")
        keys, durations = [fleet for fleet in fleets.values() if fleet.f_from_catch], divisions.durations
        mid_year = catch_equation == "mid_year"
        highest: Floats | float = min(max_f or 1.0, HIGHEST_SHARE) if mid_year else max_f or HIGHEST_F
        seasons, members, sharing = [fleet.season or int(len(durations) == 1) for fleet in keys], None, None
        if hybrid_iterations:
            _require_hybrid_applies(keys, seasons, catch_equation == "baranov")
        if len(durations) > 1 and not mid_year:
            highest = highest * np.array([1.0, *durations])[seasons]
        if all(seasons) and (hybrid_iterations or max(len(durations), len(divisions.areas)) > 1):
            members = tuple(tuple(np.flatnonzero(np.equal(seasons, s + 1)).tolist()) for s in range(len(durations)))
        if members is not None and len(divisions.areas) > 1:
            sharing = np.array([[not set(a.area or ()).isdisjoint(b.area or ()) for a in keys] for b in keys]) * 1.0
        return cls(
            fleets=tuple(solved),
            series=tuple(series),
            tables=tuple(totals[n].stream.weight for n in series),
            highest=highest,
            members=members,
            sharing=sharing,
            hybrid_iterations=hybrid_iterations,
            has_multipliers=any(totals[n].spec.multiplier for n in series),
        )

    def catches(
        self, structure: Structure, rates: Rates, other_fleets: Mortality, observed: Observations, fished: Floats
    ) -> CatchByFleet:
        """Return every year's fishing: the `observed` catches, beside the mortality that the `other_fleets` cause."""
        _, landed, dead = fishing(structure, rates._replace(f=jnp.ones((1, 1, 1, 1))))
        known, seasons = take(observed.weight, self.series, 1) > 0, range(len(structure.calendar.seasons))
        solved = [range(len(self.fleets)) if self.members is None else self.members[season] for season in seasons]
        fleets, tables = ([[positions[i] for i in of] for of in solved] for positions in (self.fleets, self.tables))
        weights = [structure.partition.spread("morph", take(rates.weights, of, 1)) for of in tables]
        landed_by_season, dead_by_season = (
            [take(rate, of, 1) for rate, of in zip(by_season(structure, rates, yearly), fleets)]
            for yearly in (landed, dead)
        )
        catch = take(observed.totals, self.series, 1) * known
        return CatchByFleet(
            calendar=structure.calendar,
            biology=biology_of(structure, rates),
            catch=catch / take(rates.measurement.catchability, self.series, 1) if self.has_multipliers else catch,
            unknown=~known & (take(fished, self.fleets, 1).max(axis=-1) > 0),
            landing=tuple(map(jnp.multiply, landed_by_season, weights)),
            dead=tuple(dead_by_season),
            other_f=other_fleets.f,
            highest=jnp.reshape(self.highest, (1, -1) if np.ndim(self.highest) else 1),
            members=self.members,
            sharing=None if self.sharing is None else jnp.asarray(self.sharing)[None],
            hybrid_iterations=self.hybrid_iterations,
        )

    def falls_short(self, f: Array) -> Array:
        """Tell for each year of a history's `Rates.f` whether F is so near its cap that some catch is not taken."""
        return (take(f, self.fleets, 1) > (1 + _EXACT_TO) / 2 * jnp.reshape(self.highest, (1, -1, 1, 1))).any(
            axis=(1, 2, 3)
        )

    def with_cap_above(self, structure: Structure, f: float) -> Self:
        """Raise the cap on solved F until it is well above `f`."""
        return replace(self, highest=np.maximum(self.highest, HIGHEST_SHARE if structure.mid_year else 2 * f))

    def among_all_fleets(self, structure: Structure, f: Array) -> Array:
        """Place the solved F [year, solved fleet] among all fleets, in the layout of `Rates.f`."""
        return ((f + _TRACE) @ np.eye(structure.n_fleets)[list(self.fleets)])[:, :, None, None]
