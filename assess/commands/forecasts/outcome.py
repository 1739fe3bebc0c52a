"""Running what a user asks of a forecast, and gathering its tables and summary."""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from assess.advice.forecast.projection import ForecastForm, Paths, draw_stocks
from assess.advice.forecast.recruitment import unestimated_years, years_of_unseen_recruits
from assess.advice.reference_points import wording
from assess.commands.forecasts import origin
from assess.commands.forecasts.filed import Filed, filed_keys
from assess.commands.forecasts.ices import ADVICE, Scenarios
from assess.commands.forecasts.planning import Plan, filed_plan, plan_of
from assess.commands.forecasts.quota import Quota
from assess.commands.forecasts.request import Request
from assess.commands.forecasts.running import Runner
from assess.commands.forecasts.schedule import ForecastTarget, Schedule
from assess.commands.results import Fit, Forecast, Posterior
from assess.inference.describe import describe
from assess.limits import check_limit
from assess.progress import progress
from assess.results import forecast_tables
from assess.results.advice_table import advice_table
from assess.results.base import Summary


class _Projected(NamedTuple):
    """The course of the forecast and of each catch option."""

    path: Paths
    options: dict[str, Paths]
    undrawn: np.ndarray
    basis: str | None
    """What ICES's advice rests on, in words."""


class Forecasting:
    """One forecast of one stock, from its checked settings to its result."""

    def __init__(self, stock: Fit | Posterior, request: Request, seed: int) -> None:
        self.stock, self.request, self.seed = stock, request, seed
        chosen = {name: getattr(request, name) for name in ("biology_years", "selectivity_years", "landed_years")}
        self.model = model = origin.with_years(stock.model, **chosen)
        rows, exact = stock._estimates.reshape(-1, len(model.free)), request.deterministic or request.as_filed
        x = np.median(rows, axis=0) if exact else rows.mean(axis=0)
        self.centre = describe(model.parts, x)
        years = int(request.years or (filed_keys(model).years if request.as_filed else 3))
        check_limit("projection years", years, "forecast.years")
        self.schedule = schedule = Schedule(model, years, self.centre.reference_points, stock._fmsy_is_fmax)
        self.filed = Filed(schedule, x, self.centre) if request.as_filed else None
        year = request.advice_year or (self.filed and self.filed.first_open_year)
        self.quota = Quota.checked(schedule, year or None, request.counted, request.tac, request.last_advice)
        self.ices = None
        if request.ices_table:
            self.ices = Scenarios.checked(schedule, self.quota, self.centre, request.tac_steps, request.ssb_year)
        usually_median = bool(model.parts.fleets.at_age) or request.ices_table
        self.form = ForecastForm(
            years=int(max(years, self.quota.year + 1 - schedule.years[0])),
            draws=1 if exact else int(request.draw_count),
            deterministic=exact,
            on_median=not exact and (request.targets == "median" if request.targets else usually_median),
            unestimated_years=unestimated_years(model.parts),
            fixed_selectivity=request.fixed_selectivity,
            redraws_last_recruits=request.redraw_last_recruits or years_of_unseen_recruits(model.parts) > 0,
        )
        size = 50 * self.form.draws * (self.form.years + model.axes.n_classes**2)
        check_limit("stored posterior values", size, "--draws")
        self.limit = request.limit or origin.overfished_ssb(stock, model, self.centre)

    def result(self) -> Forecast:
        """Run the forecast and its options."""
        request, schedule, model = self.request, self.schedule, self.model
        plan = (
            filed_plan(request, schedule, self.quota, self.filed)
            if self.filed
            else plan_of(request, schedule, self.quota)
        )
        projected = self._project(plan)
        tables = self._tables(plan, projected)
        in_weight = [] if self.filed else schedule.fleets_with_a_catch_in_weight()
        in_weight += [name for name, fleet in model.spec.fleets.items() if fleet.directed and plan.states_a_catch]
        summary, checks = self._summary(plan, projected, tables), forecast_tables.unit_checks(model, in_weight)
        checks += self.filed.checks(projected.path) if self.filed else plan.checks
        options = tables["catch_options"]  # a row of ICES's for an SSB that is out of reach is blank by design
        judged = tables | {
            "catch_options": options[~(options["option"].str.startswith("SSB ") & self.request.ices_table)]
        }
        summary = forecast_tables.with_checks(summary, self.stock, judged, projected.undrawn, checks, self.seed)
        return Forecast(self.stock, tables, summary)

    def _project(self, plan: Plan) -> _Projected:
        """Draw the stocks, and project them under the schedule and under each option."""
        model, form, options, basis = self.model, self.form, plan.options, None
        start = origin.origin_of(self.stock, model, self.centre, form, self.request.recruitment_years, self.seed)
        with progress(f"Forecasting {model.spec.name}", 1 + len(options)) as work:
            ruled = bool(plan.management.rules) and not self.filed
            draws = draw_stocks(form, ruled, model.parts, start, np.int64(self.seed))
            draws = jax.device_put(self.filed.with_future(draws) if self.filed else draws)
            work.time_afresh()
            runner = Runner(
                form,
                self.filed.parts if self.filed else model.parts,
                self.schedule,
                self.quota,
                draws,
                plan.management,
                work,
            )
            path = runner.forecast()
            if self.ices is not None:
                rows, basis = self.ices.advise(runner)
                if (advice := rows[ADVICE]) is not None:
                    self._place_advice(advice)
                work.extend(1 + len(rows))
                path, options = runner.forecast(), {"as forecast": None} | rows | self.ices.in_own_year(options)
            paths = {name: runner.option(target) for name, target in options.items()}
        return _Projected(path, paths, np.asarray(draws.undrawn), basis)

    def _place_advice(self, advice: ForecastTarget) -> None:
        """Give the advice year the advice, unless it has a target. Later years with none keep the advised F."""
        year, schedule = self.quota.year, self.schedule
        schedule.place_from(year + 1, advice._replace(text=f"the F advised for {year}"))
        schedule.place_from(year, advice)

    def _tables(self, plan: Plan, projected: _Projected) -> dict[str, pd.DataFrame]:
        """Return the tables by year, by option and by fleet, and any of an agency's own."""
        years, quota, exact = self.schedule.years, self.quota, self.form.deterministic
        texts = [self.schedule.text(year) for year in years.tolist()]
        tables = forecast_tables.tables(self.model, years, texts, *projected[:2], quota.year, self.limit, exact)
        options = forecast_tables.with_quota_changes(
            tables["catch_options"], quota.column, quota.tac, quota.last_advice
        )
        tables["catch_options"] = options
        if plan.buffers is not None:
            buffered = [text if np.isnan(b) else f"{text}, buffer {b:.3g}" for text, b in zip(texts, plan.buffers)]
            tables["forecast"] = tables["forecast"].assign(target=buffered, buffer=plan.buffers)
        if self.filed:
            tables |= self.filed.tables(tables["forecast"], projected.path)
        if self.ices is not None:
            t, autumn = quota.year - years[0], self.ices.autumn
            left = np.array([path.ssb[t + (not autumn)] for path in projected.options.values()])
            risks = np.mean(left < self.ices.points["Blim"], axis=1) * (np.nan if exact else 1.0)
            before = float(np.median(projected.path.ssb[t - 1])) if autumn else None
            tables["advice_table"] = advice_table(
                options[1:], quota.year, risks[1:], before, self.request.ices_rounding
            )
        return tables

    def _summary(self, plan: Plan, projected: _Projected, tables: dict[str, pd.DataFrame]) -> Summary:
        """Return what `summary.json` says of the forecast, apart from its checks."""
        model, form, points = self.model, self.form, self.centre.reference_points
        sampled = isinstance(self.stock, Posterior)
        summary = {
            **{key: self.stock.summary[key] for key in ("name", "simulated")},
            "years": len(self.schedule.years) - 1,
            "advice_year": self.quota.year,
            "limit": self.limit,
            "draws": form.draws,
            "deterministic": form.deterministic,
            "targets": "median" if form.on_median else "each",
            "tac": self.quota.tac,
            "last_advice": self.quota.last_advice,
            "quota_of": self.quota.of,
            "ofl": plan.ofl,
            "reference_points": {name: float(v) for name, v in points.values.items()} | self.schedule.given_points,
            "units": forecast_tables.units_of(model),
            "assumptions": origin.assumptions(model, form, self.request.recruitment_years, sampled),
            "notes": [*model.spec.notes, *wording.closure_note(model, np.asarray(points.fishery_years))],
        }
        if plan.management.rules and form.draws > 1:
            each = self.request.rule_for == "each"
            summary["assumptions"].append(
                f"A rule sets {'each draw a quota of its own' if each else 'one quota for all'}."
            )
        if projected.basis is not None:
            row = tables["catch_options"].set_index("option").loc[ADVICE]
            summary["advice"] = {"basis": projected.basis, **{key: row[key] for key in ("total_catch", "catch", "f")}}
        if self.filed:
            summary |= self.filed.summary(tables["benchmarks"]) | {"notes": model.spec.notes}
        return summary
