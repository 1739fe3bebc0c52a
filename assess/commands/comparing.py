"""Comparing models of the same data by PSIS-LOO (Vehtari, Gelman and Gabry 2017)."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from assess.commands.results import Posterior
from assess.errors import InputError
from assess.inference.chain_checks import arviz

HIGH_PARETO_K = 0.7


def _require_same_data(names: tuple[str, str], first: Posterior, other: Posterior) -> None:
    def parts(posterior: Posterior) -> dict[str, np.ndarray]:
        return {
            "observations": np.sort(posterior._groups["observed_data"]["data"].values),
            "sample sizes or emphases": np.sort(posterior.dataset["observation_size"].values),
            "kinds of likelihood": np.sort(posterior.dataset["observation_measure"].values.astype(str)),
            "series and years": np.sort(_keys(posterior)),
        }

    for (what, a), b in zip(parts(first).items(), parts(other).values()):
        if a.shape != b.shape or not (np.allclose(a, b, rtol=1e-9, atol=0) if a.dtype == float else np.all(a == b)):
            raise InputError(
                f"'{names[0]}' and '{names[1]}' differ in their {what}, so their likelihoods cannot be "
                "compared. Fit both to the same data, with the same weights."
            )


def _keys(posterior: Posterior) -> np.ndarray:
    group = posterior._groups["log_likelihood"]
    return np.array([f"{series} {year}" for series, year in zip(group["series"].values, group["year"].values)])


def compare(posteriors: Mapping[str, Posterior]) -> pd.DataFrame:
    """Rank models by their expected log predictive density, leaving out one observation at a time.

    An observation is one total, or one year's whole composition. `difference` is from the best model.
    Where `high_pareto_k` is not zero, that many observations are too influential for the estimate to
    be trusted, and a warning says so.

    Raises:
        InputError: if the models were fitted to different data.
    """
    if len(posteriors) < 2:
        raise InputError("give at least two posteriors to compare, by name.")
    first, rows, pointwise = next(iter(posteriors)), {}, {}
    for name, posterior in posteriors.items():
        _require_same_data((first, name), posteriors[first], posterior)
    for name, posterior in posteriors.items():
        efficiency = min(float(posterior.dataset["ess_bulk"].mean()) / posterior.dataset["x"][..., 0].size, 1.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loo = arviz().loo(posterior.to_arviz(), pointwise=True, reff=efficiency)
        values = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)
        pointwise[name] = values[np.argsort(_keys(posterior), kind="stable")]
        high = int(np.sum(~(np.asarray(loo.pareto_k) <= HIGH_PARETO_K)))
        if high:
            warnings.warn(
                f"{name}: {high} of {values.size} observations have a Pareto k above {HIGH_PARETO_K}.", stacklevel=2
            )
        rows[name] = {
            "elpd_loo": values.sum(),
            "se": np.sqrt(values.size * values.var()),
            "high_pareto_k": high,
            "converged": posterior.converged,
        }
    table = pd.DataFrame.from_dict(rows, orient="index").sort_values("elpd_loo", ascending=False)
    gaps = [pointwise[name] - pointwise[table.index[0]] for name in table.index]
    table.insert(2, "difference", [gap.sum() for gap in gaps])
    table.insert(3, "difference_se", [np.sqrt(gap.size * gap.var()) for gap in gaps])
    return table.rename_axis("model")
