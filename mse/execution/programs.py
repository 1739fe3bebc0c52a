"""The compiled programs of a study: worlds in small blocks, and the loop over a chunk of them."""

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from assess.backend.arrays import Tree
from assess.backend.devices import lanes_that_fit, on_accelerator
from assess.backend.programs import Program, program
from assess.backend.runtime import on_all_cores
from assess.inference.optimise.batch import bytes_per_fit
from mse.management.estimators.refit import RefitMemory, Specimen
from mse.management.observation import Sample
from mse.management.procedure import Procedure
from mse.operating.generate import Truth, generate
from mse.operating.world import World, WorldForm
from mse.simulation import kobe
from mse.simulation.loop import closed_loop
from mse.simulation.metrics import Scoring, all_together, score

Settings = TypeVar("Settings")
WORLD_BLOCK = 5
WIDEST, WIDEST_WORLD_BLOCK = 4096, 256
"""The most replicates that an accelerator runs side by side, and the most worlds that it draws so."""
_SMALL_RUN = 100_000
TRAJECTORIES = ("biomass", "recruits", "catch", "f", "quota", "failed", "estimated_biomass", "area_biomass")
BY_NAME = {"observed": "index", "fleet_catch": "fleet", "population_biomass": "population"}
"""The trajectories that only some procedures have, each with the name of its last axis."""
_trajectories = attrgetter(*TRAJECTORIES)


class ChunkLayout(NamedTuple):
    """This says how a chunk of replicates is laid out on the hardware."""

    chunk: int
    wide: bool
    """Whether a device runs its replicates side by side under `vmap`, and not one after another."""
    devices: int

    def is_on_devices(self) -> bool:
        """Return whether one chunk takes up all of this process's devices, and not one core."""
        return self.devices > 1 or on_accelerator()


def layout_on_a_core(procedure: Procedure) -> ChunkLayout:
    """Return the layout for one CPU core.

    It runs refits one at a time, since side by side they wait for the slowest and leave the cache. A large model's
    replicate takes seconds, so it is a chunk by itself: no spare one is run, and no core waits long for another.
    """
    if procedure.refitted is None:
        return ChunkLayout(50, True, 1)
    return ChunkLayout(WORLD_BLOCK if procedure.refitted.is_small else 1, False, 1)


def layout_for(procedure: Procedure, world_form: WorldForm, replicates: int, width: int | None) -> ChunkLayout:
    """Choose the size of a chunk of replicates on this process's hardware, and whether they run side by side."""
    if width is None and not on_accelerator():
        return layout_on_a_core(procedure)
    devices = jax.local_device_count()
    width = width or lanes_that_fit(bytes_per_replicate(procedure, world_form), WIDEST)
    width = min(width, -(-replicates // devices))
    return ChunkLayout(width * devices, width > 1, devices)


def _bytes_per_year(form: WorldForm) -> int:
    """Return a generous estimate of the memory that one year of one replicate takes."""
    stock = form.stock
    return 200 * form.populations * stock.n_sexes * len(stock.points) * (stock.n_fleets + stock.n_surveys)


def bytes_per_replicate(procedure: Procedure, world_form: WorldForm) -> int:
    """Return a generous estimate of one replicate's memory, with that of any refit."""
    refit = 0 if procedure.refitted is None else bytes_per_fit(procedure.refitted)
    return world_form.years * _bytes_per_year(world_form) + refit


def world_block(truth: Truth, seed: Array, first: Array) -> World:
    """Generate the worlds of `WORLD_BLOCK` replicates, from number `first` on."""
    return lax.map(partial(generate, truth, seed), first + jnp.arange(WORLD_BLOCK))


def wide_world_block(count: int, truth: Truth, seed: Array, first: Array) -> World:
    """Generate the worlds of `count` replicates side by side, from number `first` on."""
    return jax.vmap(partial(generate, truth, seed))(first + jnp.arange(count))


def over_replicates(
    layout: ChunkLayout, function: Callable[[World, Settings], Tree], worlds: World, data: Settings
) -> Tree:
    """Apply `function` to each world, as `layout` says."""

    def on_device(device_worlds: World, data: Settings) -> Tree:
        return (
            jax.vmap(function, (0, None))(device_worlds, data)
            if layout.wide
            else lax.map(lambda world: function(world, data), device_worlds)
        )

    if layout.devices == 1:
        return on_device(worlds, data)
    mesh, split = Mesh(np.array(jax.local_devices()), ("replicate",)), PartitionSpec("replicate")
    return jax.shard_map(on_device, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False)(
        worlds, data
    )


class Outcome(NamedTuple):
    """An outcome is what is kept of each replicate."""

    metrics: Array
    below: Array
    counts: Array
    """The numbers of estimates, failures, gradients and information matrices."""
    rebuilt: Array
    quadrants: Array
    """Each year's Kobe quadrant, for all populations together."""
    trajectories: Array
    observed: Array | None  # [year, area, index]
    fleet_catch: Array | None  # [year, area, fleet]
    population_biomass: Array | None  # [year, area, population]
    kept_refit: tuple[Sample, Specimen] | None
    """The data of one area, and the refit of them that is to be examined; or None for other estimators."""


def loop_chunk(scoring: Scoring, layout: ChunkLayout, worlds: World, procedure: Procedure) -> Outcome:
    """Run and score a chunk of replicates. Metrics are reduced here, so trajectories need not be kept."""

    def run_replicate(world: World, procedure: Procedure) -> Outcome:
        last, run, refit_cost = closed_loop(world, procedure)
        kept_refits = (last.data, last.memory.specimen) if isinstance(last.memory, RefitMemory) else None
        scores, records, fleets = score(scoring, run), procedure.records, procedure.implementation
        observed = None if records is None or last.histories is None else records.simulated_indices(last.histories)
        fleet_catch = None if fleets.allocation is None and fleets.gear is None else run.fleet_catch
        by_name = observed, fleet_catch, run.population_biomass
        observed, fleet_catch, population_biomass = jax.tree.map(lambda a: a.astype(jnp.float32), by_name)
        return Outcome(
            metrics=scores.metrics,
            below=scores.below > 0,
            counts=jnp.concatenate([jnp.stack([run.assessed.sum(), run.failed.sum()]), refit_cost]),
            rebuilt=run.biomass.sum(axis=1)[None, :] >= jnp.array(scoring.rebuilding)[:, None],
            quadrants=kobe.quadrant(all_together(run))[:, 0].astype(jnp.int8),
            observed=observed,
            fleet_catch=fleet_catch,
            population_biomass=population_biomass,
            trajectories=jnp.stack(_trajectories(run)).astype(jnp.float32),
            kept_refit=jax.tree.map(lambda a: a[world.key[1] % len(a)], kept_refits),
        )

    return over_replicates(layout, run_replicate, worlds, procedure)


def is_small_run(form: WorldForm, worlds: int) -> bool:
    """Return whether so few worlds are drawn that the programs beside the loop take longer to optimise than to run."""
    return worlds * form.populations * form.years <= _SMALL_RUN


def world_program_on_a_core(truth: Truth, small_run: bool) -> Program:
    """Return the program that generates a block of a scenario's worlds, one after another."""
    return program(world_block, (), (truth, np.int64(0), np.int64(0)), brief=small_run)


def world_program(truth: Truth, small_run: bool = True) -> Program:
    """Return the program that generates a block of a scenario's worlds, side by side on an accelerator."""
    if not on_accelerator():
        return world_program_on_a_core(truth, small_run)
    years = truth.form.stock.n_years + truth.form.years + truth.form.unfished_years
    count = lanes_that_fit(years * _bytes_per_year(truth.form), WIDEST_WORLD_BLOCK)
    return program(wide_world_block, (count,), (truth, np.int64(0), np.int64(0)), brief=small_run)


def world_shapes(truth: Truth, count: int, small_run: bool = True) -> World:
    """Return the shapes and types of the arrays of `count` worlds, without generating them."""
    shapes = world_program(truth, small_run).shapes
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct((count, *a.shape[1:]), a.dtype), shapes)


def worlds_of(truth: Truth, seed: int, first: int, count: int, small_run: bool = True, threads: int = 1) -> World:
    """Generate the worlds of `count` replicates from `first` on, sharing the blocks among so many `threads`."""
    drawing, data = world_program(truth, small_run), truth.in_seed_order(seed)
    starts = np.arange(first, first + count, len(drawing.shapes.key), dtype=np.int64)
    draw = partial(drawing.compile(), jax.device_put(data) if len(starts) > 1 else data, np.int64(seed))
    blocks = on_all_cores(draw, starts, threads) if threads > 1 else map(draw, starts)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)
