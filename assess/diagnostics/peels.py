"""Refits with the latest data held back: retrospective peels and hindcasts. Both are masks, so nothing recompiles."""

import numpy as np
import pandas as pd

from assess.errors import InputError
from assess.inference.batch import fit_many, solve_many
from assess.inference.describe import describe
from assess.inference.fitting import best_of
from assess.inference.solve import STAGED, UNSTAGED, start_at
from assess.model.model import Model
from assess.model.structure import Inputs

QUANTITIES = ("ssb", "recruitment", "f", "exploitation")


def check_peels(model: Model, peels: int, option: str) -> None:
    most = model.structure.n_years - 3
    if not 0 <= peels <= max(most, 0):
        raise InputError(
            f"{option} {peels}: the model has {model.structure.n_years} years. Ask for 0 to {max(most, 0)}."
        )


def _best_fits(model: Model, variants: list[Inputs], warm: list[np.ndarray], label: str) -> list:
    """Each variant's better solution, of one from `warm` and one from the declared starts."""
    cold = start_at(model.inputs.declared.start, STAGED)
    jobs = [(inputs, start) for inputs, x in zip(variants, warm) for start in (start_at(x, UNSTAGED), cold)]
    solutions = solve_many(model.structure, jobs, label)
    return [best_of(solutions[i : i + 2]) for i in range(0, len(jobs), 2)]


def peeled(model: Model, years: int) -> Inputs:
    """The inputs as they were so many years ago. If surveys run beyond the catch, they do so there too."""
    inputs = model.inputs._replace(last=np.asarray(model.inputs.last - years))
    if "years_since_catch" not in inputs.yearly or not years:
        return inputs
    lag, seen = np.pad(inputs.yearly["years_since_catch"][years:], (0, years)), inputs.observed

    def known(gears: list[str]) -> np.ndarray:
        return (lag == 0)[:, None] | np.isin(gears, list(model.spec.surveys))[None]

    sizes = [size * known([s.gear for s in model.compositions if s.group == g]) for g, size in enumerate(seen.sizes)]
    seen = seen._replace(weight=seen.weight * known([s.gear for s in model.totals]), sizes=tuple(sizes))
    return inputs._replace(yearly=inputs.yearly | {"years_since_catch": lag}, observed=seen)


def retrospective(model: Model, x: np.ndarray, peels: int, posterior_seed: int | None = None) -> pd.DataFrame:
    """The series of the full fit (peel 0) and of each peel: estimates, or posterior medians if a seed is given."""
    variants = [peeled(model, peel) for peel in range(peels + 1)]
    best = _best_fits(model, variants, [x] * len(variants), "Retrospective peels")
    batch = fit_many(
        model.structure, [(inputs, start_at(s.x, UNSTAGED)) for inputs, s in zip(variants, best)], "Checking peels"
    )
    frames = []
    for peel, inputs in enumerate(variants):
        series, converged = ({name: batch.series[name][peel] for name in QUANTITIES}, bool(batch.converged[peel]))
        if posterior_seed is not None:
            series, converged = _posterior_medians(model, inputs, best[peel].x, posterior_seed)
        frame = pd.DataFrame({"peel": peel, "year": model.axes.years, **series, "converged": converged})
        frames.append(frame.iloc[: int(inputs.last) + 1])
    return pd.concat(frames, ignore_index=True)


def _posterior_medians(model: Model, inputs: Inputs, x: np.ndarray, seed: int) -> tuple[dict[str, np.ndarray], bool]:
    from assess.inference.chain_checks import chain_checks
    from assess.inference.sampling import run_chains

    draws, table = run_chains(model, inputs, x, 500, 4, seed)
    series = [describe(model.structure, inputs, point)["series"] for point in draws.x.reshape(-1, len(x))]
    converged = all(check.outcome != "failed" for check in chain_checks(table, draws.diverging, draws.energy))
    return {name: np.median([one[name] for one in series], axis=0) for name in QUANTITIES}, converged


def relative_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Each peel's last year against the same year of the full fit. Their mean is Mohn's rho."""
    full = table[table["peel"] == 0].set_index("year")[list(QUANTITIES)]
    ends = table[table["peel"] > 0].groupby("peel").tail(1).set_index("year")[list(QUANTITIES)]
    return ends / full.loc[ends.index] - 1


def hindcast(model: Model, x: np.ndarray, years: int) -> pd.DataFrame:
    """Each of the last indices, predicted by a fit that has the catches but no other data from its year on."""
    observed, count = model.inputs.observed, model.structure.n_years
    is_catch = np.array([series.kind == "catch" for series in model.totals])
    variants, warm = [], []
    for first in range(count - years, count):
        known = (np.arange(count) < first)[:, None]
        hidden = observed._replace(
            weight=observed.weight * (known | is_catch), sizes=tuple(size * known for size in observed.sizes)
        )
        variants.append(model.inputs._replace(observed=hidden))
        # What the full fit learned about the hidden years must not leak in through the start.
        late = tuple(f"[{year}]" for year in model.axes.years[first:])
        warm.append(np.where([name.endswith(late) for name in model.names], model.inputs.declared.start, x))
    rows = []
    for first, inputs, solution in zip(
        range(count - years, count), variants, _best_fits(model, variants, warm, "Hindcasts")
    ):
        predicted = describe(model.structure, inputs, solution.x)["predicted"].totals[first]
        for i, series in enumerate(model.totals):
            earlier = np.flatnonzero(observed.weight[:first, i] > 0)
            if series.kind == "index" and observed.weight[first, i] > 0 and earlier.size:
                values = observed.totals[first, i], predicted[i], observed.totals[earlier[-1], i]
                rows.append((series.name, model.axes.years[first], *values, solution.status == 0))
    return pd.DataFrame(rows, columns=["series", "year", "observed", "predicted", "naive", "converged"])


def skill(table: pd.DataFrame) -> dict[str, float]:
    """The mean absolute scaled error of each log index. Below 1, the model beats "same as last time"."""

    def error(group: pd.DataFrame, column: str) -> float:
        return np.abs(np.log(group[column] / group["observed"])).mean()

    with np.errstate(all="ignore"):
        return {str(name): error(g, "predicted") / error(g, "naive") for name, g in table.groupby("series", sort=False)}
