"""A stock by season and area, its movement and its tags: as labelled arrays, and as tables."""

import numpy as np
import pandas as pd
import xarray as xr

from assess.inference.describe import Description
from assess.model.build.dividing import divisions_of
from assess.model.divisions.dispersal import moving_seasons
from assess.model.divisions.tags import fisheries
from assess.model.model import Model

DIVISION_FILES = ("areas.csv", "movement.csv", "tags.csv")


def add_divisions(data: xr.Dataset, model: Model, state: Description) -> None:
    """Add what a model has by season and area, with the last year's movement and the fit to any tags."""
    divisions, flows, structure = divisions_of(model.spec), state.stock.flows, model.structure
    for observed, expected in state.tags:
        assert model.spec.tags is not None
        data.coords["tag_group"] = [f"{group:.15g}" for group in model.spec.tags.releases["group"]]
        data.coords["period"] = model.spec.tags.mixing + np.arange(observed.shape[1])
        data.coords["fishery"] = fisheries(model.spec.fleets)
        for name, counts in {"recaptures_observed": observed, "recaptures_predicted": expected}.items():
            data[name] = ("tag_group", "period", "fishery"), np.asarray(counts)
    if max(len(divisions.durations), len(divisions.areas)) == 1:
        return
    data.coords["season"], data.coords["area"] = (
        1 + np.arange(len(divisions.durations)),
        list(divisions.areas or ["all"]),
    )
    members, dims = structure.partition.membership("area"), ("year", "season", "area", model.axes.kind)
    numbers = np.stack(flows.season_numbers, axis=1)
    f = np.stack([np.broadcast_to(of_season, numbers[:, 0].shape) for of_season in flows.mortality.f], axis=1)
    data["area_numbers"] = dims, members @ numbers
    data["area_f"] = dims, members @ (f * numbers) / np.maximum(members @ numbers, 1e-300)
    data["area_ssb"] = ("year", "area"), (members @ np.asarray(flows.spawning)).sum(axis=-1)
    data["area_ssb"].attrs["season"] = structure.calendar.spawning[0] + 1
    _add_movement(data, model, state)


def _add_movement(data: xr.Dataset, model: Model, state: Description) -> None:
    """Add the shares of each growth pattern that move or stay at the end of each season of the last year."""
    divisions, matrices = divisions_of(model.spec), state.stock.rates.seasons_and_areas.movement
    if not matrices:
        return
    count, patterns = len(divisions.morphs), divisions.labels("pattern")
    shares = np.array(
        [[of[-1, first::count, first::count] for first in np.unique(patterns, return_index=True)[1]] for of in matrices]
    )
    data.coords["moving_season"] = [season + 1 for season in moving_seasons(divisions, model.spec.areas)]
    data.coords["pattern"], data.coords["to_area"] = list(divisions.patterns or ["all"]), list(divisions.areas)
    data["movement"] = ("moving_season", "pattern", "area", "to_area", model.axes.kind), shares


def division_tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return those of the tables of areas, movement and tags that a result has, by file name."""
    tables = {}
    if "area_numbers" in data:
        kind, spawns = str(data["area_numbers"].dims[-1]), data["season"] == data["area_ssb"].attrs["season"]
        columns = {
            "abundance": data["area_numbers"].sum(kind),
            "f": data["area_f"].max(kind),
            "ssb": data["area_ssb"].where(spawns),
        }
        tables["areas.csv"] = xr.Dataset(columns).to_dataframe(["year", "season", "area"]).reset_index()
    if "movement" in data:
        titles = {"moving_season": "season", "area": "from", "to_area": "to"}
        tables["movement.csv"] = data["movement"].to_dataframe("share").reset_index().rename(columns=titles)
    if "recaptures_observed" in data:
        titles = {
            "tag_group": "group",
            "fishery": "fleet",
            "recaptures_observed": "observed",
            "recaptures_predicted": "predicted",
        }
        counts = (
            data[["recaptures_observed", "recaptures_predicted"]].to_dataframe().reset_index().rename(columns=titles)
        )
        tables["tags.csv"] = counts.query("observed > 0 or predicted > 0")
    return tables
