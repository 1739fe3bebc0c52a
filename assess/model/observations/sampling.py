"""What the yearly data should be, given the fish, and random data with the same errors that are scored."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, take
from assess.backend.pytrees import Static, Yearly, part
from assess.dynamics.catch_equation import baranov_factor, survival
from assess.dynamics.flows import Flows
from assess.dynamics.structure import Structure
from assess.model.by_group import exposed_to_fleets, in_reach_of_gears
from assess.model.lengths.by_length import Kept
from assess.model.observations.compositions import Compositions
from assess.model.observations.conversions import AgeingError, SizeAtAge
from assess.model.observations.pooled_years import PooledYears
from assess.model.observations.series import Fish
from assess.model.observations.totals import Totals
from assess.model.parameters.values import Values
from assess.model.rates import Measurement, Rates, Strengths, fishing
from assess.model.state import Observations, Predictions


@part
class SurveyTiming:
    """This part says when each survey sees the fish, and through which gear."""

    time: Yearly[Floats]  # [year, survey]
    average: Static[tuple[bool, ...]]
    curves: Static[tuple[int, ...]]
    kept: Static[tuple[Kept, ...]]
    seasons: Static[tuple[int, ...]] = ()
    """The season, counted from 1, over which each survey averages the fish; or 0."""
    fish_years: Static[tuple[bool, ...]] = ()
    """Whether that average is multiplied by the season's length."""
    season_time: Yearly[Floats | None] = None  # [year, survey]
    """The share of that season's mortality that has acted, or -1 for the average."""
    declines_as: Static[tuple[int | None, ...]] = ()
    """Any stage at whose rate all the fish are taken to decline within the season."""

    def _left_in_season(self, structure: Structure, flows: Flows, position: int) -> Array:
        """Return the share of a season's opening fish that each survey sees, as [year, survey, group, class]."""
        assert self.season_time is not None
        season, f, m = structure.calendar.seasons[position], flows.mortality.f[position], flows.mortality.m[position]
        f, m, passed = f[:, None], m[:, None], jnp.asarray(self.season_time)[..., None, None]
        left = jnp.where(passed < 0, baranov_factor(season, f, m), survival(season, f, m, passed, passed))
        for stage in {stage for stage in self.declines_as if stage is not None}:
            same_sex = [i - group.stage + stage for i, group in enumerate(structure.partition.groups)]
            follows = np.array([own == stage for own in self.declines_as])
            left = jnp.where(follows[None, :, None, None], take(left, same_sex, 2), left)
        return left

    def latest(self) -> Self:
        """Return the timing of the last year, for the years to come."""
        return replace(
            self, time=self.time[-1:], season_time=None if self.season_time is None else self.season_time[-1:]
        )

    def seen(self, structure: Structure, rates: Rates, flows: Flows) -> Array:
        """Return the fish that each survey selects, selectivity * N exp(-t Z), as [year, survey, sex, class]."""
        alive = flows.numbers_at(structure.calendar, jnp.asarray(self.time))
        if any(self.average):
            mean_numbers = flows.mean_numbers(structure.calendar)[:, None]
            alive = jnp.where(np.array(self.average)[None, :, None, None], mean_numbers, alive)
        for number in set(self.seasons) - {0}:
            years = np.where(self.fish_years, structure.calendar.seasons[number - 1].duration, 1.0)[None, :, None, None]
            if self.season_time is None:
                in_season = flows.exposed(structure.calendar)[number - 1][:, None] * years
            else:
                opening = flows.season_numbers[number - 1][:, None]
                in_season = opening * self._left_in_season(structure, flows, number - 1) * years
            alive = jnp.where(np.equal(self.seasons, number)[None, :, None, None], in_season, alive)
        if (reach := in_reach_of_gears(structure, rates)) is not None:
            alive = alive * take(reach, self.curves, axis=1)
        alive = structure.partition.total_by("morph", alive)
        selected = take(rates.selectivity, self.curves, axis=1)
        partly, released = np.array(self.kept) != Kept.TOTAL, np.array(self.kept) == Kept.RELEASED
        if partly.any() and rates.retention is not None:
            share = take(rates.retention, (np.array(self.curves) * partly).tolist(), axis=1)
            share = jnp.where(released[None, :, None, None], 1 - share, share)
            selected = selected * jnp.where(partly[None, :, None, None], share, 1.0)
        return selected * alive


@part
class Sampling:
    """This is the observation model of every yearly series. The closed loop samples the true stock through it too."""

    surveys: SurveyTiming | None
    ageing: AgeingError | None
    size_at_age: SizeAtAge | None
    totals: Totals
    compositions: tuple[Compositions, ...]
    settled_in_catches: Floats | None = None
    settled_in_surveys: Floats | None = None
    """1 for the fish [gear, morph, class] that have settled when a gear samples. Others are caught, but not seen."""
    pooled_totals: PooledYears | None = None
    pooled_compositions: tuple[PooledYears | None, ...] = ()

    def measurement(self, structure: Structure, values: Values) -> Measurement:
        """Return each year's catchabilities, variances, dispersions and conversion matrices at these `values`."""
        totals = self.totals
        catchability, variance = totals.catchability_and_variance(values)
        return Measurement(
            catchability=catchability,
            variance=variance,
            index_shapes=tuple(tuple(map(values.by_year, group.parameters)) for group in totals.indices),
            dispersion=tuple(values.by_year(group.dispersion) for group in self.compositions),
            ageing=None if self.ageing is None else self.ageing.matrix(structure, values),
            size_at_age=None if self.size_at_age is None else self.size_at_age.matrix(structure, values),
            power=None if totals.power is None else values.by_year(totals.power),
            variance_power=None if totals.variance_power is None else values.by_year(totals.variance_power),
            correlations=tuple(
                None if at_age.correlation is None else at_age.correlation.matrix(values)[None]
                for at_age in totals.at_age
            ),
            added_sd=None if totals.added_sd is None else values.by_year(totals.added_sd),
            year_classes=Strengths(*jnp.ones((3, 1))) if any(group.kind.of_stock for group in totals.indices) else None,
        )

    def usual(self) -> Self:
        """Return the part as for future data: with each series' usual classes, and the latest timing and readers."""
        sizes = tuple(
            replace(series, readers=series.readers and series.readers.latest()) for series in self.totals.mean_sizes
        )
        return replace(
            self,
            surveys=self.surveys and self.surveys.latest(),
            totals=replace(self.totals, covered=self.totals.usually_covered, mean_sizes=sizes),
            compositions=tuple(group.usual() for group in self.compositions),
            pooled_totals=None,
            pooled_compositions=(None,) * len(self.compositions),
        )

    def with_rows(self, sizes: Sequence[Floats]) -> Self:
        """Return the part set to predict only the compositions whose `sizes` are positive, where that saves work."""
        groups = zip(self.compositions, sizes, self.pooled_compositions)
        return replace(
            self, compositions=tuple(g if pooled else g.with_rows(np.asarray(n) > 0) for g, n, pooled in groups)
        )

    def predict_history(self, structure: Structure, rates: Rates, flows: Flows, active: Floats) -> Predictions:
        """Do as `predict` does for the model's own years, and pool the predictions over any that the data pool."""
        predicted = self.predict(structure, rates, flows)
        if self.pooled_totals is not None:
            predicted = predicted._replace(totals=self.pooled_totals.totals(predicted.totals, active))
        if not any(self.pooled_compositions):
            return predicted
        groups = zip(self.pooled_compositions, predicted.proportions, self._fish_in_reach(structure, rates, flows))
        proportions = (
            pooled.proportions(yearly, fish, active) if pooled else yearly for pooled, yearly, fish in groups
        )
        return predicted._replace(proportions=tuple(proportions))

    def predict(self, structure: Structure, rates: Rates, flows: Flows) -> Predictions:
        """Return the expected data of the years whose `flows` are given. The closed loop passes areas as years."""
        rates, fish = rates._replace(f=flows.mortality.fleet_f), self._fish(structure, rates, flows)
        (totals, variance), sampled = self.totals.predict(rates, fish), self._settled(fish)
        return Predictions(totals, tuple(group.predict(rates, sampled) for group in self.compositions), variance)

    def fish_behind_samples(self, structure: Structure, rates: Rates, flows: Flows) -> tuple[Array, ...]:
        """Return for each group of compositions the amount of fish [year, series] that each is a sample of."""
        return tuple(fish.sum(axis=-1) for fish in self._fish_in_bins(structure, rates, flows))

    def _fish_in_reach(self, structure: Structure, rates: Rates, flows: Flows) -> tuple[Array, ...]:
        """Return each group's fish [year, series, bin] in reach of the gears: for a fleet, its catch per unit of F."""
        unit_f = flows.mortality._replace(fleet_f=jnp.ones_like(flows.mortality.fleet_f))
        return self._fish_in_bins(structure, rates, flows._replace(mortality=unit_f))

    def _fish_in_bins(self, structure: Structure, rates: Rates, flows: Flows) -> tuple[Array, ...]:
        """Return for each group of compositions the fish [year, series, bin] that its samples are taken from."""
        fish = self._settled(self._fish(structure, rates, flows))
        return tuple(group.fish_in_bins(rates, fish) for group in self.compositions)

    def _fish(self, structure: Structure, rates: Rates, flows: Flows) -> Fish:
        """Return the fish that each gear catches or sees."""
        partition, rates = structure.partition, rates._replace(f=flows.mortality.fleet_f)
        caught, landed, dead = fishing(structure, rates)
        exposed = exposed_to_fleets(structure, rates, flows)
        fish = Fish(
            landed=landed * exposed,
            discarded=(dead - landed) * exposed,
            total=caught * exposed,
            released=(caught - landed) * exposed,
            surveyed=self.surveys.seen(structure, rates, flows) if self.surveys else exposed[:, :0],
            numbers=partition.total_by("sex", flows.numbers),
            spawning=partition.total_by("sex", flows.spawning),
            f=partition.mean_by("sex", flows.f),
            morphs=partition.morphs,
            in_reach=self._stock_in_reach(structure, rates, flows),
        )
        if self.settled_in_surveys is not None:
            fish = fish._replace(surveyed=fish.surveyed * self.settled_in_surveys[None])
        return fish

    def _settled(self, fish: Fish) -> Fish:
        """Leave out of the catches those recruits that have yet to settle, which no sample holds."""
        if self.settled_in_catches is None:
            return fish
        return Fish._make([*(part * self.settled_in_catches[None] for part in fish[:4]), *fish[4:]])

    def _stock_in_reach(self, structure: Structure, rates: Rates, flows: Flows) -> tuple[Array, Array] | None:
        """Return the numbers and the spawning output in each survey's areas, as [year, survey, sex, class]."""
        if self.surveys is None or (reach := in_reach_of_gears(structure, rates)) is None:
            return None
        reach, total = take(reach, self.surveys.curves, axis=1), structure.partition.total_by
        spawning = structure.partition.gone_home(flows.spawning)
        return total("sex", flows.numbers[:, None] * reach), total("sex", spawning[:, None] * reach)

    def simulate(
        self, key: Array, predicted: Predictions, plan: Observations, measurement: Measurement, most: tuple[int, ...]
    ) -> Observations:
        """Draw random data with the SDs and sample sizes of `plan`. `most` bounds each group's sample size."""
        totals = self.totals.simulate(jax.random.fold_in(key, 0), predicted, plan, measurement)
        proportions = tuple(
            group.simulate(
                jax.random.fold_in(key, n + 1), predicted.proportions[n], plan.sizes[n], measurement, most[n]
            )
            for n, group in enumerate(self.compositions)
        )
        return plan._replace(totals=totals, proportions=proportions)


def most_fish(observed: Observations) -> tuple[int, ...]:
    """Return the static bound on each group's sample size that `simulate` needs."""
    return tuple(max(int(np.ceil(np.max(size))), 1) for size in observed.sizes)
