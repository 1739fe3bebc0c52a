"""SS3's biology as the keys of a model file."""

import numpy as np

from assess.errors import WARNING
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.parameters import LOG, SS3Parameters
from assess.formats.ss3.run_files import Weights
from assess.model.spec.document import Keys, grid

_GROWTH = {"young": "L1", "old": "L2", "k": "K", "shape": "shape", "spread_young": "CV young", "spread_old": "CV old"}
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

    def _constants(self, *names: str) -> list[float]:
        """Return the values of these biology parameters, and refuse any that is estimated or varies."""
        return [self._parameters.constant(self._control.biology[name]) for name in names]

    def _by_sex(self, name: str) -> Keys:
        """Return the keys of a biology parameter, with the male's value or ratio if it differs from the female's.

        A male's parameter that is fixed at zero is the female's. So is a negative M or CV.
        """
        lines, parameters = self._control.biology, self._parameters
        keys, male = parameters.keys(lines[f"female {name}"]), lines.get(f"male {name}")
        if male is None or parameters.is_just(male, 0.0):
            return keys
        if self._control.offsets == 2:
            return keys | {"male_ratio": parameters.keys(male, LOG)}
        if male.value < 0 and name in ("M", "CV young", "CV old") and parameters.is_just(male, male.value):
            return keys
        parameters.refuse(male.value == 0 and male.varies, f"a varying {male.name} that copies the female's")
        return keys | {"male": parameters.keys(male)}

    @property
    def counts_weight(self) -> bool:
        """Return whether SSB is the weight of the mature fish, and no other measure of their eggs."""
        eggs = [self._control.biology[f"female fecundity {i}"].value for i in (1, 2)]
        by_weight = (self._control.fecundity, eggs) in ((1, [1, 0]), (3, [1, 1]), (5, [0, 1]))
        return self._weights is not None or (by_weight and self._control.maturity != 4)

    def by_age(self) -> Keys:
        """Return the `[biology]` section: M, maturity and any weights at age.

        Fish of age 0 arrive after the spawning.
        """
        control, ages = self._control, self._ages
        keys = {"natural_mortality": 1.0, "mortality_scale": self._by_sex("M")} if control.m_table is None else {}
        keys = keys or {"natural_mortality": grid(np.asarray(control.m_table)[None])}
        self._parameters.note(self._spawns_at_age_0(), WARNING + _AGE_0_NOTE)
        if self._weights is not None:
            eggs = self._weights.of(-2) * (ages > 0)
            return keys | {"weight": grid(self._weights.of(0)), "fecundity": grid(eggs), "maturity": grid(eggs > 0)}
        self._parameters.refuse(control.maturity == 5, "maturity option 5 without empirical weights")
        mature = (ages >= max(control.first_mature, 1)) * 1.0
        if control.maturity == 2:
            half, slope = self._constants("female maturity 1", "female maturity 2")
            mature *= 0.5 - np.tanh(slope * (ages - half) / 2) / 2
        elif control.maturity == 3:
            mature *= control.maturity_values
        elif control.maturity == 4:
            eggs = control.maturity_values * (ages > 0)
            return keys | {"fecundity": eggs.tolist(), "maturity": (1.0 * (eggs > 0)).tolist()}
        return keys | {"maturity": mature.tolist()}

    def _spawns_at_age_0(self) -> bool:
        """Return whether fish of age 0 have any eggs, or over a hundredth of them are mature."""
        control, lines = self._control, self._control.biology
        if self._weights is not None:
            return bool(self._weights.of(-2)[..., 0].any())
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
        names = {key: name for key, name in _GROWTH.items() if f"female {name}" in control.biology}
        lines = [line for line in control.biology_lines if line.name.partition(" ")[2] in names.values()]
        refuse(any(line.varies for line in lines), "growth that varies in time")
        decay, (young, old), weights = control.plus_decay, control.growth_ages, np.exp(-0.2 * self._ages)
        refuse(decay <= 0 and decay not in (-999, -998), f"plus-group growth code {decay:g}")
        keys = {
            "young_age": young,
            "old_age": None if old == 999 else old,
            **{key: self._by_sex(name) for key, name in names.items()},
            "spread": "cv" if control.cv_option < 2 else "sd",
            "spread_by": "age" if control.cv_option % 2 else "length",
            "added_sd": control.added_sd,
            "plus_decay": decay if decay > 0 else None,
            "plus_share": float(weights @ self._ages / oldest / weights.sum()) * (decay == -999),
            "steps": self._data.subseasons,
        }
        return keys if self._weights is not None else keys | self._by_size()

    def _by_size(self) -> Keys:
        """Return the keys of weight, maturity and fecundity at length."""
        control, sexes = self._control, ("female", "male")[: self._data.sexes]
        coefficient, exponent = (self._constants(*(f"{sex} weight {i}" for sex in sexes)) for i in (1, 2))
        keys: Keys = {"weight": {"coefficient": coefficient, "exponent": exponent}}
        if control.maturity == 1:
            half, slope = self._constants("female maturity 1", "female maturity 2")
            keys["maturity"] = {"midpoint": half, "spread": -1 / (slope or -1e-12)}
        elif control.maturity == 6:
            keys["maturity"] = control.maturity_values.tolist()
        p, q = self._constants("female fecundity 1", "female fecundity 2")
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
