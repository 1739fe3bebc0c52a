"""A stock by season and area, its movement and its tags: as labelled arrays, and as tables."""

import numpy as np
import pandas as pd
import xarray as xr

from assess.backend.arrays import Floats
from assess.dynamics.partition import Partition
from assess.inference.describe import Description
from assess.model.build.dividing import divisions_of
from assess.model.divisions.dispersal import moving_seasons
from assess.model.divisions.divisions import Divisions
from assess.model.divisions.tag_groups import fisheries
from assess.model.model import Model

DIVISION_FILES = ("areas.csv", "movement.csv", "populations.csv", "mixing.csv", "tags.csv")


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
    _add_populations(data, model, state)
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
    data["area_ssb"] = ("year", "area"), np.asarray(flows.spawning).sum(axis=-1) @ _spawning_areas(structure.partition)
    data["area_ssb"].attrs["season"] = structure.calendar.spawning[0] + 1
    _add_movement(data, model, state)


def _spawning_areas(partition: Partition) -> np.ndarray:
    """Return 1 for the area [group, area] in which each group spawns: where it is, or its population's home."""
    areas = np.array(partition.homes)[partition.labels("origin")] if partition.homes else partition.labels("area")
    return np.eye(partition.count("area"))[areas]


def _add_populations(data: xr.Dataset, model: Model, state: Description) -> None:
    """Add each population's SSB and recruits, its SSB at equilibrium, and how it spreads over the areas."""
    divisions, flows = divisions_of(model.spec), state.stock.flows
    if not divisions.populations:
        return
    data.coords["population"] = list(divisions.populations)
    for name, values in {"ssb": flows.ssb, "parents": flows.parents, "recruitment": flows.recruits}.items():
        data[f"population_{name}"] = ("year", "population"), np.asarray(values)
    for name, values in zip(("ssb0", "ssb_at_fmsy", "ssb_at_f40"), state.reference_points.population_ssb):
        data[f"population_{name}"] = "population", np.asarray(values)
    if divisions.mixes:
        shares = _between_areas(divisions, state.stock.rates.seasons_and_areas.movement[-1])[:, 0, 0, :, -1]
        data["mixing"] = ("population", "area"), shares


def _between_areas(divisions: Divisions, matrix: Floats) -> np.ndarray:
    """Return the last year's shares of a movement `matrix`, as [population, pattern, from area, to area, class]."""
    groups = divisions.n_populations, len(divisions.areas), len(divisions.morphs)
    shares = np.einsum("pampbmc->pmabc", np.reshape(matrix[-1], (*groups, *groups, -1)))
    return shares[:, np.unique(divisions.labels("pattern"), return_index=True)[1]]


def _add_movement(data: xr.Dataset, model: Model, state: Description) -> None:
    """Add the shares of each growth pattern that move or stay at the end of each season of the last year."""
    divisions, matrices = divisions_of(model.spec), state.stock.rates.seasons_and_areas.movement
    if not (seasons := moving_seasons(divisions, model.spec.areas)):
        return
    shares = np.array([_between_areas(divisions, matrix) for matrix in matrices[: len(seasons)]])
    data.coords["moving_season"] = [season + 1 for season in seasons]
    data.coords["pattern"], data.coords["to_area"] = list(divisions.patterns or ["all"]), list(divisions.areas)
    movement = xr.DataArray(shares, dims=("moving_season", "population", "pattern", "area", "to_area", model.axes.kind))
    data["movement"] = movement if divisions.populations else movement.isel(population=0)


def division_tables(data: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return those of the tables of areas, movement, populations and tags that a result has, by file name."""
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
    if "population_ssb" in data:
        names = "ssb", "recruitment", "ssb0", "ssb_at_fmsy", "ssb_at_f40"
        by_population = xr.Dataset({name: data[f"population_{name}"] for name in names})
        tables["populations.csv"] = by_population.to_dataframe(["year", "population"]).reset_index()
    if "mixing" in data:
        tables["mixing.csv"] = data["mixing"].to_dataframe("share").reset_index()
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
