"""The draws of a user's own NumPyro run, as a posterior that forecasts and studies take."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol, TypeAlias, cast

import numpy as np
import xarray as xr
from jax.typing import ArrayLike

from assess.commands.results import Posterior
from assess.errors import InputError, listed
from assess.inference.mcmc.chain_checks import mixing
from assess.limits import check_limit
from assess.model.model import Model
from assess.model.named import positions_by_name
from assess.model.parameters.scales import estimated
from assess.results.posterior_groups import OWN_RUN, posterior_data

_FEWEST_DRAWS = 8
_STATISTICS = {"diverging": "diverging", "energy": "energy", "num_steps": "n_steps", "accept_prob": "acceptance_rate"}
"""NumPyro's extra fields, under ArviZ's names."""


class Sampler(Protocol):
    """What is read of NumPyro's `MCMC`."""

    def get_samples(self, group_by_chain: bool) -> Mapping[str, ArrayLike]:
        """Return the draws by site."""

    def get_extra_fields(self, group_by_chain: bool) -> Mapping[str, ArrayLike]:
        """Return the sampler's statistics."""


OwnDraws: TypeAlias = Sampler | Mapping[str, ArrayLike] | xr.DataTree


def _sites_and_statistics(draws: OwnDraws) -> tuple[Mapping[str, ArrayLike], dict[str, ArrayLike]]:
    """Return the draws by site, and any of the sampler's statistics, from whichever form they have."""
    if hasattr(draws, "get_extra_fields") and hasattr(draws, "get_samples"):
        fields = draws.get_extra_fields(group_by_chain=True)
        return draws.get_samples(True), {ours: fields[name] for name, ours in _STATISTICS.items() if name in fields}
    if hasattr(draws, "posterior"):
        fields = getattr(draws, "sample_stats", {})
        return cast(Mapping[str, ArrayLike], draws.posterior), {
            name: fields[name] for name in _STATISTICS.values() if name in fields
        }
    if not isinstance(draws, Mapping):
        raise InputError(f"draws: found {type(draws).__name__}. Give an MCMC that has run, or its `get_samples()`.")
    return cast(Mapping[str, ArrayLike], draws), {}


def _natural_values(model: Model, sites: Mapping[str, ArrayLike]) -> np.ndarray:
    """Return the parameters as [chain, draw, parameter]. One that has a single value keeps it in all the draws."""
    places = positions_by_name(model)
    if missing := [name for name in places if name not in sites]:
        raise InputError(
            f"draws: there are none of {listed(missing)}. Add them, or the one value that each was held at."
        )
    given = {name: np.asarray(sites[name], float) for name in places}
    leading = {name: values.shape[: values.ndim - places[name].ndim] for name, values in given.items()}
    sample = max(leading.values(), key=len)
    for name, values in given.items():
        if values.shape not in (places[name].shape, sample + places[name].shape) or len(sample) not in (1, 2):
            raise InputError(
                f"draws: '{name}' has the shape {values.shape}, and one draw of it has {places[name].shape}. "
                "Give every site the same draws, or chains and draws, along its first axes."
            )
    check_limit("stored posterior values", int(np.prod(sample)) * 1000, "draws")
    natural = np.empty((*sample, len(model.free)))
    for name, values in given.items():
        natural[..., places[name]] = values
    return natural.reshape(-1, *natural.shape[-2:])


def _require_within_bounds(model: Model, x: np.ndarray) -> None:
    """Refuse draws `x` [chain, draw, parameter], on the scale of estimation, if any lies outside its bounds."""
    declared = model.parts.declared
    inside = (x >= declared.lower - 1e-6 * declared.unit) & (x <= declared.upper + 1e-6 * declared.unit)
    if outside := np.array(model.names)[~inside.all(axis=(0, 1))].tolist():
        raise InputError(f"draws: those of {listed(outside)} leave their bounds. Give them on their natural scale.")


def _in_two_chains(values: np.ndarray) -> np.ndarray:
    """Cut a single chain [1, draw, ...] in two, so that its halves can be compared. An odd first draw is left out."""
    return values if len(values) > 1 else values[0, values.shape[1] % 2 :].reshape(2, -1, *values.shape[2:])


def _require_same_stock(in_the_run: np.ndarray, in_the_model: np.ndarray) -> None:
    """Refuse draws that came from another model, such as one with other catches.

    The run recorded each draw's SSB by year, and this model has worked that out again from the draw's parameters.
    The two must agree in the last draw.
    """
    theirs, ours = in_the_run.ravel()[-in_the_model.shape[-1] :], in_the_model[-1, -1]
    if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=1e-4):
        raise InputError(
            "draws: their `ssb` is not what their parameters give this model, so the run had other catches or other "
            "held values. Make the `Differentiable` from the model that was run, with those data in it."
        )


def posterior_of(model: Model, draws: OwnDraws, seed: int) -> Posterior:
    """Return the posterior that these `draws` of a model's parameters make, with the checks of their chains."""
    sites, fields = _sites_and_statistics(draws)
    x = np.asarray(estimated(_natural_values(model, sites), np.array(model.parts.parameters.layout.logged)))
    _require_within_bounds(model, x)
    if x.shape[1] < _FEWEST_DRAWS:
        raise InputError(f"draws: a chain has only {x.shape[1]}. Give at least {_FEWEST_DRAWS}.")
    x, statistics = _in_two_chains(x), {name: _in_two_chains(np.asarray(s)) for name, s in fields.items()}
    table, is_held = mixing(x), np.ptp(x, axis=(0, 1)) == 0
    if is_held.all():
        raise InputError("draws: all are the same, so the sampler never moved. Run it again with a longer warm-up.")
    steady = {"rhat": 1.0, "ess_bulk": np.inf, "ess_tail": np.inf, "geweke": 0.0}
    table = table._replace(**{name: np.where(is_held, fine, getattr(table, name)) for name, fine in steady.items()})
    note = "The draws are your own run's. The report and any refit lack the priors and data that it added or changed."
    noted = replace(model, spec=model.spec.replace(notes=[*model.spec.notes, note]))
    data, groups = posterior_data(noted, x, statistics, table, None, seed)
    if "ssb" in sites and "ssb" not in model.vectors:
        _require_same_stock(np.asarray(sites["ssb"]), groups["posterior"]["ssb"].values)
    groups["posterior"].attrs[OWN_RUN] = 1
    return Posterior(data, groups, noted)._with_status()
