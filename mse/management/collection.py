"""The loop's stage of observing: the data that a management procedure has, and how each year adds to them."""

from dataclasses import replace
from functools import partial
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from assess.advice.forecast.randomness import process_key
from assess.backend.arrays import Floats, in_year
from assess.backend.pytrees import Static, part
from assess.dynamics.flows import Flows
from assess.model.model import Model
from assess.model.state import Observations
from mse.management.observation import Monitoring, Sample
from mse.management.pairing import Pairing
from mse.management.tagging import Tagging
from mse.operating.world import History, TrueYear, World


@part
class DataCollection:
    """How the true stock is sampled, and how the samples join the real data. They have the estimator's layout."""

    monitoring: Monitoring
    pairing: Pairing
    real: Sample
    """The real data over the whole timeline, in which the years to come are still missing."""
    assumed: Observations
    """The precision that each future year's data are taken to have."""
    history: Static[int]
    """How many years of the timeline come before the projection."""
    simulate_history: Static[bool] = False
    """Whether those years have no real data, so that theirs are simulated too."""
    outstanding: Static[int] = 0
    """How many of the history's last years have only survey data so far. The rest of their data is simulated."""
    tagging: Tagging | None = None
    unrecorded: Static[tuple[str, ...]] = ()
    """The true fleets whose catch the estimator never hears of."""

    @classmethod
    def of_totals(cls, truth: Model, monitoring: Monitoring) -> Self:
        """Collect the true stock's catches and indices as they are, and none of its compositions."""
        observed, years = truth.parts.observed._replace(proportions=(), sizes=()), len(monitoring.plan.weight)
        real = Sample(observed, np.zeros_like(observed.totals), truth.parts.fleets.fished)
        return cls(
            monitoring=monitoring,
            pairing=Pairing.of_totals(truth),
            real=jax.tree.map(lambda a: np.concatenate([a, np.zeros((years, *a.shape[1:]))]), real),
            assumed=monitoring.plan._replace(sizes=()),
            history=truth.structure.n_years,
        )

    def smooth(self) -> Self:
        """Return the same collection with compositions drawn so that derivatives pass through them."""
        tagging = self.tagging and replace(self.tagging, is_smooth=True)
        return replace(self, monitoring=self.monitoring.smooth(), tagging=tagging)

    def before_projection(self, world: World) -> Sample:
        """Return the data of each area's assessment, or of a joint one, before the projection: [area, year, ...]."""
        known, past = self.real, world.history
        if past is not None and self.simulate_history:
            simulated = self._sampled(world, past, every_series=True)
            series = known._replace(biology=None, recaptured=None)
            series = jax.tree.map(lambda whole, old: whole.at[: len(old)].set(old), series, simulated)
            known = series._replace(biology=known.biology, recaptured=known.recaptured)
        if past is not None and self.outstanding:
            known = self._with_outstanding(world, past, known)
        assessments = 1 if self.pairing.is_joint else world.form.populations
        return jax.tree.map(lambda a: jnp.repeat(a[None], assessments, axis=0), known)

    def add(self, year: TrueYear, sample: Sample, data: Sample) -> Sample:
        """Return each area's `data` with its `sample` of one year in them."""
        seen = self.pairing.seen(sample, jax.tree.map(lambda a: a[None], in_year(self.assumed, year.t)))
        if data.biology is not None:
            tables = {name: (getattr(year.pattern.rates, name), known.shape) for name, known in data.biology.items()}
            biology = {name: jnp.broadcast_to(new, (shape[0], *shape[2:])) for name, (new, shape) in tables.items()}
            seen = seen._replace(biology=biology)
        in_its_year = partial(lax.dynamic_update_index_in_dim, index=self.history + year.t, axis=1)
        return jax.tree.map(in_its_year, data._replace(recaptured=None), seen)._replace(recaptured=data.recaptured)

    def add_recaptures(self, year: TrueYear, flows: Flows, tagged: Array, data: Sample) -> tuple[Array, Sample]:
        """Follow the `tagged` fish through a year. Return those left, and the `data` with the year's recaptures."""
        assert self.tagging is not None and data.recaptured is not None
        tagged, found = self.tagging.follow(year, flows, tagged)
        at_liberty, (_, releases, seasons, fisheries) = np.arange(len(found)), found.shape
        by_year = jnp.reshape(data.recaptured, (-1, releases, len(found), seasons, fisheries))
        by_year = by_year.at[jnp.maximum(self.history + year.t - at_liberty, 0), :, at_liberty].add(found)
        return tagged, data._replace(recaptured=by_year.reshape(data.recaptured.shape))

    def _sampled(self, world: World, past: History, every_series: bool) -> Sample:
        """Simulate data for the years of `past`: of `every_series` that goes on, or only of the yearly ones."""
        over_years = jnp.max if every_series else jnp.min
        plan, assumed = jax.tree.map(partial(over_years, axis=0, keepdims=True), (self.monitoring.plan, self.assumed))
        key = process_key(world.key, "history")
        return self.pairing.seen(
            self.monitoring.sample(key, world.form.stock, plan, past.rates, past.flows(world.form)), assumed
        )

    def _with_outstanding(self, world: World, past: History, known: Sample) -> Sample:
        """Add to the `known` data what the yearly series will report of the years that had only surveys."""
        late_years = jax.tree.map(lambda a: a[-self.outstanding :], past)
        new, old = self._sampled(world, late_years, every_series=False).data, known.data
        years = slice(self.history - len(late_years.ssb), self.history)

        def filled(real: Floats, simulated: Floats, amount: Floats) -> Array:
            known_already = jnp.expand_dims(amount[years] > 0, range(2, real.ndim))
            return jnp.asarray(real).at[years].set(jnp.where(known_already, real[years], simulated))

        data = Observations(
            totals=filled(old.totals, new.totals, old.weight),
            sd=filled(old.sd, new.sd, old.weight),
            added=filled(old.added, new.added, old.weight),
            weight=filled(old.weight, new.weight, old.weight),
            proportions=tuple(map(filled, old.proportions, new.proportions, old.sizes)),
            sizes=tuple(map(filled, old.sizes, new.sizes, old.sizes)),
        )
        return known._replace(data=data)
