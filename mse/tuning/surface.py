"""A procedure's mean metrics as a function of its rule's parameters, on fixed random numbers."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from assess.programs import program
from assess.runtime import on_all_cores
from mse.execution.programs import Layout, layout_for, loop_chunk, over_replicates, worlds_of
from mse.loop import closed_loop
from mse.management.procedure import ProcedureForm
from mse.metrics import Scoring, score
from mse.operating.world import World, WorldForm
from mse.plan import Plan


class Point(NamedTuple):
    """Means over replicates, by metric."""

    values: np.ndarray
    smooth: np.ndarray
    """The same with risk smoothed."""
    slopes: np.ndarray
    """[metric, parameter]: the derivatives of `smooth`."""


def _with(data: dict[str, Any], names: tuple[str, ...], values: Any) -> dict[str, Any]:
    """A procedure's settings with these values of its rule's parameters or limits."""
    changes = {name: values[i] for i, name in enumerate(names)}
    return data | {
        part: {name: changes.get(name, old) for name, old in data[part].items()} for part in ("parameters", "limits")
    }


def _slopes(
    world_form: WorldForm,
    form: ProcedureForm,
    scoring: Scoring,
    layout: Layout,
    names: tuple[str, ...],
    worlds: World,
    settings: tuple,
) -> Point:
    def one(world: World, settings: tuple) -> Point:
        def metrics(values: Array) -> tuple[Array, tuple[Array, Array]]:
            record = closed_loop(world_form, form, world, _with(settings[0], names, values))[1]
            smooth = score(scoring, record, world.unfished, smooth=True)[0]
            return smooth, (score(scoring, record, world.unfished)[0], smooth)

        slopes, (exact, smooth) = jax.jacfwd(metrics, has_aux=True)(settings[1])
        return Point(exact, smooth, slopes)

    return over_replicates(layout, one, worlds, settings)


class Surface:
    """The search uses the first `replicates` replicates, and `fresh` uses as many that follow them."""

    def __init__(self, plan: Plan, names: tuple[str, ...], replicates: int, seed: int) -> None:
        (scenario, self._scenario), self._names, self._replicates = (
            next(iter(plan.scenarios.items())),
            names,
            replicates,
        )
        self._form, self._data = plan.managed[scenario, plan.procedures[0]]
        self._scoring, self._seed = plan.scoring[scenario], seed
        self._layout = layout_for(self._form, self._scenario.form, replicates, None)
        self._search, self._fresh = self._worlds(0), self._worlds(replicates)
        self.evaluations = 0

    def _worlds(self, first: int) -> list[World]:
        form, data, chunk = self._scenario.form, self._scenario.data, self._layout.chunk
        return on_all_cores(
            lambda start: worlds_of(form, data, self._seed, start, chunk), range(first, first + self._replicates, chunk)
        )

    def _run(self, function: Any, static: tuple, chunks: list[World], settings: Any) -> Any:
        run = program(function, static, (chunks[0], settings)).compile()
        results = on_all_cores(lambda worlds: jax.device_get(run(worlds, settings)), chunks)
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: self._replicates], *results)

    def at(self, values: np.ndarray) -> Point:
        """The means and their derivatives, through the catch solver and through any refits."""
        self.evaluations += 1
        static = (self._scenario.form, replace(self._form, smooth=True), self._scoring, self._layout, self._names)
        point = self._run(_slopes, static, self._search, (self._data, np.asarray(values, dtype=float)))
        # A replicate whose derivative overflowed has no say in the direction.
        slopes = np.where(np.isfinite(point.slopes), point.slopes, 0.0)
        return Point(point.values.mean(axis=0), point.smooth.mean(axis=0), slopes.mean(axis=0))

    def fresh(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The exact metrics [replicate, metric] on fresh replicates, and the counts of refits and failures."""
        static = self._scenario.form, self._form, self._scoring, self._layout
        result = self._run(
            loop_chunk, static, self._fresh, _with(self._data, self._names, np.asarray(values, dtype=float))
        )
        return result["metrics"][:, 0], result["counts"][:, :2].sum(axis=0) * (self._form.refit is not None)
