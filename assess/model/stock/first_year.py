"""The first year's numbers, before its recruits."""

from collections.abc import Sequence
from typing import Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeFloat, PositiveFloat

from assess.backend.arrays import Floats, in_year, ratio
from assess.backend.pytrees import Static, part
from assess.dynamics import equilibrium
from assess.dynamics.catch_equation import over_year
from assess.dynamics.flows import Flows
from assess.dynamics.structure import Structure
from assess.errors import InputError, require_choice
from assess.likelihoods import normal
from assess.likelihoods.normal import Terms
from assess.model.build.draft import Draft
from assess.model.by_group import mortality_of, per_recruit, shared_among_groups, transitions_of, unfished_per_recruit
from assess.model.fishery import yields
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.rates import Rates
from assess.model.spec.document import Numbers, Section
from assess.model.state import Population, Scored, State
from assess.model.stock.gamma_sizes import GammaSizeKeys, GammaSizes
from assess.model.stock.survivors import Survivors
from assess.processes.default import LATE, Default
from assess.processes.recruitment import Curve

LABEL, EARLY_CATCH = "first-year numbers", "equilibrium catch"
USUAL_SD = 2.0
_TRACE = 1e-20
_STEADY = "it belongs to the first year"


class EarlyFishingKeys(Section):
    """These keys give one fleet's F before the first year, and its equilibrium catch."""

    f: Parameter | None = None
    catch: PositiveFloat | None = None
    unit: Literal["weight", "numbers"] = "weight"
    log_sd: PositiveFloat = 0.05
    offset: NonNegativeFloat = 0.0
    emphasis: NonNegativeFloat = 1.0


class InitialKeys(Section):
    """These keys choose the first year's numbers: free, in equilibrium, gamma, shares of a total, or none."""

    form: Literal["free", "equilibrium", "gamma", "shares", "empty"] | None = None
    total: Parameter | None = None
    numbers: Parameter | None = None
    sizes: GammaSizeKeys | None = None
    f: Parameter | None = None
    sd: PositiveFloat | None = None
    emphasis: NonNegativeFloat = 1.0
    around: Numbers | None = None
    fleets: dict[str, EarlyFishingKeys] = {}
    on_curve: bool = False
    recruitment: Parameter | None = None


def _spread_out(structure: Structure, first: Rates, fish: Array) -> Array:
    """Share `fish` [population and sex, class] among the groups: as recruits are, or as an unfished stock moves."""
    partition = structure.partition
    if structure.staging:  # the `fish` go by sex and stage, which are the groups
        return fish
    in_all = partition.spread("origin_and_sex", fish)
    if partition.is_only_by("sex"):
        return in_all
    as_recruits = in_all * shared_among_groups(structure, first, jnp.ones((structure.n_sexes, 1)))
    if not first.seasons_and_areas.movement:
        return as_recruits
    unfished = unfished_per_recruit(structure, first).carried_over
    of_kind = partition.spread("origin_and_sex", partition.total_by("origin_and_sex", unfished))
    return jnp.where(of_kind > 0, in_all * ratio(unfished, of_kind), as_recruits)


def _as_declared(structure: Structure, fish: Array) -> Array:
    """Sum `fish` [group, class] to the rows that have their own first-year numbers: by population, sex and stage."""
    return fish if structure.staging else structure.partition.total_by("origin_and_sex", fish)


class FirstYear:
    """Each subclass is one way to give the numbers with which the first year begins."""

    def survivors(self, structure: Structure, values: Values, first: Rates, r0: Array) -> Array:
        """Return the fish [group, class] that are carried over into the year that has the `first` rates."""
        raise NotImplementedError

    def recruits(self, structure: Structure, values: Values, first: Rates, r0: Array, curve: Curve) -> Array:
        """Return the yearly recruits before the first year, which are R0 unless a form says otherwise."""
        return r0


@part
class FreeNumbers(FirstYear, Scored):
    """Each sex and class has a free number, with a lognormal penalty about the first equilibrium, or `around`."""

    numbers: Static[Slot]
    sd: Floats | float
    emphasis: Floats | float | None
    around: Floats | None

    @classmethod
    def declare(cls, draft: Draft, keys: InitialKeys) -> Self:
        """Declare the first year's numbers for each sex and class, leaving out the recruits' age in a model by age."""
        axes, first = draft.axes, int(draft.axes.ages is not None)
        numbers = _numbers(draft, keys, _guess(draft)[first:], [f"{label:g}" for label in axes.labels()[first:]])
        return cls.of(draft, keys, numbers, keys.emphasis > 0 and draft.registry.any_free(numbers))

    @classmethod
    def of(cls, draft: Draft, keys: InitialKeys, numbers: np.ndarray, penalised: bool) -> Self:
        """Build the part from `numbers` that are already declared, with its penalty if they are `penalised`."""
        axes, sd = draft.axes, keys.sd or USUAL_SD
        if not penalised:
            return cls(numbers=slot(numbers), sd=sd, emphasis=None, around=None)
        around = None if keys.around is None else np.atleast_2d(keys.around)
        if around is not None and (around.size not in (1, axes.n_classes) or np.any(around <= 0)):
            raise InputError(f"initial.around: give {axes.n_classes} positive numbers, one for each class.")
        return cls(numbers=slot(numbers), sd=sd, emphasis=keys.emphasis, around=around)

    def survivors(self, structure: Structure, values: Values, first: Rates, r0: Array) -> Array:
        """Return the estimated numbers as [group, class], with none at the recruits' age in a model by age."""
        by_sex = jnp.pad(values[self.numbers], ((0, 0), (0 if structure.by_size else 1, 0)))
        return _spread_out(structure, first, by_sex)

    def expected(self, structure: Structure, stock: Population) -> Floats:
        """Return the penalty's centre: `around`, or the equilibrium of the first year's Z and expected recruits."""
        if self.around is not None:
            return self.around
        transitions, mortality = in_year((transitions_of(structure, stock.rates), stock.flows.mortality), 0)
        steady = equilibrium.per_recruit(structure, transitions, mortality)
        recruits = jnp.stack([population.expected_recruits[0] for population in stock.each()]) / steady.recruits
        return _as_declared(structure, steady.scaled(structure.partition, recruits).numbers)

    def terms(self, state: State) -> Terms:
        """Return the lognormal penalty on the first year's numbers, if they have one."""
        if self.emphasis is None:
            return {}
        numbers = _as_declared(state.structure, state.stock.flows.numbers[0])
        deviation = normal.log_ratio(numbers, self.expected(state.structure, state.stock), 0.0)
        return {LABEL: normal.score(deviation, self.sd, self.emphasis)}


@part
class GammaNumbers(FirstYear):
    """Each sex has a total in the first year, which a gamma distribution spreads over sizes."""

    sizes: Static[GammaSizes]
    totals: Static[Slot]

    @classmethod
    def declare(cls, draft: Draft, keys: InitialKeys) -> Self:
        """Declare each sex's total, and the mean and SD of the sizes."""
        sizes = GammaSizes.declare(draft, "initial.sizes", keys.sizes, 0.4, 0.25, _STEADY)
        return cls(sizes, slot(_numbers(draft, keys, _guess(draft).sum(keepdims=True), [""])))

    def survivors(self, structure: Structure, values: Values, first: Rates, r0: Array) -> Array:
        """Return each sex's total times the gamma share of each size, as [group, class]."""
        shares = self.sizes.shares(structure, values)
        if len(shares) > 1:
            shares = jnp.tile(shares, (structure.partition.count("origin"), 1))
        return _spread_out(structure, first, values[self.totals] * shares)


@part
class SharesOfTotal(FirstYear):
    """The first year has a total, which the sexes, stages and classes share in proportion to their `numbers`."""

    total: Static[Slot]
    numbers: Static[Slot]

    @classmethod
    def declare(cls, draft: Draft, keys: InitialKeys) -> Self:
        """Declare the total and the relative numbers. Unless some are fixed, the first is, at 1."""
        guess, labels = _guess(draft), [f"{label:g}" for label in draft.axes.labels()]
        numbers, start = (
            _numbers(draft, keys, guess / guess[0], labels, relative=True),
            draft.guesses.recruits * draft.guesses.per_recruit.sum(),
        )
        if not any(draft.registry.entry(number).fixed for number in numbers.ravel()):
            draft.registry.fix(numbers[0, 0])
        default = Default(start, start / 1e7, start * 1e7, role="numbers", abundance_exponent=1, steady=_STEADY)
        return cls(slot(draft.registry.scalar("initial.total", keys.total, default)), slot(numbers))

    def survivors(self, structure: Structure, values: Values, first: Rates, r0: Array) -> Array:
        """Return the total times each class's share, as [group, class]."""
        numbers = values[self.numbers]
        return _spread_out(structure, first, values[self.total] * numbers / numbers.sum())


@part
class EmptySea(FirstYear):
    """The stock begins with next to nothing, and the recruits of its first years fill it."""

    def survivors(self, structure: Structure, values: Values, first: Rates, r0: Array) -> Array:
        """Return a trace of fish in each group and class, so that every logarithm is finite."""
        return jnp.full((len(structure.partition.groups), len(structure.points)), _TRACE)


@part
class EquilibriumNumbers(FirstYear):
    """The stock starts at what R0 recruits a year sustain under a fully selected `f`, with the first year's pattern."""

    f: Static[Slot]

    @classmethod
    def declare(cls, draft: Draft, keys: InitialKeys) -> Self:
        """Declare the equilibrium F, which is zero unless it is given."""
        registry, default = draft.registry, Default(0.1, 1e-6, 3.0, stage=LATE, fixed=True, steady=_STEADY)
        return cls(slot(registry.constant(0.0) if keys.f is None else registry.scalar("initial.f", keys.f, default)))

    def survivors(self, structure: Structure, values: Values, first: Rates, r0: Array) -> Array:
        """Return R0 times the fish [group, class] that the equilibrium at `f` carries over for each recruit."""
        fleet_f = first.f + 1e-12
        fully_selected = over_year(mortality_of(structure, first._replace(f=fleet_f)).f).max()
        steady = first._replace(f=values[self.f] * ratio(fleet_f, fully_selected))
        return r0 * per_recruit(structure, steady).carried_over


@part
class FishedEquilibrium(FirstYear, Scored):
    """The stock starts at what R0 recruits a year sustain while each fleet has an F of its own.

    What the fleets then land is a lognormal datum.
    """

    f: Static[Slot]  # [fleet]
    in_numbers: Floats
    catch: Floats
    sd: Floats
    offset: Floats
    weight: Floats  # each [fleet]
    on_curve: Static[bool] = False
    """Whether that fishing has lowered recruitment along the curve."""

    @classmethod
    def declare(cls, draft: Draft, keys: InitialKeys, fleets: Sequence[str]) -> Self:
        """Declare each fleet's early F, which is zero if it is not listed, and gather the equilibrium catches."""
        if keys.f:
            raise InputError("initial: `f` and `fleets` both give the fishing before the first year. Keep one.")
        for name in keys.fleets:
            require_choice(name, fleets, "initial.fleets")
        registry, default = draft.registry, Default(0.05, 1e-6, 3.0, steady=_STEADY)
        early_keys = [keys.fleets.get(name) or EarlyFishingKeys(f=Parameter(start=0.0, fixed=True)) for name in fleets]
        numbers = [
            registry.scalar(f"initial.{name}.f", fleet_keys.f, default) for name, fleet_keys in zip(fleets, early_keys)
        ]
        data = [
            (k.unit == "numbers", k.catch or 1.0, k.log_sd, k.offset, k.emphasis if k.catch else 0.0)
            for k in early_keys
        ]
        in_numbers, catch, sd, offset, weight = np.array(data, dtype=float).T
        return cls(
            f=slot(numbers),
            in_numbers=in_numbers,
            catch=catch,
            sd=sd,
            offset=offset,
            weight=weight,
            on_curve=keys.on_curve,
        )

    def recruits(self, structure: Structure, values: Values, first: Rates, r0: Array, curve: Curve) -> Array:
        """Return R0, or the recruits at which the curve settles under the early fishing. A crash leaves a few."""
        if (
            not self.on_curve
            or (steady := curve.equilibrium(self._per_recruit(structure, values, first).parents[0])) is None
        ):
            return r0
        return jnp.maximum(steady, 1e-4 * r0)

    def _per_recruit(self, structure: Structure, values: Values, first: Rates) -> Flows:
        """Return the equilibrium for one recruit a year, with each fleet at its early F."""
        return per_recruit(structure, first._replace(f=values[self.f][:, None, None]))

    def survivors(self, structure: Structure, values: Values, first: Rates, r0: Array) -> Array:
        """Return R0 times the fish that the fished equilibrium carries over for each recruit."""
        return r0 * self._per_recruit(structure, values, first).carried_over

    def terms(self, state: State) -> Terms:
        """Score each fleet's equilibrium landings against its early catch, with lognormal errors."""
        assert state.stock.first_r0 is not None
        structure, first, r0 = state.structure, in_year(state.stock.rates, 0), state.stock.first_r0
        flows = self._per_recruit(structure, state.values, first)
        fish, weight = (
            r0 * yields.landed_numbers(structure, first, flows),
            r0 * yields.landings(structure, first, flows),
        )
        landed = jnp.where(self.in_numbers > 0, fish, weight)
        error = normal.log_ratio(self.catch, jnp.where(self.weight > 0, landed, 1.0), self.offset)
        return {EARLY_CATCH: normal.score(error, self.sd, self.weight)}


def declare_first_year(
    draft: Draft, keys: InitialKeys, states: Survivors | None, fleets: Sequence[str], has_earlier: bool
) -> FirstYear:
    """Declare the first year's numbers in the form that the keys choose or imply.

    Where numbers are `states`, the first year's have a penalty only if it is asked for.
    """
    if states is not None:
        if keys.form not in (None, "free") or keys.numbers or keys.sizes or keys.f or keys.fleets or keys.total:
            raise InputError("initial: with `survival` errors, the first year's numbers are free. Keep only `sd`.")
        first = np.reshape(states.numbers.numbers, states.numbers.shape)[0]
        return FreeNumbers.of(draft, keys, first, keys.emphasis > 0 and (keys.sd or keys.around) is not None)
    if keys.on_curve and not keys.fleets:
        raise InputError("initial.on_curve: it needs the early fishing under `initial.fleets`. Add that.")
    settled = has_earlier or bool(keys.fleets)
    form = keys.form or ("equilibrium" if settled else "gamma" if draft.axes.ages is None else "free")
    if settled and form != "equilibrium":
        raise InputError('initial.form: `fleets` and `recruitment.earlier_years` need form = "equilibrium". Set it.')
    uses = {
        "numbers": ("free", "gamma", "shares"),
        "total": ("shares",),
        "sizes": ("gamma",),
        "f": ("equilibrium",),
        "around": ("free",),
    }
    for key, forms in uses.items():
        if getattr(keys, key) is not None and form not in forms:
            raise InputError(f"initial.{key}: it has no meaning for form '{form}'. Remove it, or change `form`.")
    if form == "equilibrium":
        return (
            FishedEquilibrium.declare(draft, keys, fleets) if keys.fleets else EquilibriumNumbers.declare(draft, keys)
        )
    if form in ("gamma", "shares") and draft.axes.ages is not None:
        raise InputError(f'initial.form: "{form}" is for models by size. Use "free" or "equilibrium".')
    if form in ("shares", "empty"):
        return SharesOfTotal.declare(draft, keys) if form == "shares" else EmptySea()
    return GammaNumbers.declare(draft, keys) if form == "gamma" else FreeNumbers.declare(draft, keys)


def declare_first_recruitment(draft: Draft, keys: InitialKeys, first_year: FirstYear) -> Slot | None:
    """Declare any multiplier of the recruits that sustained the first year's equilibrium."""
    if keys.recruitment is None:
        return None
    if not isinstance(first_year, EquilibriumNumbers | FishedEquilibrium):
        raise InputError('initial.recruitment: it needs form = "equilibrium". Set that, or remove it.')
    default = Default(1.0, 0.01, 100.0, stage=LATE, steady=_STEADY)
    return slot(draft.registry.scalar("initial.recruitment", keys.recruitment, default))


def _rows(draft: Draft) -> int:
    """Return how many populations, sexes and stages have first-year numbers of their own."""
    return draft.axes.n_sexes * draft.divisions.n_populations * (len(draft.divisions.stages) or 1)


def _guess(draft: Draft) -> np.ndarray:
    """Return rough numbers by class for one population, sex and stage, as starting values."""
    return draft.guesses.recruits * draft.guesses.per_recruit / _rows(draft)


def _numbers(
    draft: Draft, keys: InitialKeys, guess: np.ndarray, labels: list[str], relative: bool = False
) -> np.ndarray:
    """Declare the first year's numbers, starting at `guess`, and return their parameter numbers.

    Those are [population, sex and stage, label]. `relative` numbers are only shares of a total.
    """
    axes, rows = draft.axes, _rows(draft)
    guess = np.tile(guess, rows)
    if stages := draft.divisions.stages:
        labels = [f"{stage},{label}".rstrip(",") for stage in stages for label in labels]
    if axes.n_sexes == 2:
        labels = [f"{sex},{label}".rstrip(",") for sex in axes.sexes for label in labels]
    if populations := draft.divisions.populations:
        labels = [f"{population},{label}".rstrip(",") for population in populations for label in labels]
    default = Default(
        guess, guess / 1e7, guess * 1e7, role="numbers", abundance_exponent=0 if relative else 1, steady=_STEADY
    )
    return draft.registry.declare("initial.numbers", keys.numbers, default, labels).reshape(rows, -1)
