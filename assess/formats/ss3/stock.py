"""SS3's biology, recruitment and first year as the keys of a model file."""

import numpy as np

from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.parameters import LOG, Parameters
from assess.formats.ss3.run_files import Estimates, ForecastFile, Weights
from assess.model.document import Keys, grid

_GROWTH = {"young": "L1", "old": "L2", "k": "K", "shape": "shape", "spread_young": "CV young", "spread_old": "CV old"}
SPAWNER_OFFSET = 0.1
"""What SS3 adds to the spawners in its curve."""


class Biology:
    def __init__(self, data: DataFile, control: ControlFile, parameters: Parameters, weights: Weights | None) -> None:
        self._data, self._control, self._parameters, self._weights = data, control, parameters, weights
        self._ages = np.arange(data.oldest + 1)
        self.edges = np.append(data.edges, 2 * data.edges[-1] - data.edges[-2])
        self._sizes = (self.edges[1:] + self.edges[:-1]) / 2
        parameters.constant(control.biology["cohort growth"])

    def _constants(self, *names: str) -> list[float]:
        return [self._parameters.constant(self._control.biology[name]) for name in names]

    def _by_sex(self, name: str) -> Keys:
        """A male's parameter that is fixed at zero is the female's."""
        lines, parameters = self._control.biology, self._parameters
        keys, male = parameters.keys(lines[f"female {name}"]), lines.get(f"male {name}")
        if male is None or parameters.is_just(male, 0.0):
            return keys
        if self._control.offsets == 2:
            return keys | {"male_ratio": parameters.keys(male, LOG)}
        parameters.refuse(male.value == 0 and male.varies, f"a varying {male.name} that copies the female's")
        return keys | {"male": parameters.keys(male)}

    @property
    def counts_weight(self) -> bool:
        """Whether SSB is the weight of the mature fish, and no other measure of their eggs."""
        eggs = [self._control.biology[f"female fecundity {i}"].value for i in (1, 2)]
        by_weight = (self._control.fecundity, eggs) in ((1, [1, 0]), (3, [1, 1]), (5, [0, 1]))
        return self._weights is not None or (by_weight and self._control.maturity != 4)

    def by_age(self) -> Keys:
        """The `[biology]` section. Fish of age 0 arrive after the spawning."""
        control, ages = self._control, self._ages
        keys = {"natural_mortality": 1.0, "mortality_scale": self._by_sex("M")} if control.m_table is None else {}
        keys = keys or {"natural_mortality": grid(np.asarray(control.m_table)[None])}
        if self._weights is not None:
            eggs = self._weights.of(-2) * (ages > 0)
            return keys | {"weight": grid(self._weights.of(0)), "fecundity": grid(eggs), "maturity": grid(eggs > 0)}
        self._parameters.refuse(control.maturity == 5, "maturity option 5 without empirical weights")
        mature = (ages >= max(control.first_mature, 1)) * 1.0
        if control.maturity == 2:
            half, slope = self._constants("female maturity 1", "female maturity 2")
            mature *= 0.5 - np.tanh(slope * (ages - half) / 2) / 2
        elif control.maturity == 3:
            mature = control.maturity_values * (ages > 0)
        elif control.maturity == 4:
            eggs = control.maturity_values * (ages > 0)
            return keys | {"fecundity": eggs.tolist(), "maturity": (1.0 * (eggs > 0)).tolist()}
        return keys | {"maturity": mature.tolist()}

    def lengths(self) -> Keys:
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
        """Each ageing key."""
        return [self._reader(mean, sd) for mean, sd in self._data.ageing]

    def _reader(self, mean: np.ndarray, sd: np.ndarray) -> Keys:
        ages = self._ages
        if sd[0] >= 0:
            return {"mean": np.where(mean == -1, ages + 0.5, mean).tolist(), "sd": sd.clip(0).tolist()}
        start, *others = self._constants(*(f"ageing {i}" for i in range(7)))
        beyond, span = (ages - start).clip(0), max(ages[-1] - start, 1e-9)
        bias, spread = (
            young + (old - young) * (np.expm1(-bend * beyond) / np.expm1(-bend * span) if bend else beyond / span)
            for young, old, bend in (others[:3], others[3:])
        )
        spread = np.where(ages < start, spread * (ages + 0.5) / (start + 0.5), spread)
        return {"mean": (ages + 0.5 + bias * (ages >= start)).tolist(), "sd": spread.clip(0).tolist()}


def recruitment(
    data: DataFile, control: ControlFile, parameters: Parameters, forecast: ForecastFile, par: Estimates | None
) -> Keys:
    lines, refuse, young = control.recruitment, parameters.refuse, control.deviations
    refuse(not parameters.is_just(lines["regime"], 0.0), "a recruitment regime")
    refuse(not parameters.is_just(lines["autocorrelation"], 0.0), "autocorrelated recruitment")
    refuse(any(line.varies for line in lines.values()), "recruitment parameters that vary in time")
    refuse(control.steep_start and control.initial_f and control.curve == 3, "steepness in the initial equilibrium")
    keys: Keys = {
        "r0": parameters.keys(lines["ln R0"], LOG),
        "sd": parameters.keys(lines["sigma R"]),
        "anchor": "first",
        "female_fraction": parameters.constant(control.biology["female fraction"]) if data.sexes == 2 else 0.5,
        "emphasis": parameters.emphasis(10),
        "bias_correction": {"most": 0.0},
    }
    if control.curve == 3:
        steepness = parameters.keys(lines["steepness"])
        skewed = steepness.get("lower", 1) < 0.2 - 1e-6 and lines["steepness"].prior in (1, 2)
        refuse(skewed, "a beta prior on a steepness whose lower bound is under 0.2")
        steepness |= {key: max(steepness[key], 0.2 + 1e-6) for key in ("start", "lower") if key in steepness}
        ramp = young.ramp or (young.main.start - 1, young.main.start, young.main.stop - 1, int(data.years[-1]) + 1)
        bias = (
            {"years": ramp, "most": young.most_bias} if young.most_bias >= 0 else {"most": float(young.most_bias > -3)}
        )
        keys |= {
            "form": "beverton_holt",
            "steepness": steepness,
            "spawner_offset": SPAWNER_OFFSET,
            "bias_correction": bias,
        }
    return keys | (_deviations(data, control, parameters, forecast, par) if young.kind else {"deviations": 0.0})


def _deviations(
    data: DataFile, control: ControlFile, parameters: Parameters, forecast: ForecastFile, par: Estimates | None
) -> Keys:
    young, (first, last) = control.deviations, data.years[[0, -1]].tolist()
    late = range(young.main.stop, last + 1)
    on_curve = forecast.recruitment_rule <= 0 or forecast[2:] == (1, 1.0)
    parameters.refuse(
        late and not on_curve, f"forecast recruitment rule {forecast.recruitment_rule} in the model's years"
    )
    unusual = late and young.late_phase >= 0 and young.late_emphasis != parameters.emphasis(10)
    parameters.refuse(unusual, "a lambda for late recruitments that differs from the others'")
    found, given = dict[int, tuple[float, bool, int]](), dict(young.starts)
    vectors = {"recdev_early": (young.early, young.early_phase), "recdev": (young.main, young.phase)}
    for name, (years, phase) in (vectors | {"Fcast_recruitments": (late, young.late_phase)}).items():
        starts = [given.get(year, 0.0) for year in years] if par is None else par.of(name, len(years), years is late)
        free = parameters.is_on(phase) or (years is late and phase == 0)
        found |= {
            y: (float(np.clip(v, *young.bounds)), not free, parameters.stage(phase)) for y, v in zip(years, starts)
        }
    telling = [year for year, (start, fixed, _) in found.items() if start or not fixed]
    if not telling:
        return {"deviations": 0.0}
    found |= dict.fromkeys(range(max(telling) + 1, last + 1), (0.0, False, 1))

    def vector(years: range) -> Keys:
        starts, fixed, stages = map(list, zip(*(found.get(year, (0.0, True, 1)) for year in years)))
        return {"start": starts, "fixed": fixed, "stage": stages, "lower": young.bounds[0], "upper": young.bounds[1]}

    keys: Keys = {"deviations": vector(range(first, last + 1)), "unestimated_years": last - max(*telling, first - 1)}
    if min(telling) < first:
        keys |= {"earlier_years": first - min(telling), "earlier": vector(range(min(telling), first))}
    centred = young.kind == 1 and parameters.is_on(young.phase)
    return keys | ({"sum_to_zero": [young.main.start, young.main.stop - 1]} if centred else {})


def initial(data: DataFile, control: ControlFile, parameters: Parameters, names: dict[int, str]) -> Keys:
    fleets = {}
    for number, line in control.initial_f.items():
        rows = data.catches[(data.catches[:, 0] == -999) & (data.catches[:, 2] == number)]
        catch, sd = float(rows[:, 3].sum()), float(rows[-1, 4])
        fleets[names[number]] = {
            "f": parameters.keys(line),
            "catch": catch,
            "unit": "numbers" if data.fleets[number - 1].in_numbers else "weight",
            "log_sd": sd if sd > 0 else 1.0,
            "offset": 0.1 * catch,
            "emphasis": parameters.emphasis(9, number) * (sd > 0),
        }
    return {"form": "equilibrium", "fleets": fleets}
