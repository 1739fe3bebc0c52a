"""Searching for one procedure's parameters: to meet a target exactly, or for the best under some limits."""

from collections.abc import Callable
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from assess.errors import listed
from assess.inference.checks.convergence import Check
from assess.results.base import short
from mse.study.spec import ICES_RISKS, Tuning
from mse.tuning.bracketing import scan, solve_for_zero
from mse.tuning.search import Trial, ascend, best
from mse.tuning.surface import Replicates, Surface

Limits = dict[tuple[str, int], float]
"""Each constraint's limit, by its metric and by 1 for at most or -1 for at least."""
AIMED_WITHIN, ACCEPTED_WITHIN = 0.002, 0.01
"""How near to its target a probability is brought, and how near will do if it jumps.

A target above 1 or below 0.1 scales them."""


class Searched(NamedTuple):
    """This is where a search ended, with every point that it tried and what is to be said of it."""

    values: np.ndarray
    trials: list[Trial]
    checks: list[Check]

    @property
    def succeeded(self) -> bool:
        """Return whether no check failed."""
        return all(check.outcome != "failed" for check in self.checks)


def limits_of(goal: Tuning) -> Limits:
    """Return a goal's limits."""
    return {(name, 1): v for name, v in goal.at_most.items()} | {(name, -1): v for name, v in goal.at_least.items()}


class Tuner:
    """This searches one procedure's `surface` on some `replicates`. A position is in the unit box of the ranges."""

    def __init__(
        self, surface: Surface, replicates: Replicates, goal: Tuning, advance: Callable[[float], None]
    ) -> None:
        self.surface, self.replicates, self.goal, self.advance = surface, replicates, goal, advance
        self.low, self.high = np.array([goal.parameters[name] for name in surface.names]).T
        self.metrics = metric_names(surface)

    def values_at(self, position: np.ndarray | float) -> np.ndarray:
        """Return the parameters' values at a position."""
        return self.low + position * (self.high - self.low)

    def position_of(self, values: np.ndarray) -> np.ndarray:
        """Return the position that is nearest to some values."""
        return np.clip((values - self.low) / (self.high - self.low), 0, 1)

    def to_target(self) -> Searched:
        """Solve for the one parameter at which the goal's metric equals its target."""
        ((metric, target),), (name,) = self.goal.equal.items(), self.surface.names

        def excess(position: float) -> float:
            self.advance(1)
            means = self.surface.at(self.replicates, self.values_at(position), with_slopes=False).values
            return float(means[self.metrics.index(metric)] - target)

        unit = min(1.0, 10 * abs(target)) if abs(target) <= 1 else abs(target)
        accepted = self.goal.tolerance or ACCEPTED_WITHIN * unit
        tried = solve_for_zero(excess, min(accepted, AIMED_WITHIN * unit), self.goal.steps)
        nearest = min(tried, key=lambda position: np.nan_to_num(abs(tried[position]), nan=np.inf))
        reached = f"{metric} is {short(target + tried[nearest])} at {name} = {short(self.values_at(nearest)[0])}"
        if abs(tried[nearest]) <= accepted:
            check = Check("target", "ok", f"On the search's replicates, {reached}.")
        elif not tried[0.0] * tried[1.0] < 0:
            ends = (f"{short(target + tried[end])} at {name} = {short(self.values_at(end)[0])}" for end in (0.0, 1.0))
            detail = f"The range does not bracket the target of {target:g}: {metric} is {' and '.join(ends)}."
            check = Check("target", "failed", detail, parameters=(name,), remedy="Widen or move the range.")
        else:
            remedy = "Tune on more replicates or with more `steps`, tune another parameter, or widen `tolerance`."
            check = Check(
                "target", "failed", f"It jumps past the target of {target:g}. At best, {reached}.", remedy=remedy
            )
        none = np.zeros(1), np.zeros((1, 1))
        trials = [
            Trial(np.array([at]), target + gap, np.array([abs(gap) - accepted]), *none) for at, gap in tried.items()
        ]
        return Searched(self.values_at(nearest), trials, [check])

    def _trial(self, limits: Limits, with_slopes: bool, position: np.ndarray) -> Trial:
        """Return the objective and the scaled constraints, with any slopes, at a position."""
        goal, rank, bound = self.goal, [self.metrics.index(name) for name, _ in limits], np.array(list(limits.values()))
        scale = np.array([side for _, side in limits]) / np.where(bound != 0, np.abs(bound), 1.0)
        target, sign = self.metrics.index(str(goal.maximise or goal.minimise)), 1 if goal.maximise else -1
        margin = NormalDist().inv_cdf(goal.confidence or 0.5) * np.sqrt(2)
        point = self.surface.at(self.replicates, self.values_at(position), with_slopes)
        slopes = point.slopes * (self.high - self.low)
        self.advance(1)
        return Trial(
            position=position,
            objective=sign * point.values[target],
            constraints=scale * (point.values[rank] - bound) + margin * np.abs(scale) * point.errors[rank],
            slope=sign * slopes[target],
            constraint_slopes=scale[:, None] * slopes[rank],
        )

    def to_best(self, limits: Limits, start: np.ndarray, steps: int) -> Searched:
        """Find the best values under the `limits`. One parameter is scanned if a metric has no slope."""
        start = self.position_of(start)
        first = self._trial(limits, True, start)
        if len(start) == 1 and not np.vstack([first.slope, first.constraint_slopes]).all():
            trials = scan(lambda position: self._trial(limits, False, position), steps)
            moved = len({(trial.objective, *trial.constraints) for trial in trials}) > 1
            checks = [] if moved else [_no_effect(self.surface.names)]
        else:
            trials = ascend(lambda at: first if at is start else self._trial(limits, True, at), start, steps)
            checks = self._slope_checks(limits, trials)
        found = best(trials)
        if found.violation > 0 or not np.isfinite(found.objective):
            detail = "No values met the constraints. The nearest are reported."
            checks.insert(0, Check("constraints", "failed", detail, remedy="Relax a limit, or widen a range."))
        if edge := tuple(name for name, at in zip(self.surface.names, found.position) if at in (0, 1)):
            detail, remedy = f"At the end of its range: {listed(edge)}.", "Widen the range, unless the limit is meant."
            checks.append(Check("ranges", "warning", detail, parameters=edge, remedy=remedy))
        return Searched(self.values_at(found.position), trials, checks)

    def _slope_checks(self, limits: Limits, trials: list[Trial]) -> list[Check]:
        """Fail a search by gradients in which a parameter, the objective or a limit never had a slope."""
        felt = np.any([np.vstack([trial.slope, trial.constraint_slopes]) for trial in trials], axis=0)
        metrics = [str(self.goal.maximise or self.goal.minimise), *(name for name, _ in limits)]
        if idle := tuple(name for name, moves in zip(self.surface.names, felt.any(axis=0)) if not moves):
            return [_no_effect(idle)]
        flat = [name for name, moves in zip(metrics, felt.any(axis=1)) if not moves]
        detail = f"These have no slope, so the search could not follow them: {listed(flat)}."
        return [Check("gradient", "failed", detail, remedy="Tune one parameter, which needs no slope.")] if flat else []


def _no_effect(names: tuple[str, ...]) -> Check:
    """Return the failed check for parameters that the search could not move."""
    detail = f"No derivative was felt in {listed(names)}, so it was not tuned."
    return Check(
        "gradient", "failed", detail, parameters=names, remedy="A step has no slope: tune it alone, or use a grid."
    )


def metric_names(surface: Surface) -> list[str]:
    """Return the names of a surface's metrics. A study's own that is named like an ICES risk keeps that name."""
    metrics = surface.plan.study.metrics
    return [*metrics, *(f"ICES {name}" if name in metrics else name for name in ICES_RISKS)]
