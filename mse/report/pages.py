"""The reports of a study, of a tuning, and of a real quota."""

import numpy as np
import pandas as pd

from assess.errors import listed
from assess.report.page import Banner, Item, Section, checks_section, page, verdict_line
from assess.results.base import Summary
from mse import plots
from mse.report.commission import is_for_a_commission, opening_sections
from mse.results.advised import AdviceResult
from mse.results.study import COMMON, HEADLINE, StudyResult, examined_lines
from mse.results.tables import meets, pareto_front
from mse.results.told import REMEDIES, TOLD
from mse.results.tuned import TuningResult
from mse.simulation.metrics import METRICS
from mse.study.weights import POOLED

MOST_ROWS, MOST_PLOTTED_SCENARIOS = 100, 4
_UNFISHED = {
    "scenario": "Unfished means the same replicate of this scenario, run with no fishing.",
    "baseline": "Unfished means the conditioned stock's baseline, before this scenario changes anything.",
}


def _ranked(results: StudyResult, scenario: str) -> pd.DataFrame:
    """Table the procedures by median yield, with the study's own metrics and any errors of the estimator."""
    table = results.headline(scenario)
    errors = [name for name in ("biomass_error", "biomass_abs_error") if table["biomass_abs_error"].max() > 1e-9]
    ranked = table[[*HEADLINE, *(name for name in table if name not in (*METRICS, *HEADLINE)), *errors]].copy()
    yields = results.statistics.query("scenario == @scenario and unit == 'all' and metric == 'yield'")
    ranked.insert(1, "yield_se", yields["median_se"].to_numpy())
    if results.summary["assessments"]:
        ranked["failed_refits"] = results.dataset["failures"].sel(scenario=scenario).values
    front = pareto_front(-table["risk"].to_numpy(), table["yield"].to_numpy())
    ranked["on_front"] = np.where(np.isin(np.arange(len(table)), front), "yes", "")
    return ranked.sort_values("yield", ascending=False, kind="stable").reset_index().head(MOST_ROWS)


def _goal_banners(results: StudyResult) -> list[Banner]:
    """Return a banner for each goal, with the procedures that meet its limits in every scenario, best first."""
    s, banners = results.summary, []
    for name, goal in (s.get("goals") or s["choices"]).items():
        scenarios = [POOLED] if "weight" in results.dataset else s["scenarios"]
        judged = [meets(results.dataset, results.statistics, scenario, goal) for scenario in scenarios]
        allowed, value = (pd.concat([outcome[key] for outcome in judged], axis=1) for key in ("allowed", "value"))
        limits = [
            f"{metric} {key.replace('_', ' ')} {limit:g}"
            for key in ("at_most", "at_least")
            for metric, limit in goal[key].items()
        ]
        ranked = value.mean(axis=1)[allowed.all(axis=1)].sort_values(ascending=not goal["maximise"], kind="stable")
        basis, metric = goal.get("statistic", "median").replace("_", " "), goal["maximise"] or goal["minimise"]
        heading = f"{len(ranked):,} of {len(value):,} procedures meet the goal '{name}'"
        if len(judged) > 1:
            heading += " in every scenario"
        lines = [f"{heading}: {', '.join(limits) or 'no limits'}, by the {basis} over replicates."]
        if goal.get("probabilities_by_mean"):
            lines[0] += " A probability is a mean."
        if len(ranked):
            best = "highest" if goal["maximise"] else "lowest"
            lines.append(f"From the {best} {metric}: {listed(ranked.index, 8, '; ')}.")
        banners.append(Banner("good" if len(ranked) else "warn", lines))
    no_goals = Banner("plain", ["The study sets no goals.", "Add `choices` to see which procedures meet them."])
    return banners or ([] if is_for_a_commission(results) else [no_goals])


def _checks_and_told(summary: Summary) -> list[Section]:
    """Return the checks and the notes, and a section on what the procedures are told of the truth."""
    if "told" not in summary:
        return [checks_section(summary)]
    facts = [note for note in summary["notes"] if note.startswith(TOLD)]
    told: list[Item] = ["Nothing: every procedure sees only data."]
    if facts:
        rows = [(name, "; ".join(facts) or "nothing") for name, facts in summary["told"].items()]
        remedies = dict.fromkeys(
            remedy for facts in summary["told"].values() for remedy in map(REMEDIES.get, facts) if remedy
        )
        told = [pd.DataFrame(rows, columns=["procedure", "is told"]).head(MOST_ROWS), " ".join(remedies)]
    notes = [note for note in summary["notes"] if note not in facts]
    return [checks_section(summary | {"notes": notes}), ("What procedures are told of the truth", told)]


def _scenario_section(results: StudyResult, scenario: str, plotted: bool) -> Section:
    """Return one scenario's description and tables, and if it is `plotted` its figures."""
    s, data = results.summary, results.dataset
    parts: list[Item] = [
        *s.get("scenario_descriptions", {}).get(scenario, []),
        _UNFISHED[s.get("unfished_basis", {}).get(scenario, "scenario")],
        _ranked(results, scenario),
    ]
    if data.sizes["unit"] > 1:
        by_area = results.statistics.query("scenario == @scenario and unit != 'all' and metric in @COMMON")
        by_area = by_area.assign(median=by_area["probability"].fillna(by_area["median"]))
        table = by_area.pivot(index=["procedure", "unit"], columns="metric", values="median")[COMMON]
        parts += ["By population and its area:", table.reset_index().head(MOST_ROWS)]
    if plotted:
        boxes = "Boxes hold half of the replicates, and lines 90%."
        parts += [plots.trade_offs(results, scenario), boxes, plots.boxes(results, scenario)]
    if plotted and "biomass" in data:
        parts += [
            f"Bands hold 50% and 90% of {data.sizes['trajectory']} replicates. Thin lines are three of them. "
            "Black is any history, and the dotted line is the limit of risk in the median replicate.",
            plots.fans(results, scenario),
        ]
    return f"Scenario {scenario}", parts


def study_report(results: StudyResult) -> str:
    """Return the HTML report of a management strategy evaluation, with tables and plots for each scenario."""
    s, data = results.summary, results.dataset
    size = (
        f"{len(s['procedures']):,} procedure{'s' if len(s['procedures']) > 1 else ''} "
        f"in {len(s['scenarios'])} scenario{'s' if len(s['scenarios']) > 1 else ''}, "
        f"with {s['replicates']:,} replicates of {s['years']} years."
    )
    verdict = [verdict_line(s, "The study ran to its end.", "These results are not reliable."), size]
    if s["assessments"]:
        verdict.append(
            f"{s['failed_assessments']:,} of {s['assessments']:,} refits failed, and kept the previous quota."
        )
    verdict += examined_lines(s)
    reading = (
        f"Tables rank up to {MOST_ROWS} procedures by yield. Risk is the probability that biomass is below its limit, "
        "averaged over years (ICES's risk 1), and risk3 is that probability in the worst year. The limit is 20% of "
        "unfished, unless the study says otherwise. Any other probability is a mean over replicates too, and "
        "the rest are medians. AAV is the mean "
        "yearly change in catch, as a fraction. Depletion is biomass over unfished biomass. A procedure is on the "
        "front if no other has both more yield and less risk. Yield se is the Monte Carlo error of the median."
    )
    finite, commission = bool(np.isfinite(data["metrics"]).all()), is_for_a_commission(results)
    if commission and finite:
        sections = [*opening_sections(results), *_checks_and_told(s)]
    else:
        sections = [*_checks_and_told(s), ("Reading the tables", [reading])]
        for number, scenario in enumerate(s["scenarios"]):
            sections.append(_scenario_section(results, scenario, number < MOST_PLOTTED_SCENARIOS and finite))
    if results.rebuilding is not None:
        sections.append(
            (
                "Rebuilding",
                [
                    "The first year in which each level is reached with each probability. A dash means never.",
                    results.rebuilding,
                ],
            )
        )
    if results.choices is not None:
        sections.append(
            (
                "Best procedures",
                [
                    "Each is chosen under the assumed scenario, and scored under the true one.",
                    results.choices.head(5 * MOST_ROWS),
                ],
            )
        )
    if np.isfinite(data["rule_shape"]).any():
        about = "For the first replicate of the first scenario, before any limit on change. Rules on data are left out."
        sections.append(("The rules", [about, plots.rule_shapes(results)]))
    return page("Closed-loop study", s, verdict, sections, _goal_banners(results) if s["converged"] else [])


def tuning_report(tuned: TuningResult) -> str:
    """Return the HTML report of a tuned harvest control rule, with its frontier and performance."""
    s = tuned.summary
    verdict = [verdict_line(s, "The rule was tuned.", "The rule was not tuned."), str(tuned._overview().answer[0])]
    shown = [
        name
        for name in tuned.frontier
        if name not in s["metrics"] or name in (*COMMON, s["objective"], s["frontier_metric"])
    ]
    sections = [
        *_checks_and_told(s),
        (
            "Frontier" if s["frontier_metric"] else "The search",
            [
                f"Means over {s['replicates']:,} replicates that the search never saw.",
                plots.frontier(tuned),
                tuned.frontier[shown],
            ],
        ),
        ("Performance of the tuned rule", [tuned.performance]),
    ]
    return page("Tuning", s, verdict, sections)


def advice_report(advised: AdviceResult) -> str:
    """Return the HTML report of a real quota, with its working and any exceptional circumstances."""
    s, compared = advised.summary, advised.circumstances
    sections: list[Section] = [("Working", [advised.working]), checks_section(s)]
    if len(compared):
        about = "Each new value of an index, beside the 95% range that was simulated for it under this procedure."
        sections.append(("Exceptional circumstances", [about, compared]))
    if advised.data.shape[1] > 1:
        sections.append(("Data", [plots.circumstances(advised), advised.data.tail(MOST_ROWS)]))
    flags = [check["name"] for check in s["checks"] if check["outcome"] == "warning"]
    review = Banner("warn", [f"Flagged for review: {listed(flags)}.", "A flag does not change the quota."])
    return page("Advice", s, [advised._headline()], sections, [review] if flags else [])
