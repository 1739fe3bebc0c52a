"""The compiled programs of a study: worlds in small blocks, and the loop over a chunk of them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from assess.programs import Program, program
from mse.loop import closed_loop
from mse.management.procedure import ProcedureForm
from mse.metrics import Scoring, score
from mse.operating.generate import generate, in_seed_order
from mse.operating.world import World, WorldForm

WORLD_BLOCK = 5
TRAJECTORIES = ("biomass", "recruits", "catch", "f", "quota", "failed", "estimated_biomass", "area_biomass")


class Layout(NamedTuple):
    """How a chunk of replicates is laid out on the hardware."""

    chunk: int
    wide: bool
    """Whether a device runs its replicates side by side under `vmap`, and not one after another."""
    devices: int


def layout_for(form: ProcedureForm, world_form: WorldForm, replicates: int, width: int | None) -> Layout:
    """A CPU core runs refits one at a time, since side by side they wait for the slowest and leave the cache."""
    devices = jax.local_device_count()
    if width is None and jax.default_backend() != "cpu":
        free = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", 4e9)
        width = int(np.clip(free / 4 / bytes_per_replicate(form, world_form), 1, 4096))
    if width is None:
        return Layout(50, True, 1) if form.refit is None else Layout(WORLD_BLOCK, False, 1)
    width = min(width, -(-replicates // devices))
    return Layout(width * devices, width > 1, devices)


def bytes_per_replicate(form: ProcedureForm, world_form: WorldForm) -> int:
    """A generous estimate. A refit's largest arrays are the tangents of its information matrix."""
    stock = world_form.stock
    size = (
        200
        * world_form.years
        * world_form.populations
        * stock.n_sexes
        * len(stock.points)
        * (stock.n_fleets + len(stock.survey_curves))
    )
    if form.refit is not None:
        own = form.refit.structure
        gears = own.n_fleets + len(own.survey_curves)
        size += 8 * len(own.logged) * (10 * len(own.logged) + 20 * own.n_years * own.n_sexes * len(own.points) * gears)
    return size


def world_block(form: WorldForm, data: Any, seed: Any, first: Any) -> World:
    return lax.map(partial(generate, form, data, seed), first + jnp.arange(WORLD_BLOCK))


def over_replicates(layout: Layout, function: Callable[[World, Any], Any], worlds: World, data: Any) -> Any:
    """Apply `function` to each world, as `layout` says."""

    def on_device(own: World, data: Any) -> Any:
        return (
            jax.vmap(function, (0, None))(own, data)
            if layout.wide
            else lax.map(lambda world: function(world, data), own)
        )

    if layout.devices == 1:
        return on_device(worlds, data)
    mesh, split = Mesh(np.array(jax.local_devices()), ("replicate",)), PartitionSpec("replicate")
    return jax.shard_map(on_device, mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False)(
        worlds, data
    )


def loop_chunk(
    world_form: WorldForm, form: ProcedureForm, scoring: Scoring, layout: Layout, worlds: World, data: Any
) -> dict[str, Any]:
    """Run and score a chunk of replicates. Metrics are reduced here, so trajectories need not be kept."""

    def one(world: World, data: Any) -> dict[str, Any]:
        record = closed_loop(world_form, form, world, data)[1]
        scores = score(scoring, record, world.benchmarks)
        return {
            "metrics": scores.metrics,
            "below": scores.below > 0,
            "counts": jnp.concatenate(
                [jnp.stack([record.assessed.sum(), record.failed.sum()]), record.evaluations.sum(axis=(0, 1))]
            ),
            "rebuilt": record.biomass.sum(axis=1)[None, :] >= jnp.array(scoring.rebuilding)[:, None],
            "trajectories": jnp.stack([getattr(record, name) for name in TRAJECTORIES]).astype(jnp.float32),
        }

    return over_replicates(layout, one, worlds, data)


def world_program(form: WorldForm, data: Any) -> Program:
    return program(world_block, (form,), (data, np.int64(0), np.int64(0)))


def world_shapes(form: WorldForm, data: Any, count: int) -> World:
    return jax.tree.map(
        lambda a: jax.ShapeDtypeStruct((count, *a.shape[1:]), a.dtype), world_program(form, data).shapes
    )


def worlds_of(form: WorldForm, data: Any, seed: int, first: int, count: int) -> World:
    """The worlds of `count` replicates from `first` on."""
    run, data = world_program(form, data).compile(), jax.device_put(in_seed_order(data, seed))
    blocks = [run(data, np.int64(seed), np.int64(start)) for start in range(first, first + count, WORLD_BLOCK)]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)
