"""The history that stochastic reference points rest on: a fit's, or another assessment's numbers and F at age."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.advice.reference_points.present import open_years
from assess.advice.stochastic.curves import Pairs
from assess.advice.stochastic.simulation import FISHERY, PastYears
from assess.backend.arrays import Floats
from assess.backend.programs import compiled
from assess.commands.forecasting import assessment_of
from assess.commands.loading import ModelSource, load
from assess.commands.results import Fit, Posterior
from assess.dynamics.flows import StockState
from assess.errors import InputError, located
from assess.formats.lowestoft.estimates import holds_estimates, read_estimates
from assess.formats.model_file.changes import Changes
from assess.model.by_group import flows_of_years, mortality_of
from assess.model.fishery.pattern import directed_f_multiplier
from assess.model.model import Model
from assess.model.parts import Parts
from assess.model.periods import period_of
from assess.model.population import population, recent_ssb
from assess.model.rates import Measurement, Rates
from assess.model.state import Population

FEWEST_PAIRS = 5
RECENT = 5
ChosenYears = int | tuple[int, int] | None


class Yearly(NamedTuple):
    """A stock year by year, and as its last year left it."""

    rates: Rates
    ssb: Floats
    parents: Floats
    recruits: Floats
    f: Floats
    landings: Floats
    is_open: Floats
    """1 for the years in which the directed fleets fished."""
    f_multiplier: Floats
    end: StockState


@compiled(0, brief=True)
def _yearly(parts: Parts, x: Floats, tables: tuple[Floats, Floats] | None) -> Yearly:
    """Return the history at the estimates `x`, or else that of the `tables` of numbers and F, as [year, age]."""
    structure, stock, reported = parts.structure, population(parts, parts.values(x)), parts.reporting.f_classes
    if tables is not None:
        numbers, f = (jnp.asarray(table)[:, None] for table in tables)
        peak = f.max(axis=2, keepdims=True)
        rates = stock.rates._replace(f=peak[:, None], selectivity=(f / jnp.maximum(peak, 1e-300))[:, None])
        flows = flows_of_years(
            structure, rates, mortality_of(structure, rates), numbers.at[..., 0].set(0.0), numbers[:, 0, 0]
        )
        stock = Population.of(structure, rates, flows, stock.expected_recruits, stock.deviations, stock.curve)
    series, rates = parts.reporting.series(structure, stock), stock.rates._replace(measurement=cast(Measurement, None))

    def multiplier(year: Array) -> Array:
        return directed_f_multiplier(structure, jax.tree.map(lambda a: a[year % len(a)], rates), reported)

    multipliers, last = jax.vmap(multiplier)(jnp.arange(structure.n_years)), structure.n_years - 1
    return Yearly(
        rates=rates,
        ssb=series.ssb,
        parents=stock.flows.parents[:, 0],
        recruits=series.recruitment,
        f=series.f,
        landings=series.landings,
        is_open=open_years(parts, stock),
        f_multiplier=multipliers,
        end=StockState(stock.flows.survivors[-1], recent_ssb(structure, stock, last), multipliers[-1]),
    )


class History(NamedTuple):
    """A stock's model and its years. The `assessment` is None for another program's tables."""

    model: Model
    yearly: Yearly
    assessment: Fit | Posterior | None

    @classmethod
    def of(cls, source: ModelSource, changes: Changes, seed: int) -> Self:
        """Read another assessment's tables, or else open or make a fit. A posterior stands by its median."""
        if not holds_estimates(source):
            stock = assessment_of(source, changes, seed)
            if stock.model.spec.populations:
                raise InputError(
                    "populations: this command fits one stock-recruit curve to a whole stock. "
                    "Use the fit's own reference points, or try each F in a study."
                )
            x = np.median(stock._estimates.reshape(-1, len(stock.model.free)), axis=0)
            return cls(stock.model, _yearly(stock.model.parts, x, None), stock)
        content, numbers, f = read_estimates(Path(str(source)))
        for key in (
            key
            for key in changes
            if not key.startswith(
                ("report", "reference_points.given", "biology", "fleets.fishery.landed", "name", "units")
            )
        ):
            raise InputError(f"--set {key}: with another assessment's tables, it would change nothing. Change them.")
        with located(source):
            model = load(content, changes)
            if model.spec.report.f_classes is None:
                raise InputError("its files do not say which ages F is averaged over. Give them, as in --fbar 3:6.")
        return cls(model, _yearly(model.parts, model.parts.declared.start, (numbers, f)), None)

    @property
    def caught(self) -> np.ndarray:
        """Mark the years up to the last with a catch."""
        late = self.model.spec.survey_only_years
        return self.model.axes.years < (late[0] if late else np.inf)

    def within(self, chosen: ChosenYears, option: str) -> np.ndarray:
        """Mark the `chosen` years. A count is of the last years with a catch, and the default is five."""
        years, caught = self.model.axes.years, self.model.axes.years[self.caught]
        chosen = min(RECENT, len(caught)) if chosen is None else chosen
        if isinstance(chosen, bool) or (np.shape(chosen) != (2,) if not isinstance(chosen, int) else chosen < 1):
            raise InputError(f"{option}: give a count of last years, or the first and the last year.")
        period = period_of(chosen, caught if isinstance(chosen, int) else years, option)
        return np.asarray(period.covers(years, len(caught) - 1 if period.recent else len(years) - 1)) > 0

    def pairs(self, chosen: tuple[int, int] | None, left_out: Sequence[int]) -> Pairs:
        """Pair each estimated recruitment of the `chosen` years with the SSB of its birth year."""
        parts, years, lag = self.model.parts, self.model.axes.years, self.model.structure.lag
        for year in set(left_out) - set(years.tolist()):
            raise InputError(f"--exclude-years {year}: give years of recruitment from {years[0]} to {years[-1]}.")
        spawners, recruits = np.roll(self.yearly.parents, lag), np.asarray(self.yearly.recruits)
        used = (np.arange(len(years)) >= lag) & ~np.isin(years, left_out) & (spawners > 0) & (recruits > 0)
        used &= self.within(chosen, "--recruitment-years") if chosen else True
        if self.assessment is not None:
            used &= np.asarray(parts.year_classes.estimated(parts.timeline.active)) > 0
        if used.sum() < FEWEST_PAIRS:
            raise InputError(
                f"a curve needs {FEWEST_PAIRS} estimated recruitments, and these years have {used.sum()}. Widen them."
            )
        return Pairs(years[used], spawners[used], recruits[used])

    def past_years(self, biology: np.ndarray, fishery: np.ndarray, mean_biology: bool, mean_fishery: bool) -> PastYears:
        """Gather the marked years of biology and of the fishery, or their means."""
        rates, directed = self.yearly.rates, np.array(self.model.structure.directed)[:, None, None]

        def of_years(values: Floats, chosen: np.ndarray, mean: bool) -> Floats:
            values = values[chosen] if len(values) > 1 else values
            return values.mean(axis=0, keepdims=True) if mean else values

        fishing = {name: getattr(rates, name) for name in FISHERY}
        others = {name: values for name, values in rates._asdict().items() if name not in FISHERY}
        if mean_fishery:  # each year counts alike, whatever its F
            level = np.maximum(self.yearly.f_multiplier, 1e-300)[:, None, None, None]
            fishing["f"] = np.where(directed, rates.f / level, rates.f)
        return PastYears(
            biology=jax.tree.map(lambda values: of_years(values, biology, mean_biology), others),
            fishery=jax.tree.map(lambda values: of_years(values, fishery, mean_fishery), fishing),
            reported=self.model.parts.reporting.f_classes,
            start=self.yearly.end,
        )
