"""SS3's weight, maturity, fecundity and change of sex as the keys of a model file."""

import numpy as np

from assess.errors import WARNING
from assess.formats.ss3.biology_lines import BiologyLines
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.lines import Line
from assess.formats.ss3.parameters import Scale, SS3Parameters
from assess.formats.ss3.run_files import Weights
from assess.model.spec.document import Keys, grid

_OLD_SPAWNING_NOTE = (
    "The files state SS3 3.30.{:02d}, whose spawners die for {:.2g} years too long in a model with seasons. That is "
    "followed. SS3 mended it in 3.30.23: for its answers, use --set biology.spawners_die_for=0."
)
_AGE_0_NOTE = (
    "Fish of age 0 are given eggs. SS3 counts those in the unfished and the first year's spawning output, and "
    "yearclass in no year, so SSB may differ from SS3's by their share of it. A first mature age of 1 avoids that."
)


class Spawning(BiologyLines):
    """A translator of what each fish weighs, and of what it adds to SSB."""

    def __init__(
        self, data: DataFile, control: ControlFile, parameters: SS3Parameters, weights: Weights | None
    ) -> None:
        super().__init__(data, control, parameters)
        self._weights, self._sizes = weights, (data.all_edges[1:] + data.all_edges[:-1]) / 2
        self._season = int(data.season_at(data.spawning_month))
        self._first_spawner = int(not all(age == 0 and month < data.spawning_month for month, age in control.events))
        """The youngest age that spawns. It is 0 only where those fish were born the year before."""

    @property
    def counts_weight(self) -> bool:
        """Return whether SSB is the weight of the mature fish, and no other measure of their eggs."""
        patterns = range(1, self._control.patterns + 1)
        lines = [[self._line(f"female fecundity {i}", pattern) for i in (1, 2)] for pattern in patterns]
        forms = [(self._control.fecundity, [line.value for line in of_pattern]) for of_pattern in lines]
        by_weight = all(form in ((1, [1, 0]), (3, [1, 1]), (5, [0, 1])) for form in forms)
        is_fixed = self._parameters.is_constant(*sum(lines, []))
        return self._weights is not None or (by_weight and is_fixed and self._control.maturity != 4)

    def by_age(self) -> Keys:
        """Return the keys of spawning in the `[biology]` section: its time, maturity, and any weights at age."""
        control, data, spawns = self._control, self._data, self._ages >= self._first_spawner
        females = self._constants("female fraction")[0] if data.only_females_spawn else 1.0
        keys: Keys = {"spawning_time": data.time_of(data.spawning_month)} if data.spawning_month > 1 else {}
        keys = keys | self._old_spawning() | self._sex_change()
        self._refuse(data.time_of(data.spawning_month) >= 1, "spawning beyond a season that is treated as a year")
        self._parameters.note(self._spawns_at_age_0(), WARNING + _AGE_0_NOTE)
        if self._weights is not None:
            eggs = self._weights.of(-2, season=self._season) * spawns
            return keys | {
                "weight": grid(self._weights.of(0)),
                "fecundity": grid(eggs),
                "maturity": grid(females * (eggs > 0)),
            }
        self._refuse(control.maturity == 5, "maturity option 5 without empirical weights")
        mature = (spawns & (self._ages >= control.first_mature)) * females
        if control.maturity == 2 and not self._parameters.is_constant(*self._maturity_lines()):
            keys["maturity_by_age"] = self._logistic()
        elif control.maturity == 2:
            half, slope = self._constants("female maturity 1", "female maturity 2")
            mature *= 0.5 - np.tanh(slope * (self._ages - half) / 2) / 2
        elif control.maturity == 3:
            mature *= control.maturity_values
        elif control.maturity == 4:
            eggs = control.maturity_values * spawns
            return keys | {"fecundity": eggs.tolist(), "maturity": (females * (eggs > 0)).tolist()}
        return keys | {"maturity": mature.tolist()}

    def _sex_change(self) -> Keys:
        """Return the keys of hermaphrodites. The code s.d means in season s, or in each if that is -1, from age d."""
        control = self._control
        if not control.sex_change:
            return {}
        self._refuse(self._data.sexes == 1 or self._data.tags, "hermaphrodites with one sex, or with tags")
        is_later = self._weights is not None and self._season and control.male_biomass
        self._refuse(is_later, "males in the SSB of a later season, with empirical weights")
        season, lines = int(control.changing_season), [self._line(f"change of sex {i + 1}") for i in range(3)]
        self._refuse(season == 0, "a change of sex in season 0")
        curve = dict(zip(("midpoint", "spread", "highest"), map(self._parameters.keys, lines)))
        curve["highest"] |= {
            key: min(max(curve["highest"][key], 0.0), 1.0) for key in ("lower", "upper") if key in curve["highest"]
        }
        keys = {
            "to": "male" if control.sex_change > 0 else "female",
            **curve,
            "first_age": int(abs(control.changing_season - season) * 10 + 1e-6),
            "season": season if season > 0 else None,
            "by_next_age": True,
        }
        remark = "As in SS3, the plus group does not change sex in the model's years. In projections it does."
        self._parameters.note(True, remark)
        return {"sex_change": keys, "male_biomass": control.male_biomass}

    def _old_spawning(self) -> Keys:
        """Return the key for the mortality that spawners suffered too much before 3.30.23.

        SS3 then took the share of the season that passes before the spawning as a time in years.
        """
        data, season = self._data, self._season
        passed = float(data.time_of(data.spawning_month) - data.starts[season])
        if self._control.version > 22 or (too_much := passed / data.durations[season] - passed) < 1e-4:
            return {}
        self._parameters.note(True, WARNING + _OLD_SPAWNING_NOTE.format(self._control.version, too_much))
        return {"spawners_die_for": float(too_much)}

    def _spawns_at_age_0(self) -> bool:
        """Return whether fish of age 0 have any eggs, or over a hundredth of them are mature."""
        control, lines = self._control, self._control.biology
        if not self._first_spawner or all(
            (age, month) > (0, self._data.spawning_month) for month, age in control.events
        ):
            return False
        if control.male_biomass and lines["female fraction"].value < 0.99:
            return True
        if self._weights is not None:
            return bool(self._weights.of(-2, season=self._season)[..., 0].any())
        if control.maturity == 4 or control.first_mature > 0:
            return control.maturity == 4 and bool(control.maturity_values[0] > 0)
        length = lines["female L1"].value if control.growth_ages[0] == 0 else self._data.edges[0]
        if control.maturity in (3, 6):
            share = (
                control.maturity_values[0]
                if control.maturity == 3
                else np.interp(length, self._sizes, control.maturity_values)
            )
            return bool(share > 0.01)
        half, slope = (lines[f"female maturity {i}"].value for i in (1, 2))
        return bool(slope * ((length if control.maturity == 1 else 0) - half) < np.log(99))

    def _maturity_lines(self, pattern: int = 1) -> list[Line]:
        """Return the lines of a growth pattern's logistic of maturity: its midpoint and its negative slope."""
        return [self._line(f"female maturity {i}", pattern) for i in (1, 2)]

    def _logistic(self, pattern: int = 1) -> Keys:
        """Return the keys of a logistic of maturity that is estimated or varies."""
        midpoint, slope = self._maturity_lines(pattern)
        return {"midpoint": self._parameters.keys(midpoint), "slope": self._parameters.keys(slope, Scale(-1.0))}

    def by_size(self, pattern: int = 1) -> Keys:
        """Return the keys of a growth pattern's weight, maturity and fecundity at length."""
        control = self._control
        if self._weights is not None:
            return {}
        self._refuse_other_eggs(pattern)
        keys: Keys = {"weight": self._weight(pattern)}
        if control.maturity == 1 and not self._parameters.is_constant(*self._maturity_lines(pattern)):
            keys["maturity"] = self._logistic(pattern)
        elif control.maturity == 1:
            half, slope = (line.value for line in self._maturity_lines(pattern))
            keys["maturity"] = {"midpoint": half, "spread": -1 / (slope or -1e-12)}
        elif control.maturity == 6:
            keys["maturity"] = control.maturity_values.tolist()
        if self.counts_weight or control.maturity == 4:
            return keys
        return keys | {"fecundity": self._fecundity(pattern, keys["weight"])}

    def _refuse_other_eggs(self, pattern: int) -> None:
        """Refuse a later pattern's maturity by age, or its weight, where it is not the first's."""
        lines = self._control.biology
        for kind, applies in {"maturity": self._control.maturity == 2, "weight": True}.items():
            pairs = [
                (lines[name], self._line(name, pattern)) for name in lines if kind in name and "pattern" not in name
            ]
            differs = any(a.value != b.value or not self._parameters.is_constant(a, b) for a, b in pairs)
            self._refuse(applies and differs and pattern > 1, f"a curve of {kind} that differs between growth patterns")

    def _weight(self, pattern: int) -> Keys:
        """Return the keys of weight at length: numbers by sex, or parameters; with any factors by season."""
        sexes, weight = ("female", "male")[: self._data.sexes], Keys()
        for number, key in enumerate(("coefficient", "exponent"), 1):
            lines = [self._line(f"{sex} weight {number}", pattern) for sex in sexes]
            if self._parameters.is_constant(*lines):
                weight[key] = [line.value for line in lines]
            else:
                female, *male = map(self._parameters.keys, lines)
                weight[key] = female | ({"male": male[0]} if male else {})
            if factors := self._by_season(number, number + 6):
                self._refuse(pattern > 1, "weight that differs by season, with growth patterns")
                weight[f"{key}_by_season"] = factors
        return weight

    def _fecundity(self, pattern: int, weight: Keys) -> Keys | list[float]:
        """Return the eggs at length x and weight w. The options are w (p + q w), p x^q, p w^q, p + q x and p + q w."""
        option, lines = self._control.fecundity, [self._line(f"female fecundity {i}", pattern) for i in (1, 2)]
        is_fixed = len(weight) == 2 and all(isinstance(value, list) for value in weight.values())
        (p, q), is_constant = (line.value for line in lines), self._parameters.is_constant(*lines)
        if is_constant and option in (2, 4):
            return {"coefficient": p, "exponent": q} if option == 2 else (p + q * self._sizes).clip(0).tolist()
        if not (is_fixed and is_constant):
            names = ("coefficient", "exponent") if option in (2, 3) else ("intercept", "coefficient")
            keys = {"exponent": 1.0} | dict(zip(names, map(self._parameters.keys, lines)))
            return keys | {"of": "weight" if option % 2 else None, "per_weight": option == 1 or None}
        coefficient, exponent = weight["coefficient"][0], weight["exponent"][0]
        if option == 3:
            return {"coefficient": p * coefficient**q, "exponent": q * exponent}
        at_size = coefficient * self._sizes**exponent
        return ((p + q * at_size) * (at_size if option == 1 else 1.0)).clip(0).tolist()
