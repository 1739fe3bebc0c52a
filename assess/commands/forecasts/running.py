"""Running a forecast and its catch options on one set of draws."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from assess.advice.forecast.projection import Draw, ForecastForm, Management, Paths, project
from assess.advice.forecast.targets import CATCHES, Aim
from assess.commands.forecasts.quota import Quota
from assess.commands.forecasts.rules import Rules
from assess.commands.forecasts.schedule import KINDS, ForecastTarget, Schedule
from assess.errors import require_choice
from assess.formats.model_file.changes import toml_value
from assess.model.parts import Parts
from assess.progress import Work

MOST_ADJUSTMENTS = 40
Options = dict[str, ForecastTarget | None]
"""The target of each row of the catch options, by its label. None stands for the forecast's own."""
FIRST_OPTIONS: Options = {"as forecast": None, "no fishing": ForecastTarget(Aim.PRESENT, 0.0, "")}


def parse_options(options: Sequence[str], schedule: Schedule, rules: Rules) -> Options:
    """Return the rows that a user asks for, each as `f=0.3`, `total_catch=5000` or `rule={...}`."""
    targets = []
    for option in [options] if isinstance(options, str) else options:
        kind, _, amount = (part.strip() for part in option.partition("="))
        require_choice(kind.lower(), [*KINDS, "rule"], f"--option {option}: write it as f=0.3 or catch=5000, and")
        if kind.lower() == "rule":
            keys = toml_value(amount)
            targets.append(rules.target(keys if isinstance(keys, dict) else amount, f"rule {amount}"))
        else:
            targets.append(schedule.target(kind.lower(), amount))
    return {target.text: target for target in targets}


class Runner(NamedTuple):
    """This projects the same draws under one set of targets after another."""

    form: ForecastForm
    parts: Parts
    schedule: Schedule
    quota: Quota
    draws: Draw
    management: Management
    work: Work

    @property
    def t(self) -> int:
        """Return the position of the advice year."""
        return int(self.quota.year - self.schedule.years[0])

    def _run(self, option: tuple[int, ForecastTarget | None] | None) -> Paths:
        """Project once. An option takes its target as it stands, so no buffer, cap or allocation acts in its year."""
        management, targets = self.management, self.schedule.targets(self.form.years, option)
        if option is not None and (controls := management.controls) is not None:
            kept = np.arange(len(controls.acts)) < self.t + (option[1] is None)
            management = management._replace(controls=controls._replace(acts=controls.acts & kept))
        paths = project(self.form, self.parts, self.draws, targets, management)
        self.work(1)
        return paths

    def once(self, target: ForecastTarget) -> Paths:
        """Project with this target in the advice year, as a step towards choosing an option."""
        self.work.extend(1)
        return self._run((self.quota.year, target))

    def forecast(self) -> Paths:
        """Project the schedule, adjusting any target for SSB until the next year's own fishing leaves that SSB.

        This is needed because a year is solved as if its F went on.
        """
        for _ in range(MOST_ADJUSTMENTS):
            path = self._run(None)
            if not self.schedule.adjust_ssb(np.median(path.ssb, axis=1), np.mean(path.missed, axis=1) < 0.5):
                break
            self.work.extend(1)
        return path

    def option(self, target: ForecastTarget | None) -> Paths:
        """Project one catch option.

        Advice is a quota. So if each draw meets an F or an SSB, and most can, it is run again at its median catch.
        """
        path, quota = self._run((self.quota.year, target)), self.quota
        if self.form.draws == 1 or self.form.on_median or target is None or target.aim in CATCHES:
            return path
        if np.mean(path.missed[self.t]) >= 0.5:
            return path
        return self.once(ForecastTarget(quota.aim, float(np.median(getattr(path, quota.column)[self.t])), ""))
