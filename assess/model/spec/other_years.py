"""The same model over other years."""

import numpy as np

from assess.model.parameters.keys import Parameter, VariationKeys
from assess.model.periods import period_of
from assess.model.spec.document import Section, Table, transform
from assess.model.spec.model_keys import Spec
from assess.model.stock.recruitment import RecruitmentKeys


def over_years(spec: Spec, first: int, last: int) -> Spec:
    """Return `spec` for the years `first` to `last`.

    New years have no data, and later ones have the present biology.
    """
    assert spec.years is not None
    count = spec.years[1] - spec.years[0] + 1
    wanted = np.arange(first, last + 1) - spec.years[0]
    nearest = np.clip(wanted, 0, count - 1)

    years = np.arange(spec.years[0], spec.years[1] + 1)
    present = np.asarray(period_of(spec.reference_points.biology_years, None, "").covers(years, count - 1)) > 0

    def extended(values: np.ndarray) -> np.ndarray:
        return np.where((wanted >= count)[:, None, None], values[present].mean(axis=0), values[nearest])

    def effects(keys: Parameter) -> Section | None:
        """Drop the yearly starts of a variation. Where some years are fixed, keep them, with 0 in the new years."""
        if not (isinstance(keys.fixed, list) and len(keys.fixed) == count):
            return keys if keys.fixed and not isinstance(keys.start, list) else keys.replace(start=None)
        starts = np.broadcast_to(keys.start or 0.0, count)[nearest] * (wanted == nearest)
        return (by_year(keys) or keys).replace(start=starts.tolist())

    def table(value: object) -> object:
        """Cut or extend a table to the new years, and drop the yearly starts of a variation."""
        if isinstance(value, VariationKeys) and value.effect and value.form in ("independent", "ar1", "walk"):
            return value.replace(effect=effects(value.effect))
        if isinstance(value, Table) and value.kind == "samples":
            kept = (value["year"] >= first) & (value["year"] <= last)
            return Table("samples", **{name: column[kept] for name, column in value.columns.items()})
        if not isinstance(value, Table) or value.kind not in ("grid", "total", "composition", "cells"):
            return value
        if value.kind == "grid":
            return value if len(value["values"]) == 1 else Table("grid", values=extended(value["values"]))
        columns = {name: column[nearest] for name, column in value.columns.items()}
        for column in columns.values():
            column[wanted != nearest] = np.nan
        return Table(value.kind, **columns)

    def by_year(parameter: Parameter | None) -> Section | None:
        """Cut or extend a parameter's yearly lists to the new years, repeating the nearest year's value."""

        def resize(node: Section) -> Section:
            lists = {key: value for key, value in node if isinstance(value, list) and key != "varies"}
            changes = {key: [value[i] for i in nearest] for key, value in lists.items() if len(value) == count}
            return node.replace(**changes)

        if parameter is None:
            return None
        return resize(parameter).replace(prior=parameter.prior and resize(parameter.prior))

    recruits = _recruitment(spec.recruitment, first - spec.years[0], last - spec.years[1])
    spec = transform(spec.replace(recruitment=recruits), table)
    return spec.replace(
        years=(first, last),
        tags=spec.tags and spec.tags.replace(last_year=spec.last_year_of_tags),
        fleets={name: fleet.replace(f=by_year(fleet.f)) for name, fleet in spec.fleets.items()},
        populations={name: own.replace(deviations=by_year(own.deviations)) for name, own in spec.populations.items()},
        recruitment=spec.recruitment.replace(deviations=by_year(spec.recruitment.deviations)),
    )


def _recruitment(keys: RecruitmentKeys, later_start: int, later_end: int) -> RecruitmentKeys:
    """Return the recruitment keys for a model that starts and ends so many years later.

    The fall of the bias correction's ramp moves with the last year. If the first year moves, the starts of the earlier
    year classes are dropped.
    """
    if (bias := keys.bias_correction) and (corners := bias.years):
        keys = keys.replace(bias_correction=bias.replace(years=(*corners[:2], *(y + later_end for y in corners[2:]))))
    return keys.replace(earlier=None) if later_start else keys
