"""How often does the last SSB's 95% interval hold the truth? python benchmarks/laplace_coverage.py [COUNT [EXAMPLE]]

The data are simulated at each cisco example's estimates, with the harvest SD of 0.091 that made the example.
Each set is fitted with and without --laplace, from one start. The curvature is that which `fit` chooses
for the example, or the expected one where that fails. A last case gives the recruits' SD its own fixed value,
the one that the model ties to that harvest SD.
"""

import sys
from dataclasses import replace

import numpy as np

import assess
from assess.diagnostics.self_test import simulated
from assess.formats.model_file.models import model_of
from assess.inference.describe import describe
from assess.inference.optimise.batch import fit_many
from assess.inference.optimise.solve import start_at
from assess.inference.uncertainty.standard_errors import log_interval

HARVEST_SD, SEED = 0.091, 1


def last_ssb(model: assess.Model, data: list) -> np.ndarray:
    """For each data set: whether it converged, the last SSB, its standard error, and the harvest SD."""
    jobs = [
        (replace(model.parts, observed=one.observed, records=one.records), start_at(model.parts.declared.start))
        for one in data
    ]
    batch = fit_many(jobs, "Refitting")
    sd = np.exp(batch.solution.x[:, model.names.index("harvest_sd")])
    return np.column_stack([batch.converged, batch.series.ssb[:, -1], batch.errors.ssb[:, -1], sd])


def report(name: str, found: np.ndarray, truth: float) -> None:
    """A fit that fails counts as one that does not cover."""
    converged, ssb, se, sd = found.T
    lower, upper = log_interval(ssb, se)
    print(
        f"{name}: {converged.sum():.0f} of {len(found)} converged; the interval covers "
        f"{np.mean((lower <= truth) & (truth <= upper) & (converged > 0)):.1%}; median error "
        f"{np.median(ssb[converged > 0] / truth - 1):+.1%}; median harvest SD {np.median(sd[converged > 0]):.3f}",
        flush=True,
    )


def with_laplace(title: str, name: str, changes: dict, data: list, truth: float) -> None:
    chosen = assess.fit(name, laplace=True, changes=changes).model
    found, curvature = last_ssb(chosen, data), chosen.spec.laplace_curvature or "observed"
    if (failed := np.flatnonzero(found[:, 0] == 0)).size and curvature == "observed":
        expected = model_of(chosen.spec.replace(laplace_curvature="expected"))
        found[failed] = last_ssb(expected, [data[i] for i in failed])
        curvature += f" in all but {failed.size}"
    report(f"{title}, --laplace (curvature {curvature})", found, truth)


def main() -> None:
    for name in sys.argv[2:] or ("cisco", "cisco-size"):
        fit = assess.fit(name)
        model = fit.model
        x = model.vector(dict(zip(model.names, fit.dataset["estimate"].values)) | {"harvest_sd": HARVEST_SD})
        data = simulated(model, x, int(sys.argv[1]) if len(sys.argv) > 1 else 200, SEED)
        truth = describe(model.parts, x).series.ssb[-1]
        report(f"{name}, penalized", last_ssb(model, data), truth)
        with_laplace(name, name, {}, data, truth)
        with_laplace(f"{name} untied", name, {"recruitment.sd": HARVEST_SD}, data, truth)


if __name__ == "__main__":
    main()
