"""GMACS's parameter lines as the keys of parameters, and the constants of its objective."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from assess.errors import listed
from assess.formats.gmacs.control_file import ControlFile
from assess.formats.gmacs.data_file import DataFile
from assess.formats.gmacs.lines import BETA, GAMMA, LOGNORMAL, NORMAL, UNIFORM, Line, with_blocks
from assess.formats.gmacs.run_files import Estimates
from assess.model.spec.document import Keys

HALF_LOG_2_PI = float(np.log(2 * np.pi) / 2)
"""What GMACS's normal densities have for each residual, and the engine's leave out."""
_LAST_STAGE, _LARGEST_LOG = 10, 600.0


def exp(value: float) -> float:
    """Return exp(value), kept finite and positive."""
    return float(np.exp(np.clip(value, -_LARGEST_LOG, _LARGEST_LOG)))


class Parameters:
    """A translator of GMACS's lines. It gathers the model's shared parameters, penalties and constants."""

    def __init__(self, data: DataFile, control: ControlFile, last_phase: int, par: Estimates | None) -> None:
        self._data, self._control, self._last_phase, self.par = data, control, last_phase, par
        self.refuse, self.note = control.file.findings.refuse, control.file.findings.note
        seen = [row.year for row in data.observations if row.season == 1]
        self.years = np.arange(data.years[0], data.years[-1] + 1 + (data.years[-1] + 1 in seen))
        """The model's years: GMACS's, and the one after if it opens with a survey."""
        self.shared: dict[str, Keys] = {}
        self.penalties: list[Keys] = []
        self.constants = defaultdict[str, float](float)
        """What GMACS adds to each component of its objective, whatever the parameters are."""
        self._counted: set[int] = set()
        self._vectors = self._lines_by_vector()
        if par is not None:
            self._take(par)

    def _lines_by_vector(self) -> dict[str, list[Line]]:
        """Return the lines under the names and in the order of the par file."""
        control = self._control
        curves = [curve.lines for of_sex in (*control.selectivity, *control.retention) for curve in of_sex]
        families = {
            "T_pars_est": [[*control.recruitment.values(), *control.initial]],
            "G_pars_est": [*control.increment_lines, *control.moult_lines],
            "M_pars_est": [group.lines for group in control.mortality],
            "S_pars_est": curves,
            "log_vn": [control.sample_size_lines],
            "survey_q": [[series.line] for series in control.catchability if series.line],
            "log_add_cv": [[series.line] for series in control.extra_cv if series.line],
        }
        return {name: [line for lines in each for line in with_blocks(lines)] for name, each in families.items()}

    def _take(self, par: Estimates) -> None:
        """Replace each line's start, and its deviations, with the values of a par file."""
        for name, lines in self._vectors.items():
            values = par.of(name, len(lines))
            for line, value in zip(lines, np.exp(values) if name in ("S_pars_est", "log_vn", "log_add_cv") else values):
                line.value = float(value)
        varying = [line for line in self._vectors["S_pars_est"] if line.deviation_type]
        counts = [len(self._deviation_years(line)) for line in varying]
        for line, values in zip(varying, np.split(par.of("par_devs", sum(counts)), np.cumsum(counts))):
            line.deviations = values.tolist()

    def is_on(self, phase: int) -> bool:
        """Tell whether a parameter of this phase is estimated. With no last phase, the model is only described."""
        return phase > 0 and (phase <= self._last_phase or self._last_phase <= 0)

    def stage(self, phase: int) -> int:
        """Return the stage in which a parameter of this phase is freed."""
        return min(max(phase, 1), _LAST_STAGE)

    def penalise(self, component: str, emphasis: float, residuals: int = 0, **keys: object) -> None:
        """Add a penalty if it has an `emphasis`, with the constant of so many normal `residuals`."""
        if emphasis:
            self.penalties.append({"name": component, "emphasis": emphasis, **keys})
            self.constants[component] += emphasis * residuals * HALF_LOG_2_PI

    def keys(self, line: Line, is_log: bool = False, times: float = 1.0) -> Keys:
        """Return a parameter's keys. One that `is_log` in GMACS is `times` exp of its value here."""
        low, value, high = (times * exp(p) if is_log else p for p in (line.low, line.value, line.high))
        if not self.is_on(line.phase):
            return {"start": value, "fixed": True}
        self.refuse(low >= high, f"bounds in the wrong order on {line.name}")
        keys = {"start": min(max(value, low), high), "lower": low, "upper": high, "stage": self.stage(line.phase)}
        return keys | {"scale": "log" if is_log else "linear" if low <= 0 else None} | self._prior(line, is_log, times)

    def _prior(self, line: Line, is_log: bool, times: float) -> Keys:
        """Return the `prior` key of an estimated parameter, and add the constant by which GMACS's density differs.

        GMACS's lognormal is a density of the value, and so is a normal penalty on the logarithm about log(a) - b^2.
        """
        (a, b), width = line.prior_values, line.high - line.low
        prior: Keys | None = None
        constant = 0.0
        if line.prior == UNIFORM:
            constant = float(np.log(max(width, 1e-300)))
        elif b <= 0 or (a <= 0 and line.prior != NORMAL):
            self.refuse(True, f"a prior on {line.name} whose values are not positive")
        elif line.prior == NORMAL:
            prior = {"form": "lognormal", "mean": times * exp(a)} if is_log else {"form": "normal", "mean": a}
            prior, constant = prior | {"sd": b}, HALF_LOG_2_PI
        elif line.prior == LOGNORMAL:
            prior, constant = (
                {"form": "lognormal", "mean": a * exp(-(b**2)), "sd": b},
                HALF_LOG_2_PI + np.log(a) - b**2 / 2,
            )
        elif line.prior == GAMMA:
            prior = {"form": "gamma", "mean": a / b, "sd": float(np.sqrt(a)) / b}
        elif line.prior == BETA:
            mean, sd = line.low + width * a / (a + b), width * float(np.sqrt(a * b / (a + b + 1))) / (a + b)
            prior = {"form": "beta", "mean": exp(mean) if is_log else mean, "sd": sd}
        if prior and is_log and line.prior != NORMAL:
            self.refuse(times != 1, f"this prior on {line.name} in a model with two sexes")
            prior["form"] = f"log_{prior['form']}"
        if id(line) not in self._counted:
            self._counted.add(id(line))
            self.constants["priors"] += constant
        return {"prior": prior} if prior else {}

    def vector(self, lines: Sequence[Line], is_log: bool) -> Keys:
        """Return the keys of one parameter that has an element for each of the `lines`."""
        each = [self.keys(line, is_log) for line in lines]
        usual = {"lower": min(k.get("lower", np.inf) for k in each), "upper": max(k.get("upper", 0) for k in each)}
        keys: Keys = {"start": [k["start"] for k in each], "fixed": [bool(k.get("fixed")) for k in each]}
        if all(keys["fixed"]):
            return keys
        keys |= {key: [k.get(key, otherwise) for k in each] for key, otherwise in (usual | {"stage": 1}).items()}
        if not (priors := [k["prior"] for k in each if "prior" in k]):
            return keys
        self.refuse(len({prior["form"] for prior in priors}) > 1, f"priors of several types among {lines[0].name}")
        columns = {key: [k.get("prior", priors[0])[key] for k in each] for key in ("mean", "sd")}
        return keys | {"prior": {"form": priors[0]["form"], "emphasis": [float("prior" in k) for k in each], **columns}}

    def share(self, name: str, keys: Keys) -> str:
        """Put a parameter among the model's shared `[parameters]`, and return its name."""
        self.shared.setdefault(name, keys)
        return name

    def periods(self, group: int, values: Sequence[object], acts: str = "replaces", holds: bool = False) -> list[Keys]:
        """Return the variation in which a `group` of blocks has these `values`, or none if it misses all the years.

        A block that lasts to the model's last year goes on beyond it; and so, if it `holds`, does one that ends with
        the catch.
        """
        end = self._data.years[-1] if holds else self.years[-1]
        blocks = zip(self._control.groups[group - 1] if group else [], values)
        used = [([a] if b >= end else [a, b], value) for (a, b), value in blocks if a <= min(b, self.years[-1])]
        years, kept = [block for block, _ in used], [value for _, value in used]
        return [{"form": "periods", "acts": acts, "years": years, "values": kept}] if used else []

    def varying(self, line: Line, is_log: bool = False, of_curve: bool = False, holds: bool = False) -> Keys:
        """Return a parameter's keys with its blocks and, if it is `of_curve`, any deviations."""
        is_relative = {block.is_relative for block in line.blocks}
        is_mixed = True in is_relative and (False in is_relative or of_curve or is_log)
        self.refuse(is_mixed, f"relative blocks in {line.name}")
        self.refuse(line.deviation_type and not of_curve, f"deviations in {line.name}")
        self.refuse(of_curve and line.prior == BETA and self.is_on(line.phase), f"a beta prior on {line.name}")
        keys, *values = (self.keys(each, is_log) for each in (line, *line.blocks))
        for each in (each for each in (keys, *values) if of_curve and each.get("lower", 0) > 0):
            each["scale"] = "log"
        ways = self.periods(line.group, values, "multiplies" if True in is_relative else "replaces", holds)
        ways += [self._deviations(line)] if line.deviation_type and of_curve else []
        return keys | ({"varies": ways} if ways else {})

    def _deviation_years(self, line: Line) -> list[int]:
        """Return the years of a line's deviations, in the order of the par file."""
        blocks = self._control.groups[line.deviation_group - 1] if line.deviation_group else []
        return [year for first, last in blocks for year in range(first, last + 1)]

    def yearly(self, years: Sequence[int], starts: Sequence[float], phase: int, bound: float) -> Keys:
        """Return the keys of deviations that have these `starts` in some `years`, and are fixed at 0 in the others."""
        given, is_on = dict(zip(years, map(float, starts))), self.is_on(phase)
        return {
            "start": [given.get(year, 0.0) for year in self.years.tolist()],
            "fixed": [not (is_on and year in given) for year in self.years.tolist()],
            "lower": -bound,
            "upper": bound,
            "stage": self.stage(phase),
        }

    def _deviations(self, line: Line) -> Keys:
        """Return a curve's independent deviations, which add to its parameter's logarithm or multiply it."""
        years, sd, phase = self._deviation_years(line), line.deviation_sd, self._control.parameter_deviation_phase
        starts, weight = np.array(line.deviations or [0.0] * len(years)), self._control.penalty_weights[13]
        self.refuse(not np.isin(years, self.years).all(), f"deviations in {line.name} outside the model's years")
        self.refuse(sd <= 0, f"deviations in {line.name} that have no SD")
        of_fixed = 0.0 if self.is_on(phase) or sd <= 0 else np.sum(np.log(sd) + starts**2 / 2 / sd**2)
        self.constants["penalty_parameter_deviations"] += weight * (len(years) * HALF_LOG_2_PI + of_fixed)
        acts = "multiplies_log" if line.deviation_type == 1 else "multiplies"
        effect = self.yearly(years, starts.tolist(), phase, 12.0)
        return {"form": "independent", "acts": acts, "sd": sd, "emphasis": weight, "effect": effect}

    def note_unused(self) -> None:
        """Note the parameters that GMACS estimates and nothing depends on. Call it after all keys have been made."""
        lines = (line for lines in self._vectors.values() for line in lines)
        unused = [line for line in lines if self.is_on(line.phase) and id(line) not in self._counted]
        for line in unused:
            self.keys(line)
        names = listed([line.name for line in unused])
        self.note(unused, f"These have a phase, but no part in the model, and are not estimated: {names}.")
