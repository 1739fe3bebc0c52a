"""yearclass beside TMB on the whitefish assessment: python benchmarks/versus_tmb.py [REPLICATES]

Needs R with TMB (Debian: r-cran-tmb). yearclass is timed over its whole loop, operating model included.
TMB is timed on fits alone: -O3, one reused tape, the loop's own warm starts, a process for each core,
and the fastest of three ways to call nlminb. Bounds make it much slower, so two of them leave bounds out.
"""

import sys
import tempfile

import jax
import numpy as np
from tmb import beside_tmb, loop_timer, require_tmb

from assess.backend.programs import compiled
from assess.model.objective import objective
from mse.execution.replay import replay
from mse.management.estimators.refit import Refit, RefitMemory
from mse.management.observation import Sample

SCENARIO, PROCEDURE, REPLAYED = "shared-medium-high", "A55", 5


@compiled(0)
def refit_once(estimator: Refit, data: Sample, memory: RefitMemory, t: int) -> tuple:
    parts = estimator.window(data, t)[0]
    after = estimator.refit(parts, memory, t)[1]
    return (
        parts.observed,
        estimator.warm_start(parts, memory, t),
        objective(parts, after.sources[: len(parts.declared.start)]),
        after,
    )


def data_sets() -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The full windows that the loop fitted, its warm starts, its objectives and the bounds."""
    rows = []
    for replicate in range(REPLAYED):
        run = replay("whitefish-mixing", SCENARIO, PROCEDURE, replicate)
        estimator = run.procedure.estimator
        for area in range(run.world.form.populations):
            data, memory = jax.tree.map(lambda a, area=area: a[area], (run.state.data, run.state.memory))
            memory = memory._replace(sources=estimator.sources, warm=estimator.warm)
            for count, t in enumerate(np.flatnonzero(run.procedure.assessed)):
                seen, start, value, memory = refit_once(estimator, data, memory, t)
                counts = seen.proportions[0] * seen.sizes[0][..., None]
                if count:
                    rows.append((np.concatenate([np.log(seen.totals.T).ravel(), counts.ravel()]), start, value))
    declared = estimator.parts.declared
    return *map(np.array, zip(*rows)), np.array([declared.lower, declared.upper])


def main() -> None:
    require_tmb()
    replicates = sys.argv[1] if len(sys.argv) > 1 else 1000
    observed, starts, ours, bounds = data_sets()
    tables = {"data": observed, "starts": starts, "bounds": bounds}
    chosen = "whitefish-mixing", "--scenario", SCENARIO, "--procedure", PROCEDURE, "--replicates", replicates
    with tempfile.TemporaryDirectory() as cache:
        loops = {"yearclass": loop_timer("yearclass", *chosen, cache=cache)}
        beside_tmb("whitefish", tables, ("gradient", "hessian", "hessian,bounds"), ours, loops)


if __name__ == "__main__":
    main()
