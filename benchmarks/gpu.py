"""What decides speed on a GPU: python benchmarks/gpu.py [speed] [lanes] [operations]

`speed` times the whitefish loop on whatever devices JAX sees. The other two need no GPU.
"""

import re
import sys
from collections import Counter
from functools import partial
from unittest.mock import Mock, patch

import jax
import jax.numpy as jnp
import numpy as np
from common import GOM_COD
from jax.custom_batching import custom_vmap

import assess
import mse
from assess.backend import arrays, lanes
from assess.backend.machines import TRACED
from assess.dynamics import equilibrium
from assess.inference.optimise import descent, solve
from assess.model import population
from assess.model.objective import objective
from mse.execution.programs import loop_chunk, worlds_of
from mse.execution.tasks import batches_of
from mse.study.loading import load_study
from mse.study.plan import plan

STUDY, SCENARIO, PROCEDURE = "whitefish-mixing", "shared-medium-high", "A55"
LANES = 256
_FREE = ("parameter", "constant", "tuple", "get-tuple-element", "bitcast")


def speed() -> None:
    devices = jax.local_devices()
    print(f"{len(devices)} x {devices[0].device_kind}")
    for width in (None,) if jax.default_backend() == "cpu" else (256, 1024, None):
        replicates = 1000 if jax.default_backend() == "cpu" else len(devices) * (width or 4096)
        s = mse.run(STUDY, scenarios=[SCENARIO], procedures=[PROCEDURE], replicates=replicates, width=width).summary
        print(
            f"width {width or 'by default'}: {1e3 * s['loop_seconds'] / s['assessments']:.4f} ms a refit, after "
            f"{s['compile_seconds']:.0f} s of compiling. Of {s['assessments']:,}, {s['failed_assessments']} failed.",
            flush=True,
        )


def _counting(seen: Counter, name: str):
    """A function of a traced array that counts, as the program runs, its calls and the lanes in them."""
    count = custom_vmap(lambda x: x)

    @count.def_vmap
    def _(size, mapped, x):
        jax.debug.callback(lambda: seen.update({f"{name} steps": 1, name: size}))
        return x, mapped[0]

    return count


def _lane_use(study: object, scenario: str, procedure: str, fewest: int) -> str:
    batch, seen = batches_of(plan(load_study(study), [scenario], [procedure]), LANES, LANES)[0], Counter()
    gradient, matrix, information = _counting(seen, "gradients"), _counting(seen, "matrices"), solve.information
    with (
        patch.object(lanes, "FEWEST_LANES", fewest),
        patch.object(TRACED, "repeated", lambda evaluate: lambda x, memory: evaluate(gradient(x), memory)),
        patch.object(solve, "information", lambda parts, x: information(parts, matrix(x))),
    ):
        loop = jax.jit(partial(loop_chunk, batch.scoring, batch.layout))
        refits, _, needed, _ = np.sum(loop(worlds_of(batch.truth, 0, 0, LANES), batch.procedures[0]).counts, axis=0)
    jax.effects_barrier()
    return (
        f"{needed / seen['gradients']:.0%} of the gradients computed are needed, and "
        f"{seen['matrices'] / refits:.2f} information matrices are computed, in "
        f"{seen['gradients steps'] * LANES / refits:.0f} steps, for each refit"
    )


def useful_lanes() -> None:
    for name, chosen in {"whitefish": (STUDY, SCENARIO, PROCEDURE), "gom_cod": (None, "base", "F40")}.items():
        if chosen[0] is None and not GOM_COD.exists():
            continue
        study = chosen[0] or assess.fit(GOM_COD)
        for label, fewest in (("whole", LANES + 1), ("narrowing", lanes.FEWEST_LANES)):
            print(f"{name}, {LANES} lanes, {label}: {_lane_use(study, *chosen[1:], fewest)}", flush=True)


def _launches(text: str) -> int:
    """The kernels that a compiled program runs. A loop of unknown length counts once."""
    bodies = dict(re.findall(r"(?ms)^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text))

    def count(name: str) -> int:
        total = 0
        for line in bodies[name].splitlines():
            kind = re.search(r" ([a-z][a-z-]*)\(", line.partition(" = ")[2])[1]
            inner = re.findall(r"(?:body|condition|to_apply)=%([\w.-]+)", line) if kind in ("while", "call") else []
            trips = re.search(r'known_trip_count":\{"n":"(\d+)', line)
            total += sum(map(count, inner)) * (int(trips[1]) if trips else 1) if inner else kind not in _FREE
        return total

    return count(re.search(r"(?m)^ENTRY %(\S+)", text)[1])


def operations() -> None:
    """In one step of BFGS under `vmap`. On a CPU, its own compiler stands in for a GPU's."""
    models = {"whitefish": plan(load_study(STUDY), [SCENARIO], [PROCEDURE]).estimators[0]}
    for name, model in (models | ({"gom_cod": assess.load(GOM_COD)} if GOM_COD.exists() else {})).items():
        declared, counts = model.parts.declared, []

        def run(parts, x):
            box = descent.Box(parts.declared.lower, parts.declared.upper, parts.declared.unit)
            evaluate = lambda x, _: (*jax.value_and_grad(objective, 1)(parts, x), None)  # noqa: E731
            return descent.descend(evaluate, box, x, None, jnp.eye(len(x)), 1e-6).x

        for steps in (1, arrays.UNROLLED):
            unrolling = Mock(return_value=steps)
            with patch.object(population, "unrolling", unrolling), patch.object(equilibrium, "unrolling", unrolling):
                wide = jax.jit(jax.vmap(partial(run), (None, 0))).lower(model.parts, np.tile(declared.start, (64, 1)))
            counts.append(_launches(wide.compile().as_text()))
        print(f"{name}: {counts[0]} kernels a step with the years in a loop, and {counts[1]} with them in line")


if __name__ == "__main__":
    for word, benchmark in {"speed": speed, "lanes": useful_lanes, "operations": operations}.items():
        if word in sys.argv[1:] or len(sys.argv) == 1:
            benchmark()
