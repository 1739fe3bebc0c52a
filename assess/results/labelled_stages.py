"""Moulting, maturing and the stages of a model by size, as labelled arrays and as a table."""

import numpy as np
import pandas as pd
import xarray as xr

from assess.backend.arrays import Floats
from assess.inference.describe import Description
from assess.model.model import Model
from assess.model.stock.stages import NAMES

STAGE_FILE = "stages.csv"


def add_stages(data: xr.Dataset, model: Model, state: Description) -> None:
    """Add any chances of moulting and of maturing, and each stage's numbers and M.

    Where maturity is a stage, `maturity` is the share of each class that is mature as the year opens.
    """
    rates, dims = state.stock.rates, ("year", "sex", "size")
    chances = {"moulting": rates.seasons_and_areas.moulting, "maturing": rates.seasons_and_areas.maturing}
    for name, chance in ((name, chance) for name, chance in chances.items() if chance is not None):
        data[name] = dims, np.broadcast_to(chance, [data.sizes[dim] for dim in dims])
    if (keys := model.spec.stages) is None:
        return
    data.coords["stage"], shape = list(NAMES[keys.by]), state.stock.flows.numbers.shape

    def by_stage(by_group: Floats) -> np.ndarray:
        return np.broadcast_to(by_group, shape).reshape(shape[0], -1, 2, shape[-1])

    numbers = by_stage(state.stock.flows.numbers)
    data["stage_numbers"] = ("year", "sex", "stage", "size"), numbers
    data["stage_natural_mortality"] = ("year", "sex", "stage", "size"), by_stage(rates.m)
    if keys.by == "maturity":
        mature = (numbers * by_stage(rates.maturity)).sum(axis=2)
        data["maturity"] = dims, mature / np.maximum(numbers.sum(axis=2), 1e-300)


def stage_tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return the table of numbers and M by stage under its file's name, if the result has stages."""
    if "stage_numbers" not in data:
        return {}
    columns = xr.Dataset({name: data[f"stage_{name}"] for name in ("numbers", "natural_mortality")})
    return {STAGE_FILE: columns.to_dataframe(["year", "sex", "stage", "size"]).reset_index()}
