"""The population's history at one set of parameters."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import TINY, Floats, Tree, in_year, scan_years, take, unrolling
from assess.dynamics.advance import Transitions, advance
from assess.dynamics.fishing import Fishing, GivenF
from assess.dynamics.flows import Flows, StockState
from assess.dynamics.structure import Structure
from assess.model.by_group import flows_of_years, mortality_of, transitions_of
from assess.model.parameters.values import Values
from assess.model.parts import Parts
from assess.model.periods import mean_over
from assess.model.rates import Rates, Strengths
from assess.model.state import OwnRecruits, Population, Predictions
from assess.processes.recruitment import Curve, Mean

_FEW_FISH = 1e-9


def population(parts: Parts, values: Values, deviations: Sequence[Array] | None = None) -> Population:
    """Return the stock in every year. Any `deviations` of each population's recruits replace those in `values`."""
    stock = history(parts, values, deviations)
    return observe(parts, values, stock)[0] if any(parts.sampling.totals.solved) else stock


def observe(parts: Parts, values: Values, stock: Population) -> tuple[Population, Predictions]:
    """Return a `history` with the catchabilities that have a closed form filled in, and its expected data."""
    rates, totals = stock.rates, parts.sampling.totals
    predicted = parts.sampling.predict_history(parts.structure, rates, stock.flows, values.active)
    if not any(totals.solved):
        return stock, predicted
    factor = totals.best_scale(parts.observed, rates.measurement, predicted, values.active)[None]
    catchability = rates.measurement.catchability * factor ** np.where(totals.is_effort, -1, 1)[None]
    rates = rates._replace(measurement=rates.measurement._replace(catchability=catchability))
    return stock._replace(rates=rates), predicted._replace(totals=predicted.totals * factor)


def history(parts: Parts, values: Values, deviations: Sequence[Array] | None = None) -> Population:
    """Return the stock in every year, with any catchability that has a closed form left at 1."""
    return _history(with_plus_group_lengths(parts, values, deviations), values, deviations)


def with_plus_group_lengths(parts: Parts, values: Values, deviations: Sequence[Array] | None = None) -> Parts:
    """Return the parts with each year's share of new fish in the plus group, if that group's length depends on it.

    The shares are those of a first run of the history, with equal ones. They hardly depend on that group's length.
    """
    lengths = parts.lengths
    if lengths is None or (stepped := lengths.growth.stepped) is None:
        return parts
    if stepped.cohorts is None or not stepped.cohorts.follows_numbers:
        return parts
    numbers = parts.structure.partition.total_by("morph", _history(parts, values, deviations).flows.numbers)
    entering = (numbers[..., -2] + _FEW_FISH) / (numbers[..., -2:].sum(axis=-1) + 2 * _FEW_FISH)
    stepped = replace(stepped, cohorts=replace(stepped.cohorts, entering=entering, follows_numbers=False))
    return replace(parts, lengths=replace(lengths, growth=replace(lengths.growth, stepped=stepped)))


def _history(parts: Parts, values: Values, deviations: Sequence[Array] | None) -> Population:
    """Return the `history` of parts whose rates are all known."""
    structure, rates, year_classes = parts.structure, parts.rates(values), parts.year_classes
    unfished = parts.stock_recruit.unfished(structure, parts.timeline, rates)
    r0, curves, ssb_per_recruit = zip(
        *(own.stock_recruit.anchored_on(unfished, values, origin) for origin, own in enumerate(parts.recruiting))
    )
    first_recruits, first_curve = reduce(add, (yearly[0] for yearly in r0)), in_year(curves[0], 0)
    curves = tuple(own.stock_recruit.in_regime(yearly, values) for own, yearly in zip(parts.recruiting, curves))
    if parts.other_populations:
        shares = (each_r0 := _by_population(r0)) / each_r0.sum(axis=1, keepdims=True)
        rates = rates._replace(seasons_and_areas=rates.seasons_and_areas._replace(population_shares=shares))
    if parts.survivors is None:
        deviations, first = parts.deviations(values) if deviations is None else deviations, in_year(rates, 0)
        first_recruits = parts.first_year.recruits(structure, values, first, first_recruits, first_curve)
        if parts.first_recruitment is not None:
            first_recruits = first_recruits * values[parts.first_recruitment]
        first_numbers, multipliers = _first_numbers(parts, values, first, first_recruits), map(jnp.exp, deviations)
        direct = year_classes.direct(values)
        years = _YearlyRecruitment(_by_population(curves), _by_population(list(multipliers)))
        years = years if direct is None else years._replace(given=r0[0] * jnp.exp(deviations[0]), is_given=direct)
        rates, flows = _run_through_years(parts, rates, first_numbers, years)
        expected = [
            jnp.broadcast_to(curve.alpha, own.shape) if isinstance(curve, Mean) else recruits * jnp.exp(-own)
            for curve, recruits, own in zip(curves, flows.recruits.T, deviations)
        ]
        if direct is not None:
            expected = [_expected_recruits(structure, curves[0], flows, parts.stock_recruit.offset)]
            deviations = [jnp.log(flows.recruits[:, 0] / expected[0])]
    else:
        carried_over, recruits = parts.survivors.by_year(structure, values), values[year_classes.deviations]
        # By age, only the first class is given recruits, so that the Laplace approximation sees that no other has any.
        entering = rates if structure.by_size else rates._replace(entry=rates.entry[..., :1])
        flows = flows_of_years(structure, entering, mortality_of(structure, rates), carried_over, recruits)
        expected = [_expected_recruits(structure, curves[0], flows)]
        deviations = [values.log(year_classes.deviations) - jnp.log(expected[0])]
    each = [
        _recruits_of(parts, values, flows, origin, *own) for origin, own in enumerate(zip(curves, expected, deviations))
    ]
    whole = each[0] if len(each) == 1 else _together(each)
    if rates.measurement.year_classes is not None:
        raw = deviations[0] if len(each) == 1 else whole.deviations
        strengths = Strengths(
            deviation=raw + year_classes.bias(values)[year_classes.n_earlier :],
            bias=jnp.zeros(1) if whole.bias is None else whole.bias[None],
            unfished_ssb=reduce(add, (yearly[:1] * ssb for yearly, ssb in zip(r0, ssb_per_recruit))),
        )
        rates = rates._replace(measurement=rates.measurement._replace(year_classes=strengths))
    stock = Population.of(structure, rates, flows, whole.expected_recruits, whole.deviations, whole.curve)
    return stock._replace(**whole._asdict(), first_r0=first_recruits, populations=tuple(each) if each[1:] else ())


def _by_population(each: Sequence[Tree]) -> Tree:
    """Give the values of `each` population a last axis of populations."""
    return jax.tree.map(lambda *values: jnp.stack(jnp.broadcast_arrays(*values), axis=-1), *each)


def _recruits_of(
    parts: Parts, values: Values, flows: Flows, origin: int, curves: Curve, expected: Array, deviations: Array
) -> OwnRecruits:
    """Return one population's SSB and recruitment, from its yearly `curves` and its recruits about them."""
    year_classes, recruits = parts.recruiting[origin].year_classes, flows.recruits[:, origin]
    present = jax.tree.map(lambda a: mean_over(a, parts.timeline.within(parts.reporting.biology_years)), curves)
    sigma_r = year_classes.estimated_sd(values)
    own = OwnRecruits(
        ssb=flows.ssb[:, origin],
        expected_recruits=expected,
        deviations=deviations,
        curve=present,
        recruits=recruits,
        recruits_at_present=present.alpha * jnp.exp(deviations) if isinstance(present, Mean) else recruits,
        deviation_sd=sigma_r,
        bias=None if year_classes.ramp is None or sigma_r is None else sigma_r**2 / 2,
    )
    return _as_walk(own, values.active) if year_classes.walks else own


def _together(each: Sequence[OwnRecruits]) -> OwnRecruits:
    """Return the totals of several populations. The deviations are those of the total, and sigmaR is the first's."""
    ssb, expected, recruits, at_present = (
        reduce(add, (getattr(own, field) for own in each))
        for field in ("ssb", "expected_recruits", "recruits", "recruits_at_present")
    )
    return each[0]._replace(
        ssb=ssb,
        expected_recruits=expected,
        deviations=jnp.log(recruits / expected),
        curve=_by_population([own.curve for own in each]),
        recruits=recruits,
        recruits_at_present=at_present,
    )


def _first_numbers(parts: Parts, values: Values, first: Rates, r0: Array) -> Array:
    """Return the fish that are carried over into the first year, with the strengths of any earlier year classes."""
    numbers = parts.first_year.survivors(parts.structure, values, first, r0)
    if not (count := parts.year_classes.n_earlier):
        return numbers
    youngest_first = jnp.stack([own.year_classes.from_earliest(values)[:count][::-1] for own in parts.recruiting])
    strengths = jnp.exp(jnp.pad(youngest_first, ((0, 0), (1, numbers.shape[-1] - 1 - count))))
    return numbers * parts.structure.partition.spread("origin", strengths)


class _YearlyRecruitment(NamedTuple):
    """How the recruits of each year come: from a curve times a multiplier, unless they are given."""

    curve: Curve
    multiplier: Array
    given: Array | None = None
    is_given: Floats | None = None

    def recruits(self, spawners: Array) -> Array:
        """Return one year's recruits of each population."""
        from_curve = self.curve.with_error(spawners, self.multiplier)
        return (
            from_curve
            if self.given is None or self.is_given is None
            else jnp.where(self.is_given > 0, self.given, from_curve)
        )


def _run_through_years(
    parts: Parts, rates: Rates, first_numbers: Array, recruitment: _YearlyRecruitment
) -> tuple[Rates, Flows]:
    """Advance the stock year after year. Return the rates with any F that was solved from the catch, and the flows."""
    structure, solver, offset = parts.structure, parts.f_from_catch, parts.stock_recruit.offset
    transitions, mortality = transitions_of(structure, rates), mortality_of(structure, rates)
    fishing: Fishing = GivenF(mortality)
    first = StockState(first_numbers)
    if solver is not None:
        fishing = solver.catches(structure, rates, mortality, parts.observed, parts.fleets.fished)
        first = first._replace(last_f=jnp.zeros(len(solver.fleets)))
    # With no curve the recruits are known beforehand, which makes the loop much cheaper.
    is_known = isinstance(recruitment.curve, Mean) and recruitment.given is None
    known_recruits = recruitment.curve.alpha * recruitment.multiplier if is_known else None
    if known_recruits is None:
        # Recruits that were spawned before the first year come from that year's stock, without its own recruits.
        first_transitions, first_mortality = in_year((transitions, mortality), 0)
        none = jnp.zeros(len(parts.recruiting))
        ssb = advance(structure, first, first_transitions, GivenF(first_mortality), none)[1].ssb
        first = first._replace(recent_ssb=jnp.tile(ssb[None], (max(structure.lag, 1), 1)))

    def one_year(
        state: StockState, year: tuple[Transitions, Fishing, _YearlyRecruitment, Array | None]
    ) -> tuple[StockState, tuple[Flows, Array | None]]:
        transitions, fishing, recruitment, recruits = year

        def from_curve(parents: Array) -> Array:
            return recruitment.recruits(parents if offset is None else parents + offset)

        later, flows = advance(structure, state, transitions, fishing, from_curve if recruits is None else recruits)
        return later, (flows, later.last_f)

    years = transitions, fishing, recruitment, known_recruits
    flows, solved_f = scan_years(one_year, first, years, unrolling() if solver is None else 1)
    if solver is not None and solved_f is not None:
        rates = rates._replace(f=rates.f + solver.among_all_fleets(structure, solved_f))
        mortality = mortality_of(structure, rates)
    # What is known outside the loop is cheaper to take from there.
    recruits = flows.recruits if known_recruits is None else known_recruits
    return rates, flows._replace(mortality=mortality, recruits=recruits)


def _expected_recruits(
    structure: Structure, curves: Curve, flows: Flows, offset: Floats | float | None = None
) -> Array:
    """Return the curve's recruits for every year at once. The first year's SSB stands for those before it."""
    if isinstance(curves, Mean):
        return jnp.broadcast_to(curves.alpha, (structure.n_years,))
    spawning_years = np.maximum(np.arange(structure.n_years) - structure.lag, 0).tolist()
    spawners = take(flows.parents[:, 0], spawning_years, 0, structure.lag + 1)
    return curves.recruits(spawners if offset is None else spawners + offset) + TINY


def _as_walk(stock: OwnRecruits, active: Floats) -> OwnRecruits:
    """Measure each year class from the one before, as a random walk does. The long run is their geometric mean."""
    steps = jnp.diff(stock.deviations, prepend=stock.deviations[:1])
    geometric_mean = jnp.exp(jnp.log(stock.recruits) @ active / active.sum())
    return stock._replace(
        expected_recruits=stock.recruits * jnp.exp(-steps),
        deviations=steps,
        curve=replace(stock.curve, alpha=geometric_mean),
        recruits_at_present=stock.recruits,
    )


def parents(structure: Structure, stock: Population) -> Array:
    """Return each year's SSB as one population's curve is given it. A scenario's `structure` may have another lag."""
    flows = stock.flows
    again = flows_of_years(structure, stock.rates, flows.mortality, flows.carried_over, flows.recruits)
    return again.parents[:, stock.origin]


def recent_ssb(structure: Structure, stock: Population, last: ArrayLike) -> Array:
    """Return a `StockState`'s recent SSB up to position `last` of a history. Its first year stands for earlier ones."""
    return stock.flows.ssb[jnp.maximum(last + np.arange(1 - max(structure.lag, 1), 1), 0)]


def state_before(structure: Structure, stock: Population, position: ArrayLike) -> StockState:
    """Return the state in which a history entered the year at this position, from which that year can be run again."""
    return StockState(stock.flows.carried_over[position], recent_ssb(structure, stock, jnp.subtract(position, 1)))
