"""Everything that is known of a year before the numbers of fish are.

Each array has the year first. An axis of length 1 stands for every year, sex or class.
Where a sex has several morphs, the axis of sexes is one of morphs.
"""

from typing import NamedTuple

from jax import Array

from assess.dynamics.structure import Structure
from assess.model.lengths.by_length import ByLength


class Strengths(NamedTuple):
    """This is what an index of recruitment deviations or of depletion needs of the stock. Each array is [year]."""

    deviation: Array
    bias: Array
    """What the bias correction takes from a deviation, at its full strength."""
    unfished_ssb: Array


class Measurement(NamedTuple):
    """These are the yearly parameters of the observation model, such as catchability, variance and ageing error."""

    catchability: Array  # [year, series]
    variance: Array  # [year, series], the part of each total's log-scale variance that a parameter gives
    index_shapes: tuple[tuple[Array, ...], ...]  # for each kind of index, its parameters as [year, series]
    dispersion: tuple[Array, ...]  # for each composition group [year, series]
    ageing: Array | None  # [year, true age, read age]
    size_at_age: Array | None  # [year, age, size bin]
    power: Array | None  # [year, series], to which each amount is raised before catchability multiplies it
    variance_power: Array | None  # [year, series]: see `total_sd`. It is 0 where the SD is steady
    correlations: tuple[Array | None, ...]  # for each series at age [1, class, class]
    added_sd: Array | None = None  # [year, series], which is added to each total's SD, and not to its variance
    year_classes: Strengths | None = None
    lengths: ByLength | None = None


class SeasonsAndAreas(NamedTuple):
    """These shares spread the fishing and the fish over a stock's seasons and groups. One season and area need none."""

    f_shares: Array | None = None  # [year, fleet, season]
    """The share of each fleet's yearly F that falls in each season. None spreads it evenly through the year."""
    gear_areas: Array | None = None  # [year, gear, area]
    """1 for the areas in which each gear works. None puts every gear in every area."""
    recruit_shares: Array | None = None  # [year, group]
    """Each group's share of the recruits of its population and sex. None gives the groups of a sex as many each."""
    movement: tuple[Array, ...] = ()  # each [year, from group, to group, class]
    """The shares of the fish that each `Move` event of the calendar takes to another area or sex."""
    steady_movement: tuple[Array, ...] | None = None
    """Those of an equilibrium, if they differ."""
    population_shares: Array | None = None  # [year, population]
    """Each population's share of R0, where there are several. Amounts for each recruit are for recruits so mixed."""
    m_shares: Array | None = None  # [year, season, morph, class]
    """The share of the year's M that falls in each season. None spreads it evenly through the year."""
    moulting: Array | None = None  # [year, sex, class]
    maturing: Array | None = None  # [year, sex, class after the moult]
    """The share of each class that moults, and of those the share that matures, where the model has them."""


class Rates(NamedTuple):
    """Rates are the biology, the fishery and the measurement of each year."""

    m: Array  # [year, sex, class]
    f: Array  # [year, fleet, sex, 1]
    selectivity: Array  # [year, gear, sex, class]: the fleets, then the surveys with a curve of their own
    retention: Array | None  # [year, fleet, sex, class], or None where every fish is kept
    discard_mortality: Array | None  # as `retention`
    weights: Array  # [year, table, sex, class]
    maturity: Array  # [year, sex, class]
    fecundity: Array  # [year, sex, class], for each mature fish; zero for a sex that does not count
    f_before_spawning: Array  # [year, sex, class]
    m_before_spawning: Array  # [year, sex, class]
    transition: Array | None  # [year, sex, from, to], or None for ageing by one year
    entry: Array  # [year, sex, class], the share of recruits
    seasons_and_areas: SeasonsAndAreas
    measurement: Measurement


def for_each_morph(structure: Structure, rates: Rates) -> Rates:
    """Return `rates` by sex with each morph given those of its sex. Rates that go by morph already are left alone."""
    if (morphs := structure.partition.morphs).is_only_by("sex"):
        return rates
    others = ("transition", "seasons_and_areas", "measurement")
    by_sex = {name: rate for name, rate in rates._asdict().items() if name not in others and rate is not None}
    spread = {name: morphs.spread("sex", rate) for name, rate in by_sex.items() if rate.shape[-2] == structure.n_sexes}
    return Rates._make((rates._asdict() | spread).values())


def fishing(structure: Structure, rates: Rates) -> tuple[Array, Array, Array]:
    """Return the yearly rates of capture, landing and death by fishing, each as [..., fleet, sex, class]."""
    caught = rates.f * rates.selectivity[..., : structure.n_fleets, :, :]
    if rates.retention is None or rates.discard_mortality is None:
        return caught, caught, caught
    landed = caught * rates.retention
    return caught, landed, landed + (caught - landed) * rates.discard_mortality
