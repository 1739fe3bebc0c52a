"""Any input, written out as a model file and CSV tables that give the same fit."""

import re
from typing import Any

import numpy as np
import pandas as pd
import tomli_w

from assess.errors import InputError
from assess.formats.storage.output import Content
from assess.formats.storage.saved import jsonable
from assess.formats.tables.grids import WEIGHTS, unsampled_weights
from assess.formats.tables.tag_tables import tag_frame
from assess.model.observations.composition_series import CompositionKeys
from assess.model.observations.series import SeriesKeys
from assess.model.spec.axes import Axes
from assess.model.spec.document import SEXES, Function, Section, Table, plain, transform
from assess.model.spec.model_keys import FORMAT, Spec


def _by_class(values: np.ndarray, axes: Axes, labels: np.ndarray) -> pd.DataFrame:
    """Lay out values [year, sex, class] as a table with a column for each class, without the axes of length 1."""
    years, sexes, classes = values.shape
    frame = pd.DataFrame(
        values.reshape(-1, classes), columns=[f"{c:.10g}" for c in labels] if classes > 1 else ["value"]
    )
    if sexes > 1:
        frame.insert(0, "sex", np.tile(SEXES, years))
    if years > 1:
        frame.insert(0, "year", np.repeat(axes.years, sexes))
    return frame


def _irregular(table: Table, axes: Axes, by: str) -> pd.DataFrame:
    """Lay out a composition with pooled or missing classes as a long table, with ranges and NA."""
    labels, rows = axes.labels(by), []
    for year, amounts, size, target in zip(axes.years, table["proportions"], table["sample_size"], table["counted_in"]):
        for first in range(len(labels)) if np.nansum(amounts) > 0 else ():
            pooled = labels[target == first]
            if len(pooled) or np.isnan(target[first]):
                name = f"{labels[first]:.10g}" + (f" to {pooled[-1]:.10g}" if len(pooled) > 1 else "")
                rows += [
                    (year, s, name, of_sex[first] if len(pooled) else "NA", size) for s, of_sex in zip(SEXES, amounts)
                ]
    frame = pd.DataFrame(rows, columns=["year", "sex", by, "value", "sample_size"]).dropna(axis=1, how="all")
    return frame if table["proportions"].shape[1] == 2 else frame.drop(columns="sex")


def _samples(table: Table, axes: Axes, bins: list[float] | None) -> pd.DataFrame:
    """Lay out conditional age-at-length data with a row for each sample and a column for each age."""
    sexes, ages = np.array([*SEXES, "both"])[table["sex"].astype(int)], axes.labels().tolist()
    columns = {"year": table["year"].astype(int), "sex": sexes, "size": table["low"], "size_to": table["high"]}
    columns["sample_size"] = table["sample_size"]
    for sex, amounts in enumerate(table["proportions"].transpose(1, 2, 0)):
        prefix = f"{SEXES[sex]} " if table["proportions"].shape[1] == 2 else ""
        columns |= {f"{prefix}{age:g}": amounts[ages.index(age)] for age in bins or ages}
    return pd.DataFrame(columns)


def _joint(table: Table, axes: Axes, names: list[str]) -> pd.DataFrame:
    """Lay out a joint composition with a row for each year and group. The groups share a year's sample size equally."""
    years, groups = np.nonzero(~np.isnan(table["proportions"][..., 0]))
    columns = {
        "year": axes.years[years],
        "group": np.array(names)[groups],
        "sample_size": table["sample_size"][years] / len(names),
    }
    by_class = dict(zip((f"{label:.10g}" for label in axes.labels()), table["proportions"][years, groups].T))
    return pd.DataFrame(columns | by_class).dropna(axis=1, how="all")


def _mean_sizes(table: Table, axes: Axes) -> pd.DataFrame:
    """Lay out mean lengths at age with a row for each year and age that has one."""
    year, age = cells = np.nonzero(~np.isnan(table["values"]))
    columns = {"length": table["values"][cells], "sample_size": table["counts"][cells]}
    return pd.DataFrame({"year": axes.years[year], "age": axes.labels()[age].astype(int), **columns})


def _frame(table: Table, axes: Axes, series: Section | None) -> pd.DataFrame:
    """Lay out a table of any kind for its CSV file. `series` is the section whose `data` it is, if there is one."""
    by, bins = getattr(series, "by", None), getattr(series, "bins", None)
    axes = series.own_axes(axes) if isinstance(series, CompositionKeys) else axes
    if table.kind == "samples":
        return _samples(table, axes, bins)
    if table.kind == "tags":
        return tag_frame(table)
    if "counts" in table.columns:
        return _mean_sizes(table, axes)
    if table.kind == "grid":
        return _by_class(table["values"], axes, axes.labels())
    if table.kind == "total":
        sd = "sd" if getattr(series, "error", None) == "normal" else "log_sd"
        frame = pd.DataFrame({"year": axes.years, "value": table["value"], sd: table["sd"]})
        return frame.dropna(subset="value").dropna(axis=1, how="all")
    if table.kind == "cells":
        frame = _by_class(table["values"][:, None], axes, axes.labels())
        frame = frame.dropna(axis=1, how="all").dropna(thresh=2)
        return frame.astype(object).where(frame.notna(), "NA")
    if isinstance(series, CompositionKeys) and series.groups:
        return _joint(table, axes, list(series.groups))
    if table.kind == "composition" and "counted_in" in table.columns:
        return _irregular(table, axes, str(by))
    if table.kind == "composition":
        starts_bin = np.isin(axes.labels(by), bins or axes.labels(by))
        frame = _by_class(table["proportions"][..., starts_bin], axes, axes.labels(by)[starts_bin])
        frame.insert(1, "sample_size", np.repeat(table["sample_size"], table["proportions"].shape[1]))
        return frame.dropna(subset=frame.columns[-1]).dropna(axis=1, how="all")
    if table.kind == "matrix":
        ages = axes.labels().astype(int)
        return pd.DataFrame(table["values"], ages, ages.astype(str)).reset_index(names="true_age")
    frame = pd.DataFrame(table.columns)
    return frame.assign(sex=np.array(SEXES)[frame["sex"].astype(int)]) if "sex" in frame else frame


_BY_CLASS = ("steps", "levels", "sd", "catchability", "power", "variance_power", "intercept", "value")
"""The parameters whose list of starts, even of equal ones, gives each class a value of its own."""
_PAIRS = ("classes", "female_classes", "female_ratios")
"""The keys that need both their values, even if those are equal."""


def _shorten(node: object, name: str = "") -> Any:
    """Write equal values once, a fixed parameter as its value, and a list of one section as that section."""
    if isinstance(node, list):
        return _shorten(node[0]) if len(node) == 1 and isinstance(node[0], dict) else [_shorten(item) for item in node]
    if not isinstance(node, dict):
        return node
    if isinstance(node.get("varies"), list):
        return {key: _shorten(item, key) for key, item in node.items()}
    if "start" in node or "mean" in node:
        starts = {"start": node["start"]} if name in _BY_CLASS and "start" in node and "from" not in node else {}
        lists = {key: v for key, v in node.items() if isinstance(v, list) and key not in _PAIRS}
        node = node | {key: v[0] for key, v in lists.items() if v and v == v[:1] * len(v)} | starts
        node = {key: value for key, value in node.items() if (key, value) != ("fixed", False)}
    if "each" in node and isinstance(node["each"], list):
        return node["each"]
    if node.get("fixed") is True and not node.keys() & {"by_sex", "from", "male", "male_ratio"}:
        return node["start"]
    return (
        node["shared"]
        if isinstance(node.get("shared"), str)
        else {key: _shorten(item, key) for key, item in node.items()}
    )


def model_files(spec: Spec, axes: Axes) -> dict[str, Content]:
    """Return the content of `model.toml` and of its CSV tables, by file name."""
    files: dict[str, Content] = {}
    owners: dict[int, Section] = {}
    transform(
        spec, lambda node: owners.setdefault(id(node.data), node) and node if isinstance(node, SeriesKeys) else node
    )

    def leaf(value: Table | Function, path: str) -> object:
        """Return a table as the model file gives it: as numbers, or as the name of a CSV file added to `files`."""
        if isinstance(value, Function):
            raise InputError(
                f"{path}: your own function '{value.name}' cannot be written out. Copy the model's folder."
            )
        if value.kind == "grid" and len(value["values"]) == 1:
            rows = value["values"][0]
            return rows.item() if rows.size == 1 else rows[0].tolist() if len(rows) == 1 else rows.tolist()
        stem = re.sub(r"[^a-z0-9]+", "_", path.lower().removesuffix(".data"))[:80].strip("_")
        name = next(n for k in range(1, 10**6) if (n := f"{stem}{f'_{k}' if k > 1 else ''}.csv") not in files)
        files[name] = _frame(value, axes, owners.get(id(value)))
        has_zeros = value.kind == "grid" and path.endswith(WEIGHTS) and unsampled_weights(value["values"]).any()
        return {"file": name, "blank": "zero"} if has_zeros else name

    content = {"format": FORMAT, **_shorten(jsonable(plain(spec, leaf, defaults=False)))}
    numbers = re.compile(r"\[\n((?: +[-+.\w]+,\n)+) *\]")
    text = numbers.sub(lambda match: f"[{' '.join(match[1].split()).rstrip(',')}]", tomli_w.dumps(content))
    return {"model.toml": text, **files}
