"""A model's own `[forecast]` section, as the targets, rates and controls of a forecast."""

from dataclasses import replace
from typing import cast

import jax
import numpy as np
import pandas as pd

from assess.advice.filed.benchmarks import BenchmarkForm
from assess.advice.filed.future import RatePlan, f_and_spr, future, through_forecast
from assess.advice.filed.mean_rates import Averaging
from assess.advice.filed.ramp import Ramp
from assess.advice.filed.scales import FScale
from assess.advice.forecast.catch_controls import Allocation, Buffer, CatchControls, FleetCaps, Step, TotalCap
from assess.advice.forecast.projection import Draw, Paths
from assess.advice.forecast.recruitment import DrawnRecruitment
from assess.advice.forecast.targets import Aim
from assess.backend.arrays import in_year
from assess.commands.forecasts.rules import Rules
from assess.commands.forecasts.schedule import KINDS, ForecastTarget, Schedule
from assess.errors import InputError, listed, require_choice, spans
from assess.formats.model_file.models import model_of
from assess.inference.checks.convergence import Check
from assess.inference.describe import Description
from assess.model.filed_forecast import FiledForecastKeys
from assess.model.model import Model
from assess.model.periods import period_of
from assess.model.spec.document import Years
from assess.results import filed_tables

AT_OFL = ForecastTarget(Aim.PRESENT, 1.0, "the OFL's F")
"""In a filed forecast, the planned rates hold the F of the OFL, which then stands as the present F."""
_NEAR_MAX_F = 0.9


def filed_keys(model: Model) -> FiledForecastKeys:
    """Return the model's `[forecast]` section, refusing one that cannot be followed."""
    if (keys := model.spec.forecast) is None:
        raise InputError(
            f"--as-filed: {model.spec.name} has no forecast file. Give a starter.ss or a gmacs.dat, or a fit of one by "
            "this release."
        )
    if keys.unsupported:
        raise InputError(
            f"--as-filed: yearclass cannot follow {listed(keys.unsupported, 20, '; ').rstrip('.')}. Change the "
            "model's files, or forecast with --ofl, --rule and --buffer."
        )
    if model.parts.fleets.at_age or model.spec.survey_only_years or not all(model.structure.directed):
        raise InputError("--as-filed: it takes no F at age, undirected fleet or year without a catch. Use --ofl.")
    together = [*keys.groups, *(row.fleets for row in keys.shared_caps)]
    for name in (*(keys.relative_f or ()), *keys.caps, *sum(together, []), *(catch.fleet for catch in keys.catches)):
        require_choice(name, model.spec.fleets, "forecast: fleet")
    if any(len(row.shares) != len(keys.groups) for row in keys.allocation):
        raise InputError("forecast.allocation: give each year one share for each of the `groups`.")
    if keys.rule and keys.rule.lower >= keys.rule.upper:
        raise InputError("forecast.rule: `lower` must be under `upper`. Correct the control rule's thresholds.")
    return keys


class Filed:
    """A filed forecast at the estimates `x`, which `centre` describes. It runs one year beyond the schedule's."""

    def __init__(self, schedule: Schedule, x: np.ndarray, centre: Description) -> None:
        self.model, self._centre, self.keys = schedule.model, centre, filed_keys(schedule.model)
        self._schedule, self._years = schedule, schedule.years[0] + np.arange(len(schedule.years) + 1)
        keys, aims, scales = self.keys, self.keys.benchmarks, self.keys.scales
        longer = model_of(through_forecast(self.model.spec, keys, len(schedule.years)), open_ended=True)
        self._scale = FScale(scales.f, scales.f_ages, scales.summary_age)
        form = BenchmarkForm(aims.spr, aims.biomass, aims.msy, aims.limit, aims.limit_of, aims.biomass_of, self._scale)
        known = dict(zip(self.model.names, self.model.natural(x)))
        self.future = future(form, aims.curve == "rescaled", longer.parts, longer.vector(known), self._plan(longer))
        self._asked_f = self._f_of_ofl()
        self.multiplier = self._capped(self._asked_f) if keys.f_is_capped else self._asked_f
        self.parts = replace(self.model.parts, structure=longer.structure)
        """The model's parts, with the structure that knows the future's tables of weights."""

    def _within(self, years: Years | None, all_years: np.ndarray) -> np.ndarray:
        """Return 1 for those of `all_years` that lie in a range of the model's. None is its last year."""
        period = period_of(years or (self._years[0], self._years[0]), self.model.axes.years, "forecast")
        return ((all_years >= period.first) & (all_years <= period.last)) * 1.0

    def _mean_f(self, years: Years | None) -> np.ndarray:
        """Return each fleet's mean F [fleet, sex, 1] over some years."""
        within, f = self._within(years, self.model.axes.years), np.asarray(self._centre.stock.rates.f)
        return np.average(np.broadcast_to(f, (len(within), *f.shape[1:])), axis=0, weights=within)

    def _shares(self, years: Years | None, given: dict[str, float] | None = None) -> np.ndarray:
        """Return the fleets' relative F, which sums to 1: that `given`, or that of some `years`."""
        f = self._mean_f(years)
        if given is not None:
            f = (
                np.ones_like(f)
                * np.array([given.get(name, 0.0) for name in self.model.spec.fleets])[:, None, None]
                * self._durations
            )
        if not f.sum() > 0:
            raise InputError(
                "forecast: no fleet has a relative F. Choose `relative_f_years` in which there was fishing."
            )
        return f / self._summed(f)

    @property
    def _durations(self) -> np.ndarray:
        """Return the share of the year in which each fleet fishes, as [fleet, 1, 1]. A pulse has no duration."""
        years = [
            1.0,
            *(1.0 if self.model.structure.mid_year else s.duration for s in self.model.structure.calendar.seasons),
        ]
        return np.array([years[fleet.season or 0] for fleet in self.model.spec.fleets.values()])[:, None, None]

    def _summed(self, f: np.ndarray) -> float:
        """Return the sum of the fleets' `f` [fleet, sex, 1], each as a yearly rate."""
        return float((f / self._durations).max(axis=(1, 2)).sum())

    def _plan(self, longer: Model) -> RatePlan:
        """Return the years and the relative F behind the benchmarks and each year to come."""
        keys, aims, years = self.keys, self.keys.benchmarks, longer.axes.years
        own, shares = (self._years[:, None] == years[None]) * 1.0, self._shares(keys.relative_f_years, keys.relative_f)
        mortality, selectivity, recruit_shares, movement = (
            own if chosen is None else np.vstack([own[:1], np.tile(self._within(chosen, years), (len(own) - 1, 1))])
            for chosen in (keys.mortality_years, keys.selectivity_years, keys.recruit_share_years, keys.movement_years)
        )
        biology = self._within(aims.biology_years, years)
        dispersal = self._within(aims.dispersal_years or aims.biology_years, years)
        return RatePlan(
            benchmark_years=Averaging(
                biology=biology,
                mortality=biology,
                selectivity=self._within(aims.selectivity_years, years),
                recruit_shares=dispersal,
                movement=dispersal,
            ),
            benchmark_f=shares if aims.relative_f_years is None else self._shares(aims.relative_f_years),
            forecast_years=Averaging(own, mortality, selectivity, recruit_shares, movement),
            forecast_f=shares,
            last_year=len(self.model.axes.years) - 1,
        )

    def _f_of_ofl(self) -> float:
        """Return the sum of the fleets' Fs at which the OFL is asked for."""
        if (chosen := self.keys.f) == "recent":
            x = self._summed(self._mean_f(self.keys.relative_f_years))
        else:
            x = float(self.future.benchmarks[chosen].multiplier if isinstance(chosen, str) else chosen)
        if np.isnan(x):
            raise InputError(f"forecast.f: this stock has no F that meets the benchmark '{chosen}'. Choose another.")
        return x

    def _capped(self, x: float) -> float:
        """Return a summed F that is kept smoothly under the model's `max_f`, as Stock Synthesis keeps it."""
        most = self.model.spec.max_f
        return x if most is None else most + (x - most) * (1 - np.tanh(15 * (x - most))) / 2

    @property
    def buffers(self) -> np.ndarray:
        """Return each year's buffer. One that is listed holds on, and before the first it is 0."""
        if not isinstance(listed_buffers := self.keys.buffer, list):
            return np.full(len(self._years), listed_buffers)
        buffers = np.zeros(len(self._years))
        for year, value in sorted(listed_buffers, key=lambda row: row[0]):
            buffers[self._years >= year] = value
        return buffers

    @property
    def ofl_text(self) -> str:
        """Name the F of the OFL."""
        return filed_tables.ofl_text(self.keys)

    @property
    def first_open_year(self) -> int | None:
        """Return the year after the last with a fixed catch, if that is forecast."""
        year = max((catch.year + 1 for catch in self.keys.catches), default=None)
        return year if year in self._schedule.years[1:] else None

    def _years_near_max_f(self, path: Paths) -> list[int]:
        """Return the years in which a fleet's F, as a yearly rate, is near `max_f` or above it."""
        assert path.stock is not None
        years = self._schedule.years[1:]
        highest = (path.stock[1][1 : len(years) + 1, 0] / self._durations[None]).max(axis=(1, 2, 3))
        return years[np.asarray(highest) > _NEAR_MAX_F * (self.model.spec.max_f or np.inf)].tolist()

    def checks(self, path: Paths) -> list[Check]:
        """Warn of keys that do nothing in these years, a buffer that raises the catch, and an F near its cap."""
        keys, years = self.keys, self._schedule.years[1:]
        idle = sorted({catch.year for catch in keys.catches if catch.year not in years})
        late = keys.has_controls and (keys.controls_from or 0) > years[-1]
        hard = self._years_near_max_f(path)
        above = f"The OFL's summed F of {self._asked_f:.4g} is near or above `max_f`, and is "
        above += "cut to that." if keys.f_is_capped else "not cut, as in older SS3. 3.30.25 cuts it (`f_is_capped`)."
        faults = {
            above: self._capped(self._asked_f) < 0.999 * self._asked_f,
            f"The fixed catches of {spans(idle)} are not of the forecast's years, and do nothing.": idle,
            f"The caps and allocations do nothing before `controls_from`, which is {keys.controls_from}.": late,
            "A buffer is above 1, so it raises the catch.": np.any(self.buffers[1:-1] > 1),
            f"In {spans(hard)} a fleet's F is near or above `max_f`. SS3 would cap it, and take less.": hard,
        }
        remedy = "If that is not meant, change the forecast file or use --set forecast.KEY=VALUE."
        return [Check("filed forecast", "warning", detail, remedy=remedy) for detail, holds in faults.items() if holds]

    def summary(self, benchmarks: pd.DataFrame) -> dict[str, object]:
        """Return the forecast's assumptions and benchmarks, for `summary.json`."""
        return {
            "assumptions": filed_tables.assumptions(self.keys, self.multiplier, self.buffers[1:]),
            "scales": filed_tables.scales_text(self.keys.scales),
            "benchmarks": benchmarks.set_index("benchmark").to_dict("index"),
        }

    def place_targets(self, rules: Rules) -> None:
        """Give the schedule the control rule and the fixed catches."""
        keys, schedule, target = self.keys, self._schedule, AT_OFL
        buffers = self.buffers if keys.buffer_of == "f" else np.ones(len(self._years))
        if (rule := keys.rule) is not None:
            anchor = float(
                self.future.virgin_ssb if rule.anchor == "virgin" else self.future.benchmarks[rule.anchor].ssb
            )
            if not anchor > 0:
                raise InputError(f"forecast.rule.anchor: this stock has no '{rule.anchor}' SSB. Choose another.")
            closed = None if rule.closed_below is None else np.asarray(rule.closed_below * anchor)
            ramp = Ramp(
                np.asarray(rule.lower * anchor), np.asarray(rule.upper * anchor), closed, buffers, rule.of == "catch"
            )
            target = rules.add(ramp, "the control rule")
        for catch in (catch for catch in keys.catches if catch.year in schedule.years[1:]):
            aim = Aim.FULLY_SELECTED_F if catch.kind == "f" else Aim[catch.kind.upper()]
            text = f"{KINDS.get(catch.kind, 'total catch in numbers')} = {catch.value:,.10g}"
            schedule.place(catch.fleet, catch.year, ForecastTarget(aim, catch.value, text))
        for year, buffer in zip(schedule.years[1:].tolist(), buffers[1:]):
            schedule.place(None, year, target if rule else target._replace(value=float(buffer)))

    def controls(self) -> CatchControls | None:
        """Return the buffer on catch, the caps and the allocation, in that order. They change fixed catches too."""
        keys, fleets, years = self.keys, list(self.model.spec.fleets), self._years
        buffers, on = (
            self.buffers if keys.buffer_of == "catch" else np.ones(len(years)),
            years >= (keys.controls_from or 0),
        )
        if np.all(buffers[1:] == 1) and not keys.has_controls:
            return None
        members = np.array([[name in group for name in fleets] for group in keys.groups or [[]]]) * 1.0
        shares, every = np.zeros((len(years), len(members))), np.ones((1, len(fleets)))
        for row in sorted(keys.allocation, key=lambda row: row.year):
            shares[on & (years >= row.year)] = row.shares
        steps: tuple[Step, ...] = (
            Buffer(buffers[:, None] * every),
            FleetCaps(np.where(on[:, None], [[keys.caps.get(name, np.inf) for name in fleets]], np.inf)),
            *(
                TotalCap(np.where(on, row.cap, np.inf), *[np.isin([fleets], row.fleets) * 1.0] * 2)
                for row in keys.shared_caps
            ),
            TotalCap(np.where(on, keys.total_cap or np.inf, np.inf), every, every),
            Allocation(members[None], shares),
        )
        return CatchControls(steps, np.asarray(int(Aim[keys.counted.upper()])), years > years[0])

    def with_future(self, draws: Draw) -> Draw:
        """Return the one draw of a deterministic forecast with the filed rates and recruitment."""
        keys, stock, later = self.keys, self._centre.stock, np.arange(len(draws.recruitment.multiplier[0]))[:, None] > 0
        if isinstance(keys.recruitment, str):
            level = 0.0 if keys.recruitment == "curve" else float(self.future.virgin_recruits)
        else:
            level = float(np.average(stock.recruits, weights=self._within(keys.recruitment, self.model.axes.years)))
        recruitment = DrawnRecruitment(
            curve=jax.tree.map(lambda value: value[None], self.future.curve),
            multiplier=cast(jax.Array, later * (keys.recruitment == "curve") * keys.recruitment_multiplier),
            added=cast(jax.Array, np.where(later, level * keys.recruitment_multiplier, stock.recruits[-1])),
            offset=np.asarray(self.model.spec.recruitment.spawner_offset),
        )
        rates = self.future.rates._replace(f=self.future.rates.f * self.multiplier)
        last, planned = in_year(rates, 0)._replace(f=stock.rates.f[-1]), jax.tree.map(lambda values: values[1:], rates)
        recruitment, last, planned = jax.tree.map(lambda value: value[None], (recruitment, last, planned))
        return draws._replace(last=last, present=last, planned=planned, recruitment=recruitment)

    def tables(self, yearly: pd.DataFrame, path: Paths) -> dict[str, pd.DataFrame]:
        """Return the benchmarks, and the forecast's `yearly` table with F and SPR on the filed scales."""
        assert path.stock is not None
        count = len(yearly) - 1
        numbers, fleet_f = (values[1 : count + 1, 0] for values in path.stock)
        rates = jax.tree.map(lambda values: values[1 : count + 1], self.future.rates)._replace(f=fleet_f)
        f, spr = f_and_spr(self._scale, self.parts.structure, rates, numbers, path.recruitment[1 : count + 1, 0])
        columns = filed_tables.on_scales(self.keys.scales, self.future.benchmarks, f, spr)
        columns["buffer"] = self.buffers[1 : count + 1]
        yearly = yearly.assign(**{name: np.append(np.nan, values) for name, values in columns.items()})
        return {
            "forecast": yearly.assign(depletion=yearly["ssb"] / float(self.future.virgin_ssb)),
            "benchmarks": filed_tables.benchmark_table(self.keys.benchmarks, self.future),
        }
