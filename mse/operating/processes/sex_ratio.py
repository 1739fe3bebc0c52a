"""The males' share of directed fishing."""

from typing import Annotated, Self

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import Field, PositiveFloat

from assess.advice.forecast.randomness import yearly
from assess.advice.reference_points.present import scatter
from assess.backend.arrays import ratio
from assess.backend.pytrees import part
from assess.errors import InputError
from assess.likelihoods.priors import beta_shapes
from assess.model.rates import Rates
from assess.model.spec.document import Section
from assess.model.state import Population
from mse.operating.processes.process import Process, Replicate
from mse.operating.world import WorldForm


class SexRatioKeys(Section):
    """These keys give the mean and SD of the males' share of directed F."""

    mean: Annotated[float, Field(gt=0, lt=1)] | None = None
    sd: PositiveFloat | None = None


@part
class SexRatio(Process):
    """The males' share of directed F is beta in each year, with the history's mean and SD unless those are given."""

    mean: float | None
    sd: float | None

    @classmethod
    def declare(cls, keys: SexRatioKeys, form: WorldForm, past: Population) -> Self:
        """Build the process. It needs two sexes, and either both keys or a history of F by sex."""
        if not form.stock.partition.morphs.is_only_by("sex"):
            raise InputError("sex_ratio: it takes no stock with stages, patterns, platoons or settlements. Remove it.")
        by_sex = form.has_history and past.rates.f.shape[2] == 2
        if form.stock.n_sexes == 1 or (None in (keys.mean, keys.sd) and not by_sex):
            raise InputError("sex_ratio: it needs two sexes, and either `mean` and `sd` or a history of F by sex.")
        return cls(keys.mean, keys.sd)

    def apply(self, rates: Rates, replicate: Replicate) -> Rates:
        """Return the future `rates` with each directed fleet's F split between the sexes by a yearly draw."""
        form, f = replicate.form, replicate.past.rates.f
        directed = np.array(form.stock.directed)[None, :, None, None]
        by_sex = jnp.broadcast_to((f * directed).sum(axis=(1, 3)), (len(f), 2))
        past = scatter(ratio(by_sex[:, 1], by_sex.sum(axis=1)), (by_sex.sum(axis=1) > 0) * 1.0)
        mean, sd = jnp.asarray(past.centre if self.mean is None else self.mean), past.sd if self.sd is None else self.sd
        shapes = beta_shapes(mean, jnp.clip(sd**2, 1e-12, 0.99 * mean * (1 - mean)))
        male = yearly(replicate.key, "sex ratio", form.years, lambda key: jax.random.beta(key, *shapes))
        # Years beyond the horizon serve only the unfished run, and so need no draws of their own.
        male = jnp.pad(male, (0, replicate.years - form.years), "edge")
        shared = rates.f.sum(axis=2, keepdims=True) * jnp.stack([1 - male, male], axis=1)[:, None, :, None]
        return rates._replace(f=jnp.where(directed, shared, rates.f))
