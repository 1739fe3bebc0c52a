"""A scenario in words, and its history, for a study's report."""

from typing import cast

import numpy as np
import xarray as xr
from jax import Array

from assess.backend.programs import compiled
from assess.formats.model_file.changes import given_keys
from assess.model.by_group import mature_biomass
from assess.model.fishery.yields import directed_total, landings
from assess.model.state import Population
from assess.processes.recruitment import Mean
from mse.operating.scenario import Operating
from mse.operating.world import WorldForm

_UNSAID = ("stock", "optional", "draws", "history", "weight")


def _flat(keys: object, prefix: str = "") -> list[str]:
    """Return nested keys as lines of `dotted.key = value`."""
    if isinstance(keys, dict):
        return [line for key, value in keys.items() for line in _flat(value, f"{prefix}{key}.")]
    if isinstance(keys, list) and any(isinstance(item, dict) for item in keys):
        return [line for item in keys for line in _flat(item, prefix)]
    simple = isinstance(keys, str | int | float | list)
    return [f"{prefix[:-1]} = {str(keys).lower() if isinstance(keys, bool) else keys if simple else 'a table'}"]


def described(operating: Operating) -> list[str]:
    """Return sentences on where a scenario's stock comes from, how its recruits come, and the keys that it sets."""
    source, recruitment, name = operating.conditioning, operating.truth.recruitment, operating.model.spec.name
    if not source.has_history or source.history is not None:
        start = (
            f"{name} has known values" if source.history is None else f"{name} starts from another assessment's tables"
        )
    else:
        drawn = (
            "rows of parameters"
            if len(source.draws) > 1
            else "its fit's uncertainty"
            if source.root is not None
            else ""
        )
        start = f"{name} starts from its estimates"
        if drawn:
            start += f", with each replicate drawn from {drawn}"
    curve = "a mean" if recruitment.curve is Mean else f"a {recruitment.curve.name.replace('_', '-').title()} curve"
    curve += " that each replicate fits to its own history" if recruitment.refitted else ""
    spread = (
        ""
        if recruitment.rows or recruitment.refitted or recruitment.resampled_errors
        else f", with a log SD of {np.mean(np.asarray(recruitment.given.sd)):.2g}"
    )
    keys = {key: value for key, value in cast(dict, given_keys(operating.spec)).items() if key not in _UNSAID}
    changes = _flat(keys.pop("set", {}))
    settings = [f"Its stock has {'; '.join(changes)}."] if changes else []
    settings += [f"It sets {'; '.join(_flat(keys))}."] if _flat(keys) else []
    return [f"The stock {start}. Recruits vary about {curve}{spread}.", *settings]


@compiled(1, brief=True)
def _biomass_and_catch(form: WorldForm, past: Population) -> tuple[Array, Array]:
    """Return the history's biomass, as the study means it, and the directed fleets' landings."""
    mature = mature_biomass(form.stock, past.rates, past.flows.numbers).sum(axis=1)
    landed = directed_total(form.stock, landings(form.stock, past.rates, past.flows))
    return mature if form.mature_biomass else past.ssb, landed


def history_of(operating: Operating) -> dict[str, xr.DataArray]:
    """Return the past biomass, as the study means it, and the directed fleets' landings, at the central parameters."""
    series = zip(("biomass", "catch"), _biomass_and_catch(operating.form, operating.past))
    return {name: xr.DataArray(values, {"past_year": operating.model.axes.years}) for name, values in series}
