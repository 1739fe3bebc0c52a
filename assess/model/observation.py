"""What the data should be, given the fish, and random data with the same errors that are scored."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import TINY, take
from assess.likelihoods import compositions, normal
from assess.model import year
from assess.model.rates import Lasting, Rates, fishing
from assess.model.structure import ONES, PARTS, Coverage, Observations, Stream, Structure
from assess.processes.mortality import survival


class Predictions(NamedTuple):
    """Expected data, laid out as in `Observations`."""

    totals: Array
    proportions: tuple[Array, ...]


def predict(
    structure: Structure, constants: dict[str, Any], coverage: Coverage, rates: Rates, lasting: Lasting, numbers: Array
) -> Predictions:
    """Predictions for `numbers` [year, sex, class]. The closed loop passes areas in place of years."""
    parts = _parts(structure, constants, rates, numbers)
    columns = []
    # Joining the parts only after they are summed keeps XLA's loops simple enough to vectorise.
    for part in PARTS:
        if own := [i for i, stream in enumerate(structure.totals) if stream.part == part]:
            seen = _streams([structure.totals[i] for i in own], parts, rates) * take(coverage.totals, own, axis=1)
            columns.append(seen.sum(axis=year.CLASSES))
    if structure.efforts:
        intensity = take(rates.f, structure.efforts, axis=1).mean(axis=year.CLASSES)
        columns.append(jnp.broadcast_to(intensity, (len(numbers), intensity.shape[1])))
    totals = jnp.concatenate(columns, axis=1)
    power = np.repeat([1, -1], [len(structure.totals), len(structure.efforts)])[None]
    totals = totals * jnp.where(power > 0, rates.catchability, 1 / rates.catchability)

    proportions = []
    for group, inside, pooling in zip(structure.compositions, coverage.bins, coverage.pooling):
        fish = _streams(group.streams, parts, rates)
        if not group.by_sex:
            fish = fish.sum(axis=2, keepdims=True)
        if group.conversion:
            fish = fish @ lasting.conversions[group.conversion]
        if pooling is not None:
            fish = jnp.einsum("yjsc,jcb->yjsb", fish, pooling[0]) if len(pooling) == 1 else fish @ pooling
        fish = fish.reshape(*fish.shape[:2], -1) * inside
        proportions.append(fish * (1 / (fish.sum(axis=-1, keepdims=True) + TINY)) + compositions.FLOOR)
    return Predictions(totals, tuple(proportions))


def _parts(structure: Structure, constants: dict[str, Any], rates: Rates, numbers: Array) -> dict[str, Array]:
    """The fish landed, discarded dead, caught, and available to each survey, as [year, gear, sex, class]."""
    caught, landed, dead = fishing(structure, rates)
    f = jnp.broadcast_to(dead.sum(axis=1), numbers.shape)
    exposed = (numbers * year.catchable(structure, f, rates.m))[:, None]
    parts = {"landed": landed * exposed, "discarded": (dead - landed) * exposed, "total": caught * exposed}
    if any(stream.part == "ssb" for stream in structure.totals):
        parts["ssb"] = (numbers * year.spawning_output(structure, rates, f))[:, None]
    if structure.survey_curves:
        time = constants["survey_time"][None, :, None, None]
        alive = numbers[:, None] * survival(f[:, None], rates.m[:, None], year.f_elapsed(structure, time), time)
        if any(structure.survey_average):
            alive = jnp.where(np.array(structure.survey_average)[None, :, None, None], exposed, alive)
        selected = take(rates.selectivity, structure.survey_curves, axis=1)
        if any(structure.survey_retained) and rates.retention is not None:
            retained = np.array(structure.survey_retained)
            kept = take(rates.retention, np.array(structure.survey_curves) * retained, axis=1)
            selected = selected * jnp.where(retained[None, :, None, None], kept, 1.0)
        parts["survey"] = selected * alive
    return parts


def _streams(streams: Sequence[Stream], parts: dict[str, Array], rates: Rates) -> Array:
    """The fish behind series of one part, each in its own unit, as [year, series, sex, class]."""
    fish = take(parts[streams[0].part], [stream.gear for stream in streams], axis=1)
    tables = [stream.weight for stream in streams]
    return fish if set(tables) == {ONES} else fish * take(rates.weights, tables, axis=1)


def total_sd(observed: Observations, lasting: Lasting) -> Array:
    """The log-scale SD of each total [year, series]: the data's own, and any that a parameter adds."""
    return jnp.sqrt(observed.sd**2 + observed.added * lasting.variance[None])


def sampling_sd(observed: Observations, lasting: Lasting) -> Array:
    """The SD that a total's likelihood implies: an emphasis acts as a multiplier of precision."""
    return total_sd(observed, lasting) / jnp.sqrt(jnp.where(observed.weight > 0, observed.weight, 1.0))


def simulate(
    key: Array,
    structure: Structure,
    predicted: Predictions,
    plan: Observations,
    lasting: Lasting,
    most_fish: tuple[int, ...],
) -> Observations:
    """Random data with the SDs and sample sizes of `plan`. `most_fish` bounds each group's sample size."""
    totals = normal.simulate(jax.random.fold_in(key, 0), predicted.totals, sampling_sd(plan, lasting))
    proportions = []
    for number, group in enumerate(structure.compositions):
        expected, size = predicted.proportions[number], plan.sizes[number]
        keys = jax.random.split(jax.random.fold_in(key, number + 1), size.shape)

        def draw(key: Array, p: Array, n: Array, dispersion: Array, g: Any = group, k: int = number) -> Array:
            return g.distribution.simulate(key, p, jnp.maximum(n, 1.0), dispersion, most_fish[k])

        drawn = jax.vmap(jax.vmap(draw), (0, 0, 0, None))(keys, expected, size, lasting.dispersion[number])
        proportions.append(jnp.where(expected > 10 * compositions.FLOOR, drawn, 0.0))
    return plan._replace(totals=totals, proportions=tuple(proportions))


def most_fish(observed: Observations) -> tuple[int, ...]:
    """The static bound on each group's sample size that `simulate` needs."""
    return tuple(max(int(np.ceil(np.max(size))), 1) for size in observed.sizes)
