"""SS3's growth as the keys of a model file."""

import numpy as np

from assess.formats.ss3.biology_lines import BiologyLines
from assess.formats.ss3.lines import Line
from assess.formats.ss3.parameters import SAME, Scale
from assess.formats.ss3.rows import covariate
from assess.model.spec.document import Keys

_GROWTH = {"young": "L1", "old": "L2", "k": "K", "shape": "shape", "spread_young": "CV young", "spread_old": "CV old"}
_PLATOONS = {3: [0.15, 0.7, 0.15], 5: [0.031, 0.237, 0.464, 0.237, 0.031]}
_RICHARDS, _CESSATION, _SEASONAL_K = 2, 8, 10
_PLUS_GROUP_HELD = -998


class Growth(BiologyLines):
    """A translator of the growth curve, its spread, and how both change with age, season and year."""

    def of_pattern(self, pattern: int) -> Keys:
        """Return the keys of a growth pattern's curve and spread. K is a rate for one of the model's years."""
        names = {key: name for key, name in _GROWTH.items() if f"female {name}" in self._control.biology}
        return {
            key: self._by_sex(name, pattern, Scale(self._data.step) if key == "k" else SAME)
            for key, name in names.items()
        }

    def keys(self) -> Keys:
        """Return the keys of growth in the `[lengths]` section."""
        control, oldest = self._control, self._data.oldest
        decay, (young, old), weights = control.plus_decay, control.growth_ages, np.exp(-0.2 * self._ages)
        keys = {
            "young_age": young,
            "old_age": None if old == 999 else old,
            **self.of_pattern(1),
            "k_factors": self._k_factors(),
            "k_by_season": self._by_season(_SEASONAL_K),
            "by_cohort": self._by_cohort(),
            "spread": "cv" if control.cv_option < 2 else "sd",
            "spread_by": "age" if control.cv_option % 2 else "length",
            "spread_old_is_ratio": control.offsets == 3,
            "platoons": self._platoons(),
            "added_sd": control.added_sd,
            "plus_decay": decay if decay > 0.0001 else None,
            "plus_share": float(weights @ self._ages / oldest / weights.sum()) * (decay == -999),
            "steps": self._data.subseasons,
        }
        if control.growth != _CESSATION:
            return keys
        others = young or old != 999 or keys["plus_decay"] or keys["k_by_season"] or self._line("cohort growth").varies
        is_plain = control.events == [(1.0, 0)] and self._data.step == 1
        self._refuse(
            others or not is_plain, "growth cessation with other ages, settlement or growth than its usual ones"
        )
        return keys | {"curve": "cessation"}

    def _k_factors(self) -> list[Keys]:
        """Return what multiplies K at each listed age and above (option 3), and below (4), or at that age alone (5)."""
        control, oldest, ages = self._control, self._data.oldest, self._control.k_ages
        if not ages:
            return []
        bounded = [0, *ages, oldest + 1] if control.growth == 3 else [-1, *ages[::-1], oldest]
        self._refuse(
            np.any(np.diff(bounded) <= 0), "ages with their own K that are out of order, or at the end of the ages"
        )
        self._refuse(control.patterns > 1, "K by age with growth patterns")
        spans = [{3: [age, oldest], 4: [0, age]}.get(control.growth, [age, age]) for age in ages]
        return [{"ages": span, "factor": self._k_factor(f"K {i + 2}")} for i, span in enumerate(spans)]

    def _k_factor(self, name: str) -> Keys:
        """Return the keys of a multiplier of K. The males' is their own, unless offset option 1 copies a zero."""
        if self._control.offsets == 1 or self._data.sexes == 1:
            return self._by_sex(name)
        female, male = (self._parameters.keys(self._line(f"{sex} {name}")) for sex in ("female", "male"))
        return female | {"male": male}

    @property
    def _varying(self) -> list[Line]:
        """Return the lines of the growth curve that vary in time."""
        names = "L1", "L2", "K", "shape", "growth", *(f"K {i + 2}" for i in range(len(self._control.k_ages)))
        return [line for line in self._lines_of(*names) if line.varies]

    def _by_cohort(self) -> Keys | None:
        """Return the keys by which cohorts carry their lengths from the first year of a change in growth."""
        control, cohort = self._control, self._line("cohort growth")
        self._refuse(any(line.varies for line in self._lines_of("CV young", "CV old")), "a CV of length that varies")
        if not self._varying:
            return None
        is_richards = control.growth == _RICHARDS and any(line.varies for line in self._lines_of("L1"))
        self._refuse(is_richards, "Richards growth with an L1 that varies")
        self._refuse(len(control.events) > 1, "growth that varies with several settlements")
        plus_group: str | float = 0.5 if self._data.seasons > 1 and control.version <= 24 else "numbers"
        if control.plus_decay == _PLUS_GROUP_HELD:
            plus_group = "held"
        remark = "The plus group's length follows the numbers of all areas on 1 January, and not those that SS3 takes."
        self._parameters.note(plus_group == "numbers" and self._data.seasons * self._data.areas > 1, remark)
        keys = {"from": min(map(self._first_change, self._varying)), "plus_group": plus_group}
        return keys | ({"growth": self._parameters.keys(cohort)} if cohort.varies else {})

    def _first_change(self, line: Line) -> int:
        """Return the first year in which a parameter may differ from its base."""
        years, firsts = self._data.years, [line.deviation_first] * bool(line.deviation_link)
        if line.design:
            firsts += self._control.designs[line.design - 1][:, 0].tolist() if line.design > 0 else [years[0]]
        if line.environment and (values := covariate(self._data, line.environment % 100, years[-1])) is not None:
            firsts += years[values != 0][:1].tolist()
        return int(np.clip(min(firsts, default=years[-1]), years[0], years[-1]))

    def _platoons(self) -> Keys | None:
        """Return the keys of any platoons. A negative first share stands for SS3's usual ones."""
        control, shares = self._control, self._control.platoon_shares.tolist()
        if not shares:
            return None
        line = control.biology.get("platoon ratio")
        ratio = control.platoon_ratio if line is None else self._parameters.keys(line)
        return {"shares": _PLATOONS[len(shares)] if shares[0] < 0 else shares, "ratio": ratio}
