"""Checks that weights, catches and numbers are in units that agree."""

from typing import cast

import numpy as np

from assess.errors import WARNING, InputError
from assess.formats.tables.grids import cells_in_words
from assess.formats.tables.unit_names import (
    Unit,
    hints_at_a_unit,
    is_way_to_measure,
    size_unit_of,
    size_units_among,
    unit_of,
)
from assess.model.spec.axes import Axes
from assess.model.spec.model_keys import Spec, UnitKeys


class UnitBook:
    """The units that the model file and the tables' headers state for weight, catch, numbers and size."""

    def __init__(self, units: UnitKeys) -> None:
        self.stated = {key: (name, "[units]") for key, name in units if name}

    def record(self, quantity: str, name: str, where: str, notes: list[str]) -> None:
        """Note a table's unit, and refuse one that clashes with another."""
        unit, kind = unit_of(name), "weight" if quantity == "catch" else quantity
        if unit is None:
            if hints_at_a_unit(name) and quantity in self.stated:
                raise InputError(f"{where}: the unit '{name}' is not known. Set the table's `scale` to convert it.")
            if name and name not in ("%", "percent"):
                notes.append(f"{where}: '{name}' is not a known unit, so the values are taken as they stand.")
            return
        if unit.kind != kind:
            remedy = (
                f'Set unit = "{unit.kind}" on the series, or' if quantity in ("catch", "numbers") else "Correct it, or"
            )
            raise InputError(f"{where}: the table is in {name}, but is used as {quantity}. {remedy} set its `scale`.")
        other, source = self.stated.setdefault(quantity, (name, where))
        if (known := unit_of(other)) and not np.isclose(known.size, unit.size):
            remedy = f"Convert one, or give this table `scale = {unit.size / known.size:.10g}`."
            raise InputError(f"{where}: {quantity} is in {name} here, but in {other} in {source}. {remedy}")

    def to_model_size(self, name: str, where: str, notes: list[str]) -> float:
        """Return the factor from sizes in the unit `name` to the model's. If [units] has none, tables must agree."""
        if (unit := size_unit_of(name)) is None:
            self._check_unclear_size(name, where, notes)
            return 1.0
        if "size" not in self.stated and unit == size_unit_of("inches"):
            notes.append(
                f"{WARNING}{where} is in inches, so the size bins are taken to be. State `size` under [units]."
            )
        model_name, source = self.stated.setdefault("size", (name, where))
        if (model_unit := size_unit_of(model_name)) in (None, unit):
            return 1.0
        if source != "[units]":
            raise InputError(
                f"{where}: size is in {name} here, but in {model_name} in {source}. State `size` under [units]."
            )
        notes.append(f"{where} was converted from {name} to {model_name}.")
        return unit.size / cast(Unit, model_unit).size

    def _check_unclear_size(self, name: str, where: str, notes: list[str]) -> None:
        """Refuse an unclear unit that mentions another than the model's, and warn of any other."""
        if "size" in self.stated and size_units_among(name) - {size_unit_of(self.stated["size"][0])}:
            raise InputError(
                f"{where}: the unit '{name}' is not clear. Write mm, cm or in, or set the table's `scale`."
            )
        if not is_way_to_measure(name):
            notes.append(
                f"{WARNING}{where}: '{name}' is not a known unit of size, so the values are taken as they stand."
            )

    def units(self) -> UnitKeys:
        """Return the units in force. The unit of numbers follows from those of weight and catch."""
        names = {key: name for key, (name, _) in self.stated.items()}
        weight, catch, numbers = (unit_of(names.get(key)) for key in ("weight", "catch", "numbers"))
        if weight and catch:
            needed = catch.size / weight.size
            if numbers and not np.isclose(numbers.size, needed):
                raise InputError(
                    f"units: {names['numbers']} times {names['weight']} is not {names['catch']}. Biomass is "
                    "numbers times weight, so convert one table, or set its `scale`."
                )
            known = {1.0: "fish", 1e3: "thousands", 1e6: "millions", 1e9: "billions"}
            names.setdefault("numbers", known.get(round(needed, 6), f"{needed:.4g} fish"))
        return UnitKeys(**names)


def check_magnitudes(spec: Spec) -> None:
    """Refuse tables that differ by about a thousandfold where they should agree."""
    assert spec.years is not None
    stock = spec.biology.weight["values"]
    by_row = stock.sum(axis=-1)
    if by_row.max() > 200 * by_row[by_row > 0].min(initial=np.inf):
        raise InputError("biology.weight: some rows are over 200 times others, as if in two units. Use one.")
    for name, gear in {**spec.fleets, **spec.surveys}.items():
        if (
            gear.weight is not None
            and (heaviest := gear.weight["values"].max()) * stock.max() > 0
            and not 0.005 < heaviest / stock.max() < 200
        ):
            raise InputError(
                f"{name}.weight: its values reach {heaviest:g}, and biology.weight's {stock.max():g}. "
                "Use one unit for both."
            )
    for name, fleet in spec.fleets.items():
        totals = [s for s in fleet.catch if s.data and s.part == "landed" and s.unit == "weight" and not s.sex]
        counts = [
            s
            for s in fleet.composition
            if s.data and s.part == "landed" and s.by == ("age" if spec.ages else "size") and not s.sex
        ]
        if not totals or not counts:
            continue
        amounts, catch = counts[0].data["proportions"], totals[0].data["value"]
        product = (amounts * (fleet.weight or spec.biology.weight)["values"]).sum(axis=(1, 2))
        both = (product > 0) & (catch > 0)
        thousands = np.log10(product[both] / catch[both]) / 3
        power = np.round(thousands)
        # Only true catch numbers match the catch to 10% in year after year; sample counts do not.
        close = np.abs(thousands - power) < np.log10(1.1) / 3
        if both.sum() < 5 or close.mean() < 0.9:
            continue
        odd = close & (power != np.median(power))
        if odd.any() or (power[0] != 0 and not (spec.units.weight and spec.units.catch)):
            first = int(np.argmax(odd))
            raise InputError(
                f"fleets.{name}: in {spec.years[0] + np.flatnonzero(both)[first]} numbers caught times weight is "
                f"{10 ** (3 * thousands[first]):.3g} times the catch, so their units clash. Use one unit "
                "throughout each table, and state `weight` and `catch` under [units]."
            )


def weightless_classes(spec: Spec, axes: Axes) -> list[str]:
    """Return a note on each table in which mature fish weigh nothing, or a fleet's fish do in the last years."""
    notes = []
    for key in ("weight", "fecundity"):
        if (table := getattr(spec.biology, key)) is not None and spec.biology.maturity is not None:
            gaps = (table["values"] == 0) & (spec.biology.maturity["values"] > 0)
            if gaps.any():
                cells = cells_in_words(gaps if len(table["values"]) > 1 else gaps.any(axis=0, keepdims=True), axes)
                notes.append(f"biology.{key} is zero for mature fish of {cells}, which so count for nothing.")
    tables = {f"fleets.{name}.weight": fleet.weight for name, fleet in spec.fleets.items()}
    for key, table in (tables | {"biology.yield_weight": spec.biology.yield_weight}).items():
        if table is not None and (gaps := _weightless_at_present(table["values"], spec, axes)).any():
            notes.append(
                f"{WARNING}{key} is zero for {cells_in_words(gaps, axes)}, so reference points and forecasts give "
                "those fish too little weight. Fill in the weights, or choose other `biology_years`."
            )
    return notes


def _weightless_at_present(weights: np.ndarray, spec: Spec, axes: Axes) -> np.ndarray:
    """Mark the zero weights in the `biology_years`, where that class or a younger one has had a weight."""
    chosen, years = spec.reference_points.biology_years, axes.years
    present = years > years[-1] - chosen if isinstance(chosen, int) else (years >= chosen[0]) & (years <= chosen[1])
    weighed = np.maximum.accumulate((weights > 0).any(axis=0, keepdims=True), axis=2)
    return (weights == 0) & weighed & (present[:, None, None] if len(weights) > 1 else True)
