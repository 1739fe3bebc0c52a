"""Saved results: NetCDF files that hold the data, the specification, the seed and the versions."""

import json
import math
import os
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from assess.errors import InputError
from assess.formats.model_file.functions import OwnFunctions
from assess.formats.model_file.models import spec_of
from assess.formats.text import check_format
from assess.model.spec.document import Function, Keys, Section, Table, plain
from assess.model.spec.model_keys import Spec

FORMAT = 4
"""The version of the format of the NetCDF files."""
SUMMARY_FORMAT = 1
ENGINE = "h5netcdf"


def versions() -> dict[str, str]:
    """Return the versions of the packages that the numbers depend on."""
    by_package = {}
    for name in ("yearclass", "jax", "jaxlib", "numpy", "numpyro", "optax"):
        try:
            by_package[name] = version(name)
        except PackageNotFoundError:
            by_package[name] = "not installed"
    return by_package


def jsonable(value: object) -> Any:
    """Return `value` in plain Python types, with None for numbers that JSON cannot hold."""
    if isinstance(value, Mapping):
        return {str(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return jsonable(value.tolist())
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def encode(section: Section | Keys) -> Keys:
    """Return a section of a specification as plain values for JSON, with its tables written inside it."""

    def leaf(value: Table | Function, _: str) -> dict[str, object]:
        if isinstance(value, Function):
            return {"$function": value.name}
        return {"$table": value.kind, "columns": value.columns}

    return jsonable(plain(section, leaf, defaults=True))


def decode_spec(text: str, functions: OwnFunctions, where: object, stored_format: int) -> Spec:
    """Rebuild the specification that `encode` stored, with the meaning that it had in `stored_format`."""

    def restore(node: Keys) -> object:
        if "$function" in node:
            return Function(node["$function"], functions.get(node["$function"]))
        return Table(node["$table"], **node["columns"]) if "$table" in node else node

    content = json.loads(text, object_hook=restore)
    if stored_format == 1:
        # The stored estimates are of a curve that was scaled by all of the last year's spawners.
        content["recruitment"] |= {"anchor": "last", "anchor_spawners": "all"}
    return spec_of(content, where)


def stamp(
    data: xr.Dataset, kind: str, specification: Section | Keys, summary: Mapping[str, object], seed: int
) -> xr.Dataset:
    """Add what every saved result holds: its specification, summary, seed, package versions, format and kind."""
    about = {key: getattr(specification, key) for key in ("name", "simulated", "notes") if hasattr(specification, key)}
    summary = {"format": SUMMARY_FORMAT, "command": kind, **about, **summary, "seed": seed, "versions": versions()}
    data = data.assign(specification=json.dumps(encode(specification)), summary=json.dumps(jsonable(summary)))
    return data.assign_attrs(yearclass_format=FORMAT, yearclass_kind=kind)


def read_groups(path: Path) -> dict[str, xr.Dataset]:
    """Read the NetCDF groups of a saved result. The one that `stamp` marked is under the key `result`."""
    if not os.path.isfile(path):
        raise InputError(f"{path}: there is no such file. Check the name and the folder.")
    try:
        with xr.open_datatree(path, engine=ENGINE) as tree:  # type: ignore[arg-type]
            groups = {name.strip("/"): node.load() for name, node in tree.to_dict().items()}
    except Exception as error:
        raise InputError(
            f"{path}: not a readable NetCDF file ({type(error).__name__}). Run the command that wrote it again."
        ) from None
    marked = [name for name, data in groups.items() if "yearclass_format" in data.attrs]
    if not marked:
        raise InputError(f"{path}: this is not a yearclass result. Give a fit.nc, posterior.nc or results.nc.")
    groups["result"] = groups.pop(marked[0])
    check_format(int(groups["result"].attrs["yearclass_format"]), FORMAT, path)
    groups.pop("", None)
    return groups
