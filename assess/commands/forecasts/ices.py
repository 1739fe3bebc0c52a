"""The rows of ICES's table of catch scenarios, from the agreed reference points and the TAC."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from assess.advice.forecast.projection import Paths
from assess.advice.forecast.targets import Aim
from assess.commands.forecasts.quota import Quota
from assess.commands.forecasts.running import MOST_ADJUSTMENTS, Options, Runner
from assess.commands.forecasts.schedule import KEEP, ForecastTarget, Schedule
from assess.errors import InputError, listed, require_choice
from assess.inference.describe import Description
from assess.results.base import short

ADVICE = "MSY approach"
TAC_STEPS = (-20, -15, -10, -5, 5, 10, 15, 20)
_F_ROWS = ("Fmsy", "Fmsy_lower", "Fmsy_upper", "Fpa", "Flim")
_CLOSED = ForecastTarget(Aim.PRESENT, 0.0, "")
"""No directed fishing."""
_SSB_ROWS = {"Blim": "Blim", "Bpa": "Bpa", "Btrigger": "MSY Btrigger"}


class Scenarios(NamedTuple):
    """The settings of the table. An `autumn` spawner's targets for SSB are in the advice year itself."""

    points: dict[str, float]
    quota: Quota
    steps: Sequence[float]
    autumn: bool

    @classmethod
    def checked(
        cls, schedule: Schedule, quota: Quota, centre: Description, steps: Sequence[float] | None, ssb_year: str | None
    ) -> Self:
        """Return the settings. By default, a stock is an autumn spawner if half of F comes before its spawning."""
        if lacking := [name for name in ("Fmsy", "Btrigger", "Blim") if name not in schedule.given_points]:
            remedy = f"as in --set reference_points.given.{lacking[0]}=VALUE"
            raise InputError(f"--ices-table: it needs the agreed {listed(lacking)}. Give each, {remedy}.")
        if steps is not None and not (quota.tac and all(-100 <= step < np.inf for step in steps)):
            raise InputError("--tac-steps: give percentages from -100 up, and the --tac that they change.")
        require_choice(ssb_year or "next", ("next", "advice"), "--ssb-year")
        autumn = ssb_year == "advice" if ssb_year else bool(np.mean(centre.stock.rates.f_before_spawning[-1]) >= 0.5)
        return cls(schedule.given_points, quota, TAC_STEPS if steps is None else steps, autumn)

    def _leaving(self, ssb: float, text: str) -> ForecastTarget:
        """Return the target that leaves this SSB after the advice year's fishing."""
        return ForecastTarget(Aim.SSB_IN_YEAR if self.autumn else Aim.SSB, ssb, text)

    def advise(self, runner: Runner) -> tuple[Options, str]:
        """Return the rows, with the advice first, and a sentence on what the advice rests on."""
        year, t, points, unchanged = self.quota.year, runner.t, self.points, runner.once(KEEP)
        ssb = float(np.median(unchanged.ssb[t]))
        share = min(ssb / points["Btrigger"], 1.0)
        scaled = {name: ForecastTarget(Aim.F, points[name] * share, name) for name in _F_ROWS[:2] if name in points}
        advice, rule = scaled["Fmsy"], f"F is Fmsy, {short(points['Fmsy'])}"
        if share < 1:
            rule = f"F is Fmsy x SSB / MSY Btrigger, {short(advice.value)}"
        basis = f"SSB in {year} is {short(ssb)}, and MSY Btrigger is {short(points['Btrigger'])}. So {rule}."
        rows: Options = {f"{_spaced(name)} x SSB / MSY Btrigger": f for name, f in scaled.items() if share < 1}
        closed = runner.once(_CLOSED)
        if self._left(runner.once(advice), t) < points["Blim"]:
            reachable = self._left(closed, t) > points["Blim"]
            to_blim = runner.once(self._leaving(points["Blim"], "")).f[t] if reachable else 0.0
            advice = ForecastTarget(Aim.F, float(np.median(to_blim)), "")
            basis += " That leaves SSB under Blim, so the advice is "
            basis += "the catch that leaves Blim." if reachable else "zero catch: even that does not reach Blim."
        else:
            rows.pop("Fmsy x SSB / MSY Btrigger", None)
        if advice.value <= (undirected := float(np.median(closed.f[t]))):
            advice = _CLOSED
            basis += f" The undirected fleets alone give an F of {short(undirected)}." * (undirected > 0)
        return {ADVICE: advice._replace(text=f"the {ADVICE}")} | rows | self._other_rows(runner, unchanged), basis

    def in_own_year(self, options: Options) -> Options:
        """Return a user's `options`, with each target for SSB in the year of the table's own."""
        year, moved = self.quota.year + (not self.autumn), Options()
        for text, target in options.items():
            if target and target.aim == Aim.SSB:
                label = text.replace("SSB", f"SSB {year}", 1)
                moved[label] = self._leaving(target.value, label)
            else:
                moved[text] = target
        return moved

    def _steady_ssb(self, runner: Runner, unchanged: Paths) -> float:
        """Return the SSB that the advice year's fishing leaves as it was. F before spawning changes both SSBs."""
        t, ssb = runner.t - self.autumn, float(np.median(unchanged.ssb[runner.t - self.autumn]))
        for _ in range(0 if self.autumn else MOST_ADJUSTMENTS):
            before, ssb = ssb, float(np.median(runner.once(self._leaving(ssb, "")).ssb[t]))
            if abs(ssb - before) < 1e-7 * before:
                break
        return ssb

    def _left(self, path: Paths, t: int) -> float:
        """Return the median SSB that the advice year's fishing leaves."""
        return float(np.median(path.ssb[t + (not self.autumn)]))

    def _other_rows(self, runner: Runner, unchanged: Paths) -> Options:
        """Return the rows of given Fs, of targets for SSB, and of the TAC, given the path at the interim year's F."""
        points, year, tac = self.points, self.quota.year, self.quota.tac
        fs = {_spaced(name): points[name] for name in _F_ROWS if name in points} | {"F = 0": 0.0}
        fs[f"F = F{year - 1}"] = float(np.median(unchanged.f[runner.t - 1]))
        before, left = self._steady_ssb(runner, unchanged), year + (not self.autumn)
        levels = {text: points[name] for name, text in _SSB_ROWS.items() if name in points} | {
            f"SSB {left - 1}": before
        }
        rows: Options = {text: ForecastTarget(Aim.F if f else Aim.PRESENT, f, text) for text, f in fs.items()}
        for level in dict.fromkeys(levels.values()):
            text = " = ".join([f"SSB {left}", *(name for name, other in levels.items() if other == level)])
            rows[text] = self._leaving(level, text)
        for step in sorted({0, *self.steps}) if tac else ():
            text = f"TAC {step:+g}%" if step else "Same TAC"
            rows[text] = ForecastTarget(self.quota.aim, (tac or 0.0) * (1 + step / 100), text)
        return rows


def _spaced(name: str) -> str:
    """Return a point's name as a table writes it."""
    return name.replace("_", " ")
