"""State-space refits of North Sea cod, beside TMB: python benchmarks/state_space.py [REPLICATES]

yearclass is timed over its whole loop, operating model included. TMB is timed on fits alone, as in versus_tmb.py:
-O3, reused tapes, the loop's own warm starts for parameters and states, a process for each core, and three ways to
call nlminb. The last two are given the curvature that the loop starts from: its diagonal, or all of it.
"One kernel" is yearclass with the setting for very long studies in docs/scaling.md.
"""

import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np
from common import NSCOD, NSCOD_STUDY, command
from tmb import beside_tmb, loop_timer, require_tmb

import assess
from assess.backend.cpu_code import repeated
from assess.backend.programs import compiled
from assess.formats.model_file.models import model_of
from assess.inference.laplace.marginal import Laplace
from assess.inference.optimise.solve import Carried, refit
from assess.model.spec.other_years import over_years
from mse.execution.replay import replay
from mse.management.estimators.refit import Refit, RefitMemory
from mse.management.observation import Sample

REPLAYED = 3
ONE_KERNEL = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=100000000"


@compiled(0)
def refit_once(estimator: Refit, data: Sample, memory: RefitMemory, t: int) -> tuple:
    parts = estimator.window(data, t)[0]
    warm = estimator.warm_start(parts, memory, t)
    solution, curvature = refit(parts, warm, True, memory.curvature)
    sources = memory.sources.at[: len(warm)].set(solution.x)
    return parts, warm, solution.objective, memory._replace(sources=sources, curvature=curvature)


def data_sets(study: Path) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The data and warm starts of each refit that has new data, as nscod.R reads them; and the loop's objectives."""
    rows, objectives = [], []
    for replicate in range(REPLAYED):
        run = replay(study, "base", "ices", replicate)
        estimator = run.procedure.estimator
        data, memory = jax.tree.map(lambda a: a[0], (run.state.data, run.state.memory))
        memory = memory._replace(sources=estimator.sources, curvature=Carried(estimator.curvature))
        for t in range(len(run.procedure.assessed)):
            parts, warm, objective, memory = refit_once(estimator, data, memory, t)
            layout, seen = parts.parameters.layout, parts.observed
            numbers = [layout.of(parts.year_classes.deviations)[:, None], layout.of(parts.survivors.numbers)[:, 0]]
            fixed = np.where(layout.among_free(layout.correlations), np.arctanh(warm.clip(-0.999999, 0.999999)), warm)
            row = {
                "years": parts.timeline.last + 1,
                "observed": np.log(np.where(seen.weight > 0, seen.totals, 1.0)),
                "weight": seen.weight * parts.timeline.active[:, None],
                "fished": parts.fleets.fished,
                "fixed": fixed[layout.fixed_effects],
                "log_n": warm[np.hstack(numbers)],
                "log_f": warm[layout.of(parts.fleets.at_age[0].f)],
            }
            rows, objectives = rows + [row] * (t > 0), objectives + [objective] * (t > 0)
    tables = {name: np.array([np.ravel(row[name]) for row in rows]) for name in rows[0]}
    return tables | {"m": estimator.parts.mortality.table[:, 0], "inverse": estimator.curvature}, np.array(objectives)


@compiled(0)
def gradients(parts, x, count: int):
    laplace, (fixed, random) = Laplace.of(parts), parts.parameters.layout.split(x)

    def one(i, state):
        found = repeated(laplace)(fixed + 1e-3 * (i % 2), state[0])
        return found.mode, state[1] + found.gradient

    return jax.lax.fori_loop(0, count, one, (laplace.start(random), 0 * fixed))[1]


def cost_by_years(fit: assess.Fit) -> None:
    """A marginal gradient of the stock, and of one with its 53 years repeated ten times."""
    first, count = fit.model.axes.years[0], fit.model.structure.n_years
    for times in (1, 10):
        model = model_of(over_years(fit.model.spec, first, first + times * count - 1), open_ended=True)
        observed = jax.tree.map(lambda a, n=times: np.tile(a, (n, 1)), fit.model.parts.observed)
        parts = type(model.parts)(**vars(model.parts) | {"observed": observed})
        x = model.vector(dict(zip(fit.model.names, fit.dataset["estimate"].values)))
        seconds = []
        for calls in (1, 20, 220):
            started = time.perf_counter()
            assert np.isfinite(gradients(parts, x, calls)).all()
            seconds.append(time.perf_counter() - started)
        print(f"{times * count} years: {5 * (seconds[2] - seconds[1]):.2f} ms a gradient")


def main() -> None:
    require_tmb()
    with tempfile.TemporaryDirectory() as folder:
        cache, study = str(Path(folder) / "cache"), Path(folder) / "study.toml"
        for state in ("cold", "cached"):
            print(f"fit, {state}: {command('fit', NSCOD, '--no-report', cache=cache)['seconds']:.1f} s")
        fit = assess.fit(NSCOD)
        fit.save(Path(folder) / "fit", report=False)
        study.write_text(NSCOD_STUDY)
        tables, ours = data_sets(study)
        chosen = study, "--replicates", sys.argv[1] if len(sys.argv) > 1 else 100
        loops = {"yearclass": loop_timer("yearclass", *chosen, cache=cache)}
        loops["one kernel"] = loop_timer("one kernel", *chosen, cache=cache, flags=ONE_KERNEL)
        beside_tmb("nscod", tables, ("gradient", "scaled", "whitened"), ours, loops)
    cost_by_years(fit)


if __name__ == "__main__":
    main()
