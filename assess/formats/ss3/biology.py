"""SS3's biology as the keys of a model file."""

import numpy as np

from assess.errors import WARNING
from assess.formats.ss3.control_file import ControlFile, of_pattern
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.dispersal import pattern_name
from assess.formats.ss3.lines import Line
from assess.formats.ss3.parameters import LOG, SS3Parameters
from assess.formats.ss3.run_files import Weights
from assess.model.spec.document import Keys, grid

_GROWTH = {"young": "L1", "old": "L2", "k": "K", "shape": "shape", "spread_young": "CV young", "spread_old": "CV old"}
_PLATOONS = {3: [0.15, 0.7, 0.15], 5: [0.031, 0.237, 0.464, 0.237, 0.031]}
_OLD_SPAWNING_NOTE = (
    "The files state SS3 3.30.{:02d}, whose spawners die for {:.2g} years too long in a model with seasons. That is "
    "followed. SS3 mended it in 3.30.23: for its answers, use --set biology.spawners_die_for=0."
)
_AGE_0_NOTE = (
    "Fish of age 0 are given eggs. SS3 counts those in the unfished and the first year's spawning output, and "
    "yearclass in no year, so SSB may differ from SS3's by their share of it. A first mature age of 1 avoids that."
)


class SS3Biology:
    """A translator of SS3's natural mortality, growth, maturity, fecundity and ageing error into model-file keys."""

    def __init__(
        self, data: DataFile, control: ControlFile, parameters: SS3Parameters, weights: Weights | None
    ) -> None:
        self._data, self._control, self._parameters, self._weights = data, control, parameters, weights
        self._ages = np.arange(data.oldest + 1)
        self.edges = np.append(data.edges, 2 * data.edges[-1] - data.edges[-2])
        self._sizes = (self.edges[1:] + self.edges[:-1]) / 2
        parameters.refuse(control.biology["cohort growth"].varies, "growth that varies by cohort")

    def _constants(self, *names: str, pattern: int = 1) -> list[float]:
        """Return the values of these biology parameters, and refuse any that is estimated or varies."""
        return [self._parameters.constant(self._control.biology[of_pattern(name, pattern)]) for name in names]

    def _by_sex(self, name: str, pattern: int = 1) -> Keys:
        """Return the keys of a biology parameter, with the male's value or ratio if it differs from the female's.

        Under offset options 2 and 3 those of a later pattern are ratios to the first's females.
        Under option 3 the spread of old fish, and each later M, is a ratio to the one before in its own sex.
        """
        lines, parameters, offsets = self._control.biology, self._parameters, self._control.offsets
        female, male = lines[of_pattern(f"female {name}", pattern)], lines.get(of_pattern(f"male {name}", pattern))
        if (offsets == 3 and (name == "CV old" or name.startswith("M "))) or (offsets > 1 and pattern > 1):
            return parameters.keys(female, LOG) | ({} if male is None else {"male": parameters.keys(male, LOG)})
        if pattern > 1 and name.startswith("CV"):
            return self._later_spread(female, name) | ({} if male is None else {"male": self._later_spread(male, name)})
        keys = parameters.keys(female)
        if male is None or parameters.is_just(male, 0.0):
            return keys
        if offsets > 1:
            return keys | {"male_ratio": parameters.keys(male, LOG)}
        if male.value < 0 and name.split()[0] in ("M", "CV") and parameters.is_just(male, male.value):
            return keys
        parameters.refuse(male.value == 0 and male.varies, f"a varying {male.name} that copies the female's")
        return keys | {"male": parameters.keys(male)}

    def _later_spread(self, line: Line, name: str) -> Keys:
        """Return the keys of a later pattern's CV. One that is not positive copies that of the first's females."""
        if line.value > 0:
            return self._parameters.keys(line)
        self._parameters.constant(line)
        return {"start": self._constants(f"female {name}")[0], "fixed": True}

    def _mortality(self) -> Keys:
        """Return the keys of M: a table, one value, or values at breakpoints of age."""
        control, refuse, (month, age) = self._control, self._parameters.refuse, self._control.events[0]
        settles = (month - 1) / 12
        is_plain = self._data.seasons == len(control.events) == 1 and not age
        by_real_age = control.m_option == 4 or len(control.m_ages) > 1
        refuse(by_real_age and not is_plain, "M that is interpolated by age, with seasons or with several settlements")
        if (table := control.m_table) is not None:
            later = np.diff(table, append=table[:, -1:])
            return {"natural_mortality": grid((table - settles * later * (control.m_option == 4))[None])}
        if len(control.m_ages) < 2:
            return {"natural_mortality": 1.0, "mortality_scale": self._by_sex("M")} | self._lorenzen()
        values = [self._by_sex(f"M {i + 1}" if i else "M") for i in range(len(control.m_ages))]
        refuse(control.patterns > 1, "breakpoints of M with growth patterns")
        by_age = {"ages": (control.m_ages + settles).tolist(), "values": values, "chained": control.offsets == 3}
        return {"natural_mortality": 1.0, "mortality_by_age": by_age}

    def _lorenzen(self) -> Keys:
        """Return the key of an M that goes by length, if it does."""
        control, refuse = self._control, self._parameters.refuse
        if not len(ages := control.lorenzen_ages):
            return {}
        varies = any(line.varies for line in control.biology_lines if line.name.split()[1:2] == ["M"])
        refuse(self._data.seasons > 1 or varies, "Lorenzen's M with seasons, or that varies in time")
        refuse(
            len(ages) > 1 and control.version >= 25, "natural mortality option 6 as 3.30.25 has it, with K's sign wrong"
        )
        return {"lorenzen_ages": ages[[0, -1]].tolist()}

    def patterns(self, with_lengths: bool) -> dict[str, Keys]:
        """Return the `[patterns]` section, in which the first has the usual biology."""
        control, patterns = self._control, {pattern_name(1): Keys()}
        several = control.patterns * len(control.events) * max(len(control.platoon_shares), 1) > 1
        self._parameters.refuse(several and self._weights, "empirical weights with patterns, platoons or settlements")
        for number in range(2, control.patterns + 1):
            names = (self._growth_names if with_lengths else {}) | (
                {"mortality_scale": "M"} if control.m_table is None else {}
            )
            keys = {key: self._by_sex(name, number) for key, name in names.items()}
            patterns[pattern_name(number)] = keys | self._by_size(number) | {"relative": control.offsets > 1}
            self._refuse_other_eggs(number)
        return patterns if control.patterns > 1 else {}

    def _refuse_other_eggs(self, pattern: int) -> None:
        """Refuse a later pattern's maturity by age, or its weight, where it is not the first's."""
        lines = self._control.biology
        for kind, applies in {"maturity": self._control.maturity == 2, "weight": True}.items():
            names = [name for name in lines if kind in name and "pattern" not in name]
            differs = any(lines[name].value != lines[of_pattern(name, pattern)].value for name in names)
            self._parameters.refuse(applies and differs, f"a curve of {kind} that differs between growth patterns")

    @property
    def _growth_names(self) -> dict[str, str]:
        """Return the names of the lines of growth by their keys."""
        return {key: name for key, name in _GROWTH.items() if f"female {name}" in self._control.biology}

    def _platoons(self) -> Keys | None:
        """Return the keys of any platoons. A negative first share stands for SS3's usual ones."""
        control, shares = self._control, self._control.platoon_shares.tolist()
        if not shares:
            return None
        line = control.biology.get("platoon ratio")
        ratio = control.platoon_ratio if line is None else self._parameters.keys(line)
        return {"shares": _PLATOONS[len(shares)] if shares[0] < 0 else shares, "ratio": ratio}

    @property
    def counts_weight(self) -> bool:
        """Return whether SSB is the weight of the mature fish, and no other measure of their eggs."""
        lines, patterns = self._control.biology, range(1, self._control.patterns + 1)
        eggs = [[lines[of_pattern(f"female fecundity {i}", n)].value for i in (1, 2)] for n in patterns]
        by_weight = all((self._control.fecundity, of) in ((1, [1, 0]), (3, [1, 1]), (5, [0, 1])) for of in eggs)
        return self._weights is not None or (by_weight and self._control.maturity != 4)

    def by_age(self) -> Keys:
        """Return the `[biology]` section: M, maturity and any weights at age.

        Fish of age 0 arrive after the spawning.
        """
        control, ages = self._control, self._ages
        females = self._constants("female fraction")[0] if self._data.only_females_spawn else 1.0
        month = self._data.spawning_month
        keys = self._mortality() | ({"spawning_time": (month - 1) / 12} if month > 1 else {}) | self._old_spawning()
        self._parameters.note(self._spawns_at_age_0(), WARNING + _AGE_0_NOTE)
        if self._weights is not None:
            eggs = self._weights.of(-2, season=int(self._data.season_at(month))) * (ages > 0)
            return keys | {
                "weight": grid(self._weights.of(0)),
                "fecundity": grid(eggs),
                "maturity": grid(females * (eggs > 0)),
            }
        self._parameters.refuse(control.maturity == 5, "maturity option 5 without empirical weights")
        mature = (ages >= max(control.first_mature, 1)) * females
        if control.maturity == 2:
            half, slope = self._constants("female maturity 1", "female maturity 2")
            mature *= 0.5 - np.tanh(slope * (ages - half) / 2) / 2
        elif control.maturity == 3:
            mature *= control.maturity_values
        elif control.maturity == 4:
            eggs = control.maturity_values * (ages > 0)
            return keys | {"fecundity": eggs.tolist(), "maturity": (females * (eggs > 0)).tolist()}
        return keys | {"maturity": mature.tolist()}

    def _old_spawning(self) -> Keys:
        """Return the key for the mortality that spawners suffered too much before 3.30.23.

        SS3 then took the share of the season that passes before the spawning as a time in years.
        """
        data, season = self._data, self._data.season_at(self._data.spawning_month)
        passed = float((data.spawning_month - 1) / 12 - data.starts[season])
        if self._control.version > 22 or (too_much := passed / data.durations[season] - passed) < 1e-4:
            return {}
        self._parameters.note(True, WARNING + _OLD_SPAWNING_NOTE.format(self._control.version, too_much))
        return {"spawners_die_for": float(too_much)}

    def _spawns_at_age_0(self) -> bool:
        """Return whether fish of age 0 have any eggs, or over a hundredth of them are mature."""
        control, lines = self._control, self._control.biology
        if all((age, month) > (0, self._data.spawning_month) for month, age in control.events):
            return False
        if self._weights is not None:
            return bool(self._weights.of(-2, season=int(self._data.season_at(self._data.spawning_month)))[..., 0].any())
        if control.maturity == 4 or control.first_mature > 0:
            return control.maturity == 4 and bool(control.maturity_values[0] > 0)
        length = lines["female L1"].value if control.growth_ages[0] == 0 else self.edges[0]
        if control.maturity in (3, 6):
            share = (
                control.maturity_values[0]
                if control.maturity == 3
                else np.interp(length, self._sizes, control.maturity_values)
            )
            return bool(share > 0.01)
        half, slope = (lines[f"female maturity {i}"].value for i in (1, 2))
        return bool(slope * ((length if control.maturity == 1 else 0) - half) < np.log(99))

    def lengths(self) -> Keys:
        """Return the `[lengths]` section: growth, its spread and, without empirical weights, the biology at length."""
        control, refuse, oldest = self._control, self._parameters.refuse, self._data.oldest
        names = self._growth_names
        lines = [
            line for line in control.biology_lines if line.name.partition(" ")[2].partition(" of ")[0] in names.values()
        ]
        refuse(any(line.varies for line in lines), "growth that varies in time")
        decay, (young, old), weights = control.plus_decay, control.growth_ages, np.exp(-0.2 * self._ages)
        keys = {
            "young_age": young,
            "old_age": None if old == 999 else old,
            **{key: self._by_sex(name) for key, name in names.items()},
            "spread": "cv" if control.cv_option < 2 else "sd",
            "spread_by": "age" if control.cv_option % 2 else "length",
            "spread_old_is_ratio": control.offsets == 3,
            "platoons": self._platoons(),
            "added_sd": control.added_sd,
            "plus_decay": decay if decay > 0.0001 else None,
            "plus_share": float(weights @ self._ages / oldest / weights.sum()) * (decay == -999),
            "steps": self._data.subseasons,
        }
        return keys if self._weights is not None else keys | self._by_size()

    def _by_size(self, pattern: int = 1) -> Keys:
        """Return the keys of a growth pattern's weight, maturity and fecundity at length."""
        control, sexes = self._control, ("female", "male")[: self._data.sexes]
        coefficient, exponent = (
            self._constants(*(f"{sex} weight {i}" for sex in sexes), pattern=pattern) for i in (1, 2)
        )
        keys: Keys = {"weight": {"coefficient": coefficient, "exponent": exponent}}
        if control.maturity == 1:
            half, slope = self._constants("female maturity 1", "female maturity 2", pattern=pattern)
            keys["maturity"] = {"midpoint": half, "spread": -1 / (slope or -1e-12)}
        elif control.maturity == 6:
            keys["maturity"] = control.maturity_values.tolist()
        p, q = self._constants("female fecundity 1", "female fecundity 2", pattern=pattern)
        if self.counts_weight or control.maturity == 4:
            return keys
        if control.fecundity in (2, 3):
            power = (p, q) if control.fecundity == 2 else (p * coefficient[0] ** q, q * exponent[0])
            return keys | {"fecundity": dict(zip(("coefficient", "exponent"), power))}
        weight = coefficient[0] * self._sizes ** exponent[0]
        eggs = {1: weight * (p + q * weight), 4: p + q * self._sizes}.get(control.fecundity, p + q * weight)
        return keys | {"fecundity": eggs.clip(0).tolist()}

    def readers(self) -> list[Keys]:
        """Return the keys of each of SS3's ageing-error definitions."""
        return [self._reader(mean, sd) for mean, sd in self._data.ageing]

    def _reader(self, mean: np.ndarray, sd: np.ndarray) -> Keys:
        """Return the mean and SD of the read age at each true age.

        A negative first `sd` means that they come from the control file's seven ageing parameters.
        """
        ages = self._ages
        if sd[0] >= 0:
            return {"mean": np.where(mean <= -1, ages + 0.5, mean).tolist(), "sd": sd.clip(0).tolist()}
        start, *others = self._constants(*(f"ageing {i}" for i in range(7)))
        self._parameters.refuse(start % 1, "an ageing key from parameters whose first age is not whole")
        beyond, span = (ages - start).clip(0), max(ages[-1] - start, 1e-9)
        bias, spread = (
            young + (old - young) * (np.expm1(-bend * beyond) / np.expm1(-bend * span) if bend else beyond / span)
            for young, old, bend in (others[:3], others[3:])
        )
        spread = np.where(ages < start, spread * (ages + 0.5) / (start + 0.5), spread)
        return {"mean": (ages + 0.5 + bias * (ages >= start)).tolist(), "sd": spread.clip(0).tolist()}
