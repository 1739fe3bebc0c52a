"""A stock's numbers and fishing mortality as tables. Those of a posterior are its means."""

import pandas as pd
import xarray as xr

from assess.model.fishery.yields import ByFleet
from assess.model.model import Model


def class_name(data: xr.Dataset) -> str:
    """Return what the result's population is tracked by: `age` or `size`."""
    return "age" if "age" in data["numbers"].dims else "size"


def by_class(data: xr.Dataset, name: str) -> pd.DataFrame:
    """Table the variable `name` with a row for each year and sex, and a column for each age or size."""
    rows = pd.MultiIndex.from_product([data["year"].values, data["sex"].values], names=["year", "sex"])
    columns = [f"{label:g}" for label in data[class_name(data)].values]
    return pd.DataFrame(data[name].values.reshape(len(rows), -1), rows, columns).reset_index()


def abundance(data: xr.Dataset) -> pd.DataFrame:
    """Table the number of fish at the start of each year, and each sex's number if there are two."""
    by_sex = data["numbers"].values.sum(axis=2)
    sexes = dict(zip(data["sex"].values, by_sex.T)) if by_sex.shape[1] == 2 else {}
    return pd.DataFrame({"year": data["year"].values, "abundance": by_sex.sum(axis=1), **sexes})


def fleets(data: xr.Dataset) -> pd.DataFrame:
    """Table each fleet's F, landings and dead discards by year. It is empty for a result stored without them."""
    names = {f"fleet_{name}": name for name in ByFleet._fields}
    if "fleet_landings" not in data:
        return pd.DataFrame(columns=["year", "fleet", *names.values()])
    return data[list(names)].to_dataframe(["year", "fleet"]).rename(columns=names).reset_index()


def fixed_parameters(model: Model) -> dict[str, float]:
    """Return the fixed parameters' values by name, apart from deviations at zero and selectivities that are all 1."""
    fixed = [entry for entry in model.entries if entry.fixed and entry.name and not entry.idle]
    curves = {name: model.spec.gear(name).blocks(name)[0] for name in model.gears}
    flat = [f"{name}.selectivity[" for name, curve in curves.items() if curve.values and curve.values.start == 1.0]
    return {e.name: e.start for e in fixed if not (e.deviation and e.start == 0) and not e.name.startswith(tuple(flat))}
