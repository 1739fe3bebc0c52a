"""The sections with which a study's report opens if it has a reference set, or metrics against SSBmsy and Fmsy."""

import numpy as np
import pandas as pd

from assess.report.page import Item, Section
from mse import plots
from mse.plots._commission import quilt_metrics
from mse.results.study import StudyResult
from mse.results.tables import probabilities
from mse.simulation.metrics import ON_MSY

MOST_PLOTTED_TRIALS = 8
_MEANINGS = {
    "green": "Green is SSB above SSBmsy with F below Fmsy.",
    "safety": "Safety is the probability of ever falling below the limit, so less is better.",
    "risk": "Risk is the yearly probability of biomass below its limit, by default 20% of unfished.",
    "aav": "AAV is the mean yearly change in catch, as a fraction.",
}


def is_for_a_commission(results: StudyResult) -> bool:
    """Return whether a study has a reference set, or names a metric against SSBmsy or Fmsy."""
    return "weight" in results.dataset or not set(ON_MSY).isdisjoint(results.summary.get("metric_forms", {}).values())


def opening_sections(results: StudyResult) -> list[Section]:
    """Return the quilt, the trade-offs, the Kobe time plot and the worms, and then any other scenarios apart."""
    data, metrics = results.dataset, quilt_metrics(results)
    chances = [name for name in metrics if name in probabilities(data)]
    over = "pooled over the reference set by weight" if "weight" in data else f"for {results._scenario(None)}"
    reading = (
        f"Results are {over}. Within a column, darker blue is better; a metric of the study's own is grey, and darker "
        f"for more. These are probabilities: {', '.join(chances) or 'none'}. The rest are medians over replicates."
    )
    forms = results.summary["metric_forms"]
    reading += "".join(f" {meaning}" for form, meaning in _MEANINGS.items() if form in map(forms.get, metrics))
    kobe = "Each year's probabilities, against each replicate's own true SSBmsy and Fmsy."
    sections: list[Section] = [
        ("Performance", [plots.quilt(results), reading]),
        ("Trade-offs", [plots.trade_offs(results, pairs=_pairs(results, metrics))]),
        ("Kobe status by year", [kobe, plots.kobe_time(results)]),
    ]
    if "biomass" in data:
        about = "Thick lines are medians, and bands hold 90%. Thin lines are the same three replicates in every panel."
        sections.append(("Worms", [about, plots.worms(results)]))
    if results._trials:
        sections.append(("Robustness trials" if "weight" in data else "Other scenarios", _trials(results, metrics)))
    return sections + ([("The reference set", _reference_set(results, metrics))] if "weight" in data else [])


def _pairs(results: StudyResult, metrics: list[str]) -> list[tuple[str, str]]:
    """Set the first metric of yield against up to four of the others."""
    forms = results.summary["metric_forms"]
    catches = [name for name in metrics if forms[name] in ("yield", "median_quota", "total_catch")] or ["yield"]
    others = [name for name in metrics if name not in catches and forms[name] != "first_quota"]
    table = results.headline()
    others.sort(key=lambda name: name in probabilities(results.dataset) and np.ptp(table[name]) < 0.02)  # as if tuned
    return [(name, catches[-1]) for name in others[:4]]


def _trials(results: StudyResult, metrics: list[str]) -> list[Item]:
    """Return a quilt of each scenario that counts for nothing in the results above."""
    items: list[Item] = ["These count for nothing in the results above."]
    for number, name in enumerate(results._trials):
        items.append(" ".join([f"{name}:", *results.summary["scenario_descriptions"][name]]))
        table = results.headline(name)[metrics].reset_index()
        items.append(plots.quilt(results, name) if number < MOST_PLOTTED_TRIALS else table)
    return items


def _reference_set(results: StudyResult, metrics: list[str]) -> list[Item]:
    """Return the operating models with their weights, and each one's results."""
    data, described = results.dataset, results.summary["scenario_descriptions"]
    weights = data["weight"].to_series().loc[lambda weight: weight > 0]
    points = data[["ssb_msy", "f_msy", "msy"]].median("replicate").mean("area").to_dataframe().loc[weights.index]
    points = points.rename(columns={"ssb_msy": "SSBmsy", "f_msy": "Fmsy", "msy": "MSY"})
    models = pd.concat([weights, points], axis=1).assign(about=[" ".join(described[name]) for name in weights.index])
    each = pd.concat({name: results.headline(name)[metrics] for name in weights.index}, names=["scenario"])
    return ["The reference points are medians over replicates.", models.reset_index(), each.reset_index().head(600)]
