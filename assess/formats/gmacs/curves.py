"""GMACS's selectivity and retention as the keys of gears."""

import numpy as np

from assess.formats.gmacs.control_file import SEX_WORDS, ControlFile, Curve
from assess.formats.gmacs.data_file import DISCARDED, TOTAL, DataFile
from assess.formats.gmacs.parameters import Parameters
from assess.model.spec.document import Keys, grid

BY_CLASS, LOGISTIC, NONE, ALL, FREE_FIRST = 0, 2, 5, 6, 8
_BY_PARAMETERS = {
    3: ("logistic_95", ("midpoint", "at_95")),
    4: ("two_normals", ("rise", "peak", "fall")),
    FREE_FIRST: ("falling_slope", ("midpoint", "slope")),
    10: ("full_at_last", ("slope",)),
    14: ("half_normal", ("rise", "peak")),
}
_FLAT = {"form": "by_class", "values": 1.0}


class Curves:
    """A translator of each fleet's curves. Fleets are counted from 0, and the gear of its `name` holds a fleet's."""

    def __init__(self, data: DataFile, control: ControlFile, parameters: Parameters, names: list[str]) -> None:
        self._data, self._control, self._parameters, self._names = data, control, parameters, names
        self.needed: set[int] = set()
        """The fleets whose selectivity another gear takes."""

    def _source(self, by_sex: list[list[Curve]], fleet: int) -> int:
        """Return the fleet whose curves this one has, at the end of any chain of mirrors."""
        forms = {min(curves[fleet].form, 0) for curves in by_sex if curves[fleet].is_own}
        self._parameters.refuse(
            len(forms) > 1, f"a curve of {self._data.fleets[fleet]} that is a mirror for one sex only"
        )
        return self._source(by_sex, -form - 1) if 0 < -(form := min(forms)) <= fleet else fleet

    def _of_sexes(self, by_sex: list[list[Curve]], fleet: int) -> list[Curve]:
        """Return each sex's curve in a fleet. Females that have none of their own take the males'."""
        fleet = self._source(by_sex, fleet)
        return [curves[fleet] if curves[fleet].is_own else by_sex[0][fleet] for curves in by_sex]

    def _given(self, curves: list[Curve]) -> np.ndarray:
        """Return what multiplies each sex's curve of parameters, as [year, sex, class]: a supplied table, 0 or 1."""
        shape = len(self._parameters.years), self._data.n_classes
        tables = [
            np.full(shape, float(c.form != NONE)) if c.table is None else c.table[: shape[0]].clip(0, 1) for c in curves
        ]
        return np.stack(tables[::-1], axis=1)

    def selectivity(self, gear: str, fleet: int, times: np.ndarray | None = None) -> Keys:
        """Return the keys of the selectivity of a `gear` that stands for a fleet, `times` any table [sex, class]."""
        control, source = self._control, self._source(self._control.selectivity, fleet)
        curves = self._of_sexes(control.selectivity, fleet)
        given = self._given(curves) * (1.0 if times is None else times[None])
        keys: Keys = {"selectivity_by_year": grid(given)} if np.any(given != 1) else {}
        if outer := int(control.within[fleet]):
            self._parameters.refuse(control.within[outer - 1], "a fleet within another that is itself within one")
            self.needed.add(outer - 1)
            keys["within"] = self._names[outer - 1]
        if gear == self._names[source]:
            return keys | {"selectivity": self._blocks("selectivity", source, curves)}
        self.needed.add(source)
        return keys | {"selectivity": {"like": self._names[source]}}

    def discarding(self, gear: str, fleet: int, fishes: list[bool]) -> Keys:
        """Return the keys of what a fishing fleet keeps. A sex whose keep flag is 0 is all released."""
        control, source = self._control, self._source(self._control.retention, fleet)
        curves, keeps = self._of_sexes(control.retention, fleet), control.keeps[::-1, fleet]
        keys: Keys = {"released": grid(1 - self._given(curves) * keeps[None, :, None])}
        if not any(curve.lines for curve in curves):
            return keys
        self._parameters.refuse(not fishes[source], "a retention that mirrors that of a survey")
        if gear == self._names[source]:
            return keys | {"retention": self._blocks("retention", source, curves)}
        return keys | {"retention": {"like": self._names[source]}}

    def check_part(self, fleet: int, sex: int, part: int, fishes: bool) -> None:
        """Refuse data of the retained or the discarded crab of a `sex`, if they go by a curve that the model lacks.

        GMACS's data follow a retention curve whether or not the fleet keeps what it retains.
        """
        curves, name = self._of_sexes(self._control.retention, fleet), self._data.fleets[fleet]
        for position in [sex - 1] if sex else range(len(curves)):
            form = curves[position].form
            is_plain = form == (NONE if part == DISCARDED else ALL)
            is_kept = fishes and (self._control.keeps[position, fleet] or form == NONE)
            self._parameters.refuse(
                part != TOTAL and not (is_kept or (is_plain and not fishes)),
                f"data of the retained or discarded crab of {name}, which keeps none",
            )

    def _blocks(self, kind: str, fleet: int, curves: list[Curve]) -> list[Keys]:
        """Return the keys of one curve for both sexes, or of one for each."""
        apart = len(curves) == 2 and curves[0] is not curves[1]
        return [
            self._curve(kind, fleet, curve, f".{sex}" * apart) | ({"sex": sex} if apart else {})
            for sex, curve in zip(SEX_WORDS, curves[: 1 + apart])
        ]

    def _curve(self, kind: str, fleet: int, curve: Curve, suffix: str) -> Keys:
        """Return one sex's curve. A block that ends with the catch holds on, unless a last survey sees it."""
        if not curve.lines:
            return _FLAT
        data, parameters = self._data, self._parameters
        is_seen = any(row.year > data.years[-1] and self._sees(row.fleet - 1, fleet) for row in data.observations)
        given = [parameters.varying(line, of_curve=True, holds=not is_seen) for line in curve.lines]
        scaling: Keys = (
            {"reference": float(data.edges[curve.scaling_class - 1])} if curve.scaling_class else {"scaled": False}
        )
        if curve.form == LOGISTIC:
            return {"form": "logistic", "midpoint": given[0], "spread": given[1], **scaling}
        if curve.form == BY_CLASS:
            self._penalise_roughness(f"{self._names[fleet]}.{kind}{suffix}.first", curve)
            return _FLAT | {"first_values": given, **scaling}
        form, names = _BY_PARAMETERS[curve.form]
        return {"form": form, "parameters": dict(zip(names, given)), "first_values": given[len(names) :], **scaling}

    def _sees(self, observer: int, fleet: int) -> bool:
        """Tell whether the data of one fleet, the `observer`, may go by another's curves."""
        control = self._control
        gears = {observer, control.within[observer] - 1} - {-1}
        sources = {self._source(control.selectivity, gear) for gear in gears}
        return fleet in {*gears, *sources, self._source(control.retention, observer)}

    def _penalise_roughness(self, name: str, curve: Curve) -> None:
        """Add the penalty on the steps in the logarithm of a curve by class."""
        weight, parameters = self._control.penalty_weights[9], self._parameters
        varies = any(line.group or line.deviation_type for line in curve.lines)
        parameters.refuse(weight and varies, "a penalty on the smoothness of a curve by class that varies in time")
        parameters.penalise(
            "penalty_selectivity_smoothness", weight, len(curve.lines) - 1, of=name, form="differences", log=True
        )
