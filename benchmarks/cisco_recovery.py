"""Can the cisco models recover simulated truth? python benchmarks/cisco_recovery.py

Each case is 200 data sets simulated at the example's own estimates, and refitted as one batch from the declared starts.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

import assess
from assess.diagnostics.self_test import self_test, simulated
from assess.formats.model_file.models import model_of
from assess.inference.describe import describe
from assess.inference.optimise.batch import fit_many
from assess.inference.optimise.solve import start_at
from assess.model.parameters.keys import Parameter
from assess.results.diagnostic_tables import self_test_summary

COUNT, SEED = 200, 1
FREE_M = Parameter(by_sex=True, start=[0.256, 0.283])


def refit(truth: assess.Model, x: np.ndarray, assumed: assess.Model):
    """Data from one model, fitted by another that has the same series."""
    start = start_at(assumed.parts.declared.start)
    data = simulated(truth, x, COUNT, SEED)
    growth = [
        tuple(replace(own, observed=new.observed) for own, new in zip(assumed.parts.records, one.records))
        for one in data
    ]
    jobs = [(replace(assumed.parts, observed=one.observed, records=own), start) for one, own in zip(data, growth)]
    return fit_many(jobs, "Refitting")


def natural_mortality(fit: assess.Fit) -> dict:
    """Female M with no prior."""
    spec, x = fit.model.spec, fit.dataset["x"].values
    ones = assess.load("cisco").spec.biology.natural_mortality
    free = model_of(spec.replace(biology=spec.biology.replace(natural_mortality=ones, mortality_scale=FREE_M)))
    batch, column = refit(fit.model, x, free), free.names.index("natural_mortality[female]")
    low, middle, high = np.quantile(np.exp(batch.solution.x[batch.converged, column]), [0.05, 0.5, 0.95])
    return {
        "true M": float(fit.dataset["natural_mortality"][0, 0, 0]),
        "5%": low,
        "median": middle,
        "95%": high,
        "converged": batch.converged.mean(),
    }


def ageing_error(fit: assess.Fit) -> pd.DataFrame:
    """Ages read with a CV of 0.15, fitted with and without ageing error in the model."""
    model = fit.model
    x = model.vector(dict(zip(model.names, fit.dataset["estimate"].values)) | {"ageing_error.cv": 0.15})
    truth, rows = describe(model.parts, x).series._asdict(), {}
    for name, assumed in {"estimated": model, "ignored": model_of(model.spec.replace(ageing_error=None))}.items():
        batch = refit(model, x, assumed)
        found = {key: getattr(batch.series, key)[batch.converged] for key in ("ssb", "recruitment")}
        rows[name] = {
            "converged": batch.converged.mean(),
            "last SSB error": np.median(found["ssb"][:, -1] / truth["ssb"][-1] - 1),
            "largest year class error": np.median(
                found["recruitment"][:, truth["recruitment"].argmax()] / truth["recruitment"].max() - 1
            ),
        }
    return pd.DataFrame(rows).T


def main() -> None:
    for name in ("cisco", "cisco-size"):
        fit = assess.fit(name)
        model, x = fit.model, fit.dataset["x"].values
        print(name, self_test_summary(pd.DataFrame(self_test(model, x, COUNT, SEED))))
        known = model_of(model.spec.replace(parameters={"harvest_sd": Parameter(start=0.091, fixed=True)}))
        print(
            name,
            "with harvest_sd fixed at 0.091",
            self_test_summary(pd.DataFrame(self_test(known, assess.fit(known).dataset["x"].values, COUNT, SEED))),
        )
        print(name, natural_mortality(fit), flush=True)
    print(ageing_error(assess.fit("cisco")).round(3))


if __name__ == "__main__":
    main()
