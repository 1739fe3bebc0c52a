"""What SAM's way with missing values adds to a model."""

import jax.numpy as jnp

from assess.likelihoods.normal import Term, Terms
from assess.model.observations import totals
from assess.model.parts import Parts
from assess.model.state import State


def missing_values(parts: Parts, state: State) -> Terms:
    """Return the term by which missing values move the mode of the random effects, as they do in SAM.

    SAM estimates each missing value as a random effect, and its log SD so enters the search for the mode.
    That matters only where the SD follows the prediction.
    """
    sampled, missing = parts.sampling.totals, (state.observed.weight == 0) * state.values.active[:, None]
    log_sd = jnp.log(totals.total_sd(state.observed, state.stock.rates.measurement, state.predicted)) * missing
    guide = sum(
        (series.due @ log_sd[:, place].sum(axis=1) for series, place in zip(sampled.at_age, sampled.places_at_age)), 0.0
    )
    return {"missing values": Term(jnp.zeros(()), (), guide=guide)}


TERMS = {"sam.missing": missing_values}
