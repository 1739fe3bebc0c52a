"""Comparing runs: posteriors by PSIS-LOO (Vehtari, Gelman and Gabry 2017), and any results side by side."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from assess.commands.fitting import fit
from assess.commands.loading import ModelSource, open_result
from assess.commands.results import Comparison, Fit, Posterior
from assess.errors import InputError, require_choice
from assess.formats.inputs import is_result
from assess.inference.mcmc.chain_checks import arviz
from assess.results import comparison

HIGH_PARETO_K = 0.7


def _require_same_data(names: tuple[str, str], first: Posterior, other: Posterior) -> None:
    """Refuse two posteriors whose observations, weights or kinds of likelihood differ: LOO cannot compare them."""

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
    """Return the series and year of each observation, as one label by which to match it between posteriors."""
    group = posterior._groups["log_likelihood"]
    return np.array([f"{series} {year}" for series, year in zip(group["series"].values, group["year"].values)])


def _chosen(posterior: Posterior, series: Sequence[str] | None) -> np.ndarray:
    """Return which observations belong to these series, series at age, fleets or surveys. With none named, all do."""
    names = posterior._groups["log_likelihood"]["series"].values.tolist()
    wanted = [series] if isinstance(series, str) else series or []
    gears, gear_of = [*posterior._spec.fleets, *posterior._spec.surveys], {}
    if set(wanted) & set(gears):
        model = posterior.model
        gear_of = {total.name: total.gear for total in model.totals} | {
            composition.name: composition.gear for composition in model.compositions
        }
    known = [{name, name.partition("[")[0], gear_of.get(name, name)} for name in names]
    for name in wanted:
        require_choice(name, sorted(set().union(*known, gears)), "--series")
    return np.array([not wanted or bool(aliases & set(wanted)) for aliases in known])


def compare(posteriors: Mapping[str, Posterior], series: Sequence[str] | None = None) -> pd.DataFrame:
    """Rank models by their expected log predictive density, leaving out one observation at a time.

    An observation is one total, or one year's whole composition. `difference` is from the best model.
    Where `high_pareto_k` is not zero, that many observations are too influential for the estimate to
    be trusted, and a warning says so. A free F each year does that to most catches, so `series` can name those
    to judge by, or their fleets and surveys. `compare_runs` tables fits as well.

    Raises:
        InputError: if the models were fitted to different data.
    """
    if len(posteriors) < 2:
        raise InputError("give at least two posteriors to compare, by name.")
    first, rows, pointwise = next(iter(posteriors)), {}, {}
    for name, posterior in posteriors.items():
        if not isinstance(posterior, Posterior):
            raise InputError(f"'{name}' is no posterior. Sample it, or use assess.compare_runs.")
        _require_same_data((first, name), posteriors[first], posterior)
    for name, posterior in posteriors.items():
        efficiency = min(float(posterior.dataset["ess_bulk"].mean()) / posterior.dataset["x"][..., 0].size, 1.0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            loo = arviz().loo(posterior.to_arviz(), pointwise=True, reff=efficiency)
        chosen = _chosen(posterior, series)
        values = np.asarray(loo.elpd_i if hasattr(loo, "elpd_i") else loo.loo_i)[chosen]
        pointwise[name] = values[np.argsort(_keys(posterior)[chosen], kind="stable")]
        high = int(np.sum(~(np.asarray(loo.pareto_k)[chosen] <= HIGH_PARETO_K)))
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


def compare_runs(
    runs: Mapping[str, ModelSource] | Sequence[ModelSource], series: Sequence[str] | None = None
) -> Comparison:
    """Table fits and posteriors side by side: their objectives, key parameters and status.

    Args:
        runs: results or their saved files, in a list or by name. Any other input is fitted first.
        series: limits LOO to these series, fleets or surveys, as in `compare`.

    AIC and LOO are set against each other only among runs of the same data and weights.
    """
    given = list(runs.values() if isinstance(runs, Mapping) else [runs] if isinstance(runs, str | Path) else runs)
    if len(given) < 2:
        raise InputError("give at least two runs to compare.")
    opened = [open_result(run) if is_result(run) else run for run in given]
    results = [run if isinstance(run, Fit | Posterior) else fit(run) for run in opened]
    named = dict(zip(list(runs) if isinstance(runs, Mapping) else comparison.names_of(given, results), results))
    groups, loo = comparison.data_groups(named), []
    for group in dict.fromkeys(groups.values()):
        members = {name: run for name, run in named.items() if groups[name] == group and isinstance(run, Posterior)}
        if len(members) > 1:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                loo.append(compare(members, series).drop(columns="converged"))
    if series and not loo:
        raise InputError("--series: it limits LOO, which needs two posteriors of the same data. Leave it out.")
    return Comparison(named, *comparison.table_and_summary(named, groups, pd.concat(loo) if loo else None))
