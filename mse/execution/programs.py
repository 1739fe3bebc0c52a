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
from assess.backend.programs import Program, program
from mse.management.estimators.refit import RefitMemory, Specimen
from mse.management.observation import Sample
from mse.management.procedure import Procedure
from mse.operating.generate import Truth, generate
from mse.operating.world import World, WorldForm
from mse.simulation.loop import closed_loop
from mse.simulation.metrics import Scoring, score

Settings = TypeVar("Settings")
WORLD_BLOCK = 5
_SMALL_RUN = 100_000
TRAJECTORIES = ("biomass", "recruits", "catch", "f", "quota", "failed", "estimated_biomass", "area_biomass")
_trajectories = attrgetter(*TRAJECTORIES)


class ChunkLayout(NamedTuple):
    """This says how a chunk of replicates is laid out on the hardware."""

    chunk: int
    wide: bool
    """Whether a device runs its replicates side by side under `vmap`, and not one after another."""
    devices: int


def layout_for(procedure: Procedure, world_form: WorldForm, replicates: int, width: int | None) -> ChunkLayout:
    """Choose the size of a chunk of replicates, and whether they run side by side.

    A CPU core runs refits one at a time, since side by side they wait for the slowest and leave the cache.
    """
    devices = jax.local_device_count()
    if width is None and jax.default_backend() != "cpu":
        free = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 4e9)
        width = int(np.clip(free / 4 / bytes_per_replicate(procedure, world_form), 1, 4096))
    if width is None:
        return ChunkLayout(50, True, 1) if procedure.refitted is None else ChunkLayout(WORLD_BLOCK, False, 1)
    width = min(width, -(-replicates // devices))
    return ChunkLayout(width * devices, width > 1, devices)


def bytes_per_replicate(procedure: Procedure, world_form: WorldForm) -> int:
    """Return a generous estimate of one replicate's memory.

    A refit's largest arrays are the tangents of its information matrix.
    """
    stock = world_form.stock
    size = (
        200
        * world_form.years
        * world_form.populations
        * stock.n_sexes
        * len(stock.points)
        * (stock.n_fleets + stock.n_surveys)
    )
    if procedure.refitted is not None:
        refitted, free = procedure.refitted.structure, len(procedure.refitted.declared.start)
        gears = refitted.n_fleets + refitted.n_surveys
        size += 8 * free * (10 * free + 20 * refitted.n_years * refitted.n_sexes * len(refitted.points) * gears)
    return size


def world_block(truth: Truth, seed: Array, first: Array) -> World:
    """Generate the worlds of `WORLD_BLOCK` replicates, from number `first` on."""
    return lax.map(partial(generate, truth, seed), first + jnp.arange(WORLD_BLOCK))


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
    trajectories: Array
    kept_refit: tuple[Sample, Specimen] | None
    """The data of one area, and the refit of them that is to be examined; or None for other estimators."""


def loop_chunk(scoring: Scoring, layout: ChunkLayout, worlds: World, procedure: Procedure) -> Outcome:
    """Run and score a chunk of replicates. Metrics are reduced here, so trajectories need not be kept."""

    def run_replicate(world: World, procedure: Procedure) -> Outcome:
        last, run, refit_cost = closed_loop(world, procedure)
        kept_refits = (last.data, last.memory.specimen) if isinstance(last.memory, RefitMemory) else None
        scores = score(scoring, run)
        return Outcome(
            metrics=scores.metrics,
            below=scores.below > 0,
            counts=jnp.concatenate([jnp.stack([run.assessed.sum(), run.failed.sum()]), refit_cost]),
            rebuilt=run.biomass.sum(axis=1)[None, :] >= jnp.array(scoring.rebuilding)[:, None],
            trajectories=jnp.stack(_trajectories(run)).astype(jnp.float32),
            kept_refit=jax.tree.map(lambda a: a[world.key[1] % len(a)], kept_refits),
        )

    return over_replicates(layout, run_replicate, worlds, procedure)


def is_small_run(form: WorldForm, worlds: int) -> bool:
    """Return whether so few worlds are drawn that the programs beside the loop take longer to optimise than to run."""
    return worlds * form.populations * form.years <= _SMALL_RUN


def world_program(truth: Truth, small_run: bool = True) -> Program:
    """Return the program that generates a block of a scenario's worlds."""
    return program(world_block, (), (truth, np.int64(0), np.int64(0)), brief=small_run)


def world_shapes(truth: Truth, count: int, small_run: bool = True) -> World:
    """Return the shapes and types of the arrays of `count` worlds, without generating them."""
    shapes = world_program(truth, small_run).shapes
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct((count, *a.shape[1:]), a.dtype), shapes)


def worlds_of(truth: Truth, seed: int, first: int, count: int, small_run: bool = True) -> World:
    """Generate the worlds of `count` replicates from `first` on."""
    run, data = world_program(truth, small_run).compile(), truth.in_seed_order(seed)
    data = jax.device_put(data) if count > WORLD_BLOCK else data
    blocks = [run(data, np.int64(seed), np.int64(start)) for start in range(first, first + count, WORLD_BLOCK)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)
