"""SS3's selectivity patterns as the keys of curves."""

from typing import Literal

import numpy as np

from assess.errors import WARNING
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.lines import Line
from assess.formats.ss3.parameters import SAME, Scale, SS3Parameters
from assess.formats.ss3.selectivity_lines import ALL_DISCARDED, SelectivityPattern
from assess.formats.ss3.two_dimensional import deviation_keys
from assess.model.spec.document import Keys

By = Literal["size", "age"]
_FLAT = {"form": "by_class", "values": 1.0}
_WIDTH = Scale(1 / np.log(19))
"""From the distance between 50% and 95% to a logistic's spread."""


class SelectivityCurves:
    """A translator of SS3's selectivity, retention and discard mortality into the keys of curves.

    The first gear to ask for a pattern holds its curve, and later ones mirror that gear.
    """

    def __init__(self, data: DataFile, control: ControlFile, parameters: SS3Parameters) -> None:
        self._data, self._parameters, self._refuse = data, parameters, parameters.refuse
        self._patterns = {"size": control.size, "age": control.age}
        self._holders: dict[tuple[str, int], str] = {}
        self._two_dimensional = {(row.by, row.fleet): row for row in control.by_year_and_class}
        fleets = [row.fleet for row in control.by_year_and_class]
        self._refuse(len(set(fleets)) < len(fleets), "two rows of two-dimensional selectivity for one fleet")

    def of(self, gear: str, fleet: int) -> Keys:
        """Return a gear's `selectivity` and any `size_selectivity`, which are those of this SS3 fleet."""
        by_size = self._selectivity(gear, "size", fleet)
        return {"selectivity": self._selectivity(gear, "age", fleet) or _FLAT} | (
            {"size_selectivity": by_size} if by_size else {}
        )

    def _source(self, by: By, fleet: int) -> int:
        """Return the fleet whose selectivity this one takes, at the end of any chain of mirrors."""
        for _ in self._data.fleets:
            if (pattern := self._patterns[by][fleet - 1]).code not in ((5, 15) if by == "size" else (15,)):
                return fleet
            first, last = [self._parameters.constant(line) for line in pattern.curve] or (0, 0)
            self._refuse(first > 1 or 0 < last < len(self._data.edges), "a mirror of only some size bins")
            self._refuse(pattern.offset, "a sex offset on a mirror")
            self._refuse((by, fleet) in self._two_dimensional, "two-dimensional selectivity on a mirror")
            if not 1 <= pattern.special <= len(self._data.fleets):
                break
            fleet = pattern.special
        self._refuse(True, "a mirror of a fleet that has no selectivity of its own")
        return fleet

    def _selectivity(self, gear: str, by: By, fleet: int) -> Keys | None:
        """Return a gear's selectivity by size or age: a curve, a mirror, or None if it is 1 throughout."""
        fleet = self._source(by, fleet)
        pattern = self._patterns[by][fleet - 1]
        if (by, fleet) in self._holders:
            return {"like": self._holders[by, fleet]}
        curve = self._curve(gear, by, pattern)
        offsets = self._offsets(pattern, curve or {}) if pattern.offset and self._data.sexes == 2 else None
        row = self._two_dimensional.get((by, fleet))
        changes = {"offsets": offsets, "deviations": row and deviation_keys(self._data, self._parameters, row)}
        if curve is None and not any(changes.values()):
            return None
        self._holders[by, fleet] = gear
        if curve and pattern.first_age:
            curve |= {"classes": [max(pattern.first_age, curve.get("classes", [0])[0]), self._data.oldest]}
        return (curve or _FLAT) | {key: change for key, change in changes.items() if change}

    def _labels(self, by: By) -> np.ndarray:
        """Return the ages, or the lower edges of the population's length bins."""
        return np.arange(self._data.oldest + 1.0) if by == "age" else self._data.edges

    def _curve(self, gear: str, by: By, pattern: SelectivityPattern) -> Keys | None:
        """Return the keys of the curve that an SS3 pattern stands for, or None if it selects every class fully."""
        keys, oldest = self._parameters.keys, self._data.oldest
        if pattern.code in (10, 11):
            first, last = [int(self._parameters.constant(line)) for line in pattern.curve] or (1, oldest)
            return None if first <= 0 and last >= oldest else _FLAT | {"classes": [max(first, 0), min(last, oldest)]}
        if pattern.code in (1, 12):
            return self._logistic(pattern)
        if pattern.code in (2, 20, 23, 24):
            return self._double_normal(pattern.curve, by, "last_level" if pattern.code == 23 else "last")
        if pattern.code == 19:
            return self._two_slopes(pattern.curve)
        if pattern.code in (25, 26):
            names = "rise", "position", "dome"
            return {"form": "exponential_logistic", "parameters": dict(zip(names, map(keys, pattern.curve)))}
        if pattern.code == 27:
            return self._spline(pattern.curve, by)
        if pattern.code == 14:
            return self._logits(gear, pattern.curve)
        if pattern.code == 6:
            return self._straight_lines(pattern.curve)
        return self._walk(gear, pattern) if pattern.code == 17 else None

    def _logistic(self, pattern: SelectivityPattern) -> Keys:
        """Return the keys of a logistic (patterns 1 and 12), which falls if its width is negative."""
        keys, (midpoint, width) = self._parameters.keys, pattern.curve
        if width.value >= 0:
            return {"form": "logistic", "midpoint": keys(midpoint), "spread": keys(width, _WIDTH), "scaled": False}
        self._refuse(pattern.offset in (3, 4), "a sex offset on a falling logistic")
        return {"form": "falling", "midpoint": keys(midpoint), "spread": keys(width, Scale(-_WIDTH.times)), "floor": 0}

    def _two_slopes(self, lines: list[Line]) -> Keys:
        """Return the keys of pattern 19: two logistics, the first age, and whether the fall follows the rise."""
        first, follows = map(self._parameters.constant, lines[4:])
        parameters = dict(zip(("rise_at", "rise", "fall_at", "fall"), map(self._parameters.keys, lines[:4])))
        classes = [max(int(first), 0), self._data.oldest]
        return {
            "form": "two_slopes",
            "parameters": parameters | {"follows": follows},
            "classes": classes,
            "scaled": True,
        }

    def _logits(self, gear: str, lines: list[Line]) -> Keys:
        """Return the keys of a logit for each age (pattern 14). A value of -999 repeats the age before."""
        self._refuse(lines[0].value <= -999, "age selectivity pattern 14 with a code of -999 at age 0")
        levels: list[float | str] = []
        for age, line in enumerate(lines):
            self._refuse_codes_in_blocks(line)
            levels.append(
                levels[-1] if levels and line.value <= -999 else self._of_age(f"{gear}.selectivity.level", age, line)
            )
        return {"form": "logits", "levels": levels}

    def _spline(self, lines: list[Line], by: By) -> Keys:
        """Return the keys of a cubic spline (pattern 27): a code, two end slopes, the knots, then log values.

        Ten more than a code makes it zero below the first knot. Under code 1, a par file has the knots that SS3 chose.
        """
        keys, count, natural = self._parameters.keys, (len(lines) - 3) // 2, [line.value >= 1e29 for line in lines[1:3]]
        is_cut, code = divmod(int(lines[0].value), 10)
        is_placed = code == 0 or (code == 1 and self._parameters.has_estimates)
        self._refuse(not is_placed, f"a spline with code {lines[0].value:g} (SS3's control.ss_new has its knots)")
        labels = self._labels(by)
        points = labels if by == "age" else labels + np.diff(self._data.all_edges) / 2
        selected = labels[min(np.searchsorted(points, lines[3].value), len(labels) - 1) :]
        self._refuse(any(natural) != all(natural), "a spline with one natural end")
        return {
            "form": "spline",
            **({"classes": selected[[0, -1]].tolist()} if is_cut else {}),
            "knots": [self._parameters.constant(line) for line in lines[3 : 3 + count]],
            "at_knots": [keys(line) for line in lines[3 + count :]],
            "end_slopes": None if any(natural) else [keys(line) for line in lines[1:3]],
        }

    def _straight_lines(self, lines: list[Line]) -> Keys:
        """Return the keys of pattern 6: log values at evenly spaced lengths, which rise from -10 in the first bin."""
        first, last = map(self._parameters.constant, lines[:2])
        knots, smallest = np.linspace(first, last, len(lines) - 2).tolist(), float(self._data.edges[:2].mean())
        too_close = len(knots) < 2 or knots[1] - knots[0] < np.diff(self._data.edges).max() - 1e-9
        self._refuse(too_close or knots[1] < smallest, "size selectivity pattern 6 with lengths under one bin apart")
        start = [smallest] * (smallest < first)
        at_knots = [-10.0] * len(start) + [*map(self._parameters.keys, lines[2:])]
        return {"form": "spline", "straight": True, "knots": start + knots, "at_knots": at_knots}

    def _double_normal(self, lines: list[Line], by: By, end: str) -> Keys:
        """Return the keys of a double normal, whose sixth line is `end`. An end coded -999 gets no parameter.

        Below -1000, the first end's code says up to which age or bin none are selected, and the last's after which the
        curve is flat.
        """
        curve: Keys = {"form": "double_normal"}
        labels, codes = self._labels(by), [int(-1000 - line.value) - (by == "size") for line in lines[4:]]
        if lines[4].value < -1000:
            curve["classes"] = labels[[min(max(codes[0], 0), len(labels) - 1), -1]].tolist()
        if lines[5].value < -1000:
            curve["flat_from"] = float(labels[min(max(codes[1], 0), len(labels) - 1)])
        for name, line in zip(("peak", "top", "ascent", "descent", "first", end), lines):
            self._refuse_codes_in_blocks(line)
            if line.value <= -999 and name in ("first", end):
                self._parameters.constant(line)
            else:
                curve[name] = self._parameters.keys(line)
        if by == "size" and len(self._data.length_bins) and lines[4].value >= -1000:
            edges = self._data.edges
            curve["first_class"] = float(
                edges[min(np.searchsorted(edges, self._data.length_bins[0] - 1e-9), len(edges) - 1)]
            )
        return curve

    def _refuse_codes_in_blocks(self, line: Line) -> None:
        """Refuse a varying parameter with a value of -999 or less, which is a code that SS3 tests anew each year."""
        coded = [period.value <= -999 for period in (line, *line.blocks)]
        self._refuse(line.varies and any(coded), f"a code of -999 or less in {line.name}, which varies in time")

    def _walk(self, gear: str, pattern: SelectivityPattern) -> Keys:
        """Return the keys of selectivity that is a random walk over ages (pattern 17).

        The step into the first selected age only scales the curve, so it is left out, unless -999 repeats it.
        Ages beyond the last step have its value, or none are selected if the special code is negative.
        """
        lines = pattern.curve[: self._data.oldest + 1]
        first, steps = next((age for age, line in enumerate(lines) if line.value != -1000), 0), list[float | str]()
        for line in lines:
            self._refuse_codes_in_blocks(line)
        opening, name = lines[first], f"{gear}.selectivity.step"
        remark = f"{WARNING}The selectivity of {gear} peaks at 1. In SS3 it peaks lower if its steps never sum to 0."
        self._parameters.note(
            first and (opening.value < 0 or not self._parameters.is_just(opening, opening.value)), remark
        )
        for age, line in enumerate(lines[first + 1 :], first + 1):
            if line.value > -999:
                steps.append(self._of_age(name, age, line))
            else:
                steps.append(steps[-1] if steps else self._of_age(name, first, opening) if first else 0.0)
        return {
            "form": "random_walk",
            "classes": [first, len(lines) - 1 if pattern.special < 0 else self._data.oldest],
            "flat_from": len(lines) - 1,
            "steps": steps,
        }

    def _of_age(self, name: str, age: int, line: Line) -> float | str:
        """Return the parameter of one age: its value if fixed, or else a shared parameter's name."""
        if self._parameters.is_just(line, line.value):
            return line.value
        return self._parameters.share(f"{name}[{age}]", line)

    def _offsets(self, pattern: SelectivityPattern, curve: Keys) -> Keys | None:
        """Return the keys by which one sex's selectivity differs from the other's, or None if it does not."""
        keys, sex = self._parameters.keys, {"sex": "male" if pattern.offset in (1, 3) else "female"}
        if pattern.offset in (1, 2):
            return sex | {
                name: keys(line) for name, line in zip(("bend", "at_first", "at_bend", "at_last"), pattern.offsets)
            }
        names = (
            ("midpoint", "spread", "height")
            if len(pattern.offsets) == 3
            else ("peak", "ascent", "descent", "last", "height")
        )
        shifts = {
            name: keys(line, _WIDTH if name == "spread" else SAME)
            for name, line in zip(names, pattern.offsets)
            if (name in curve or name == "height") and not self._parameters.is_just(line, float(name == "height"))
        }
        return sex | shifts if shifts else None

    def discarding(self, gear: str, fleet: int) -> Keys:
        """Return a fleet's `size_retention` and `size_mortality` (discard mortality at length), if it has them."""
        pattern, name = self._patterns["size"][fleet - 1], self._data.fleets[fleet - 1].name
        mirrored = pattern.code in (5, 15) and any(line.varies for line in (*pattern.retention, *pattern.mortality))
        remark = (
            "changes whenever its lines say so. SS3's fit changes it only when the selectivity that it mirrors does."
        )
        self._parameters.note(mirrored, f"The retention of {name} {remark}")
        if pattern.discard == ALL_DISCARDED:
            return {"released": 1.0}
        curves = self.retention(gear, fleet)
        if pattern.mortality and (holder := self._holders.setdefault(("mortality", fleet), gear)) != gear:
            return curves | {"size_mortality": {"like": holder}}
        if pattern.mortality:
            curves["size_mortality"] = self._by_size(pattern.mortality, "falling", "floor")
        return curves

    def retention(self, gear: str, fleet: int) -> Keys:
        """Return the `size_retention` of a gear that stands for a fleet, if it has one. It may be another fleet's."""
        patterns, name = self._patterns["size"], self._data.fleets[fleet - 1].name
        while 0 < -patterns[fleet - 1].discard < fleet:
            fleet = -patterns[fleet - 1].discard
            remark = f"{name} takes another fleet's retention, but all that it discards die, as in SS3."
            self._parameters.note(patterns[fleet - 1].mortality, remark)
            self._refuse(not patterns[fleet - 1].discard, f"a retention of {name} that mirrors a fleet which has none")
        if not (lines := patterns[fleet - 1].retention):
            self._refuse(
                patterns[fleet - 1].discard, f"this use of discard option {patterns[fleet - 1].discard} by {name}"
            )
            return {}
        if (holder := self._holders.setdefault(("retention", fleet), gear)) != gear:
            return {"size_retention": {"like": holder}}
        curve = self._by_size(lines, "asymptotic", "asymptote")
        return {"size_retention": self._domed(curve, lines[4:]) if lines[4:] else curve}

    def _domed(self, curve: Keys, lines: list[Line]) -> Keys:
        """Return a retention `curve` with the falling limb of discard option 4, and any shift in that for males."""
        midpoint, spread, shift = lines
        self._refuse(spread.value <= 0, f"a {spread.name} that is not positive")
        keys = self._parameters.keys
        curve = curve | {"form": "domed", "falling_midpoint": keys(midpoint), "falling_spread": keys(spread)}
        if self._data.sexes == 2 and not self._parameters.is_just(shift, 0.0):
            curve["offsets"] = curve.get("offsets", {}) | {"falling_midpoint": keys(shift)}
        return curve

    def _by_size(self, lines: list[Line], form: str, level: str) -> Keys:
        """Return the keys of a retention or discard-mortality logistic, whose third parameter is named `level`."""
        midpoint, spread, third = map(self._parameters.keys, lines[:3])
        self._refuse(spread["start"] < 0, f"a negative {lines[1].name}")
        curve = {
            "form": form,
            "midpoint": midpoint,
            "spread": spread | {"start": spread["start"] or 1e-9},
            level: third,
        }
        shifted = self._data.sexes == 2 and not self._parameters.is_just(lines[3], 0.0)
        return curve | ({"offsets": {"midpoint": self._parameters.keys(lines[3])}} if shifted else {})
