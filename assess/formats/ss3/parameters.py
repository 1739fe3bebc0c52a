"""SS3's parameter lines as the keys of parameters, with their bounds, phases, priors and variation in time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from assess.errors import WARNING, listed
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.lines import Line, with_varying
from assess.formats.ss3.phases import DEPLETION, Phases
from assess.formats.ss3.rows import covariate
from assess.formats.ss3.run_files import Estimates, ForecastFile, Starter
from assess.model.spec.document import Keys, Table

_PRIORS = {1: "symmetric beta", 2: "beta", 3: "lognormal", 4: "lognormal", 5: "gamma", 6: "normal"}


class Scale(NamedTuple):
    """The conversion of SS3's value p to the model file's: `times` p + `plus`, then exp of that if `is_log`."""

    times: float = 1.0
    plus: float = 0.0
    is_log: bool = False

    def __call__(self, value: float) -> float:
        moved = self.times * value + self.plus
        return float(np.exp(min(moved, 700)) if self.is_log else moved)


SAME, LOG = Scale(), Scale(is_log=True)


def _is_void(line: Line) -> bool:
    """Return whether a line has a lognormal prior that SS3 leaves out, since the lower bound has no logarithm."""
    return line.prior in (3, 4) and line.low <= 0


def _prior_value(line: Line) -> float:
    """Return the negative log prior that SS3 computes at the line's value."""
    from scipy.special import gammaln

    (low, high, p, mean, sd), c = (line.low, line.high, line.value, line.prior_mean, line.prior_sd), 1e-4
    with np.errstate(all="ignore"):
        p, sd, width = np.float64(p), np.float64(sd), np.float64(high - low)
        share, size = (mean - low) / width, (mean - low) * (high - mean) / sd**2 - 1
        shape = (mean / sd) ** 2
        value = {
            1: -sd * (np.log(p - low + c) + np.log(1 - (p - low - c) / width) - np.log(width / 4)),
            2: (1 - size * share) * np.log((c + p - low) / np.float64(c + mean - low))
            + (1 - size * (1 - share)) * np.log((c + high - p) / np.float64(c + high - mean)),
            3: ((np.log(p) - mean) / sd) ** 2 / 2,
            4: ((np.log(p) - mean + sd**2 / 2) / sd) ** 2 / 2,
            5: gammaln(shape) - shape * np.log(shape / mean) - (shape - 1) * np.log(p) + p * shape / mean,
            6: ((p - mean) / sd) ** 2 / 2,
        }.get(line.prior, 0.0)
    return float(value) if np.isfinite(value) and not _is_void(line) else 0.0


class SS3Parameters:
    """A translator of SS3's parameter lines into model-file keys, which remembers those it has made free."""

    def __init__(self, starter: Starter, data: DataFile, control: ControlFile, forecast: ForecastFile) -> None:
        self._starter, self._data, self._control = starter, data, control
        self.refuse, self.note = control.file.findings.refuse, control.file.findings.note
        self._last_year = int(data.years[-1]) + forecast.years
        sections = (
            control.biology_lines,
            control.recruitment_lines,
            control.catchability_lines,
            control.selectivity_lines,
        )
        self._groups = dict(zip(("MGparm", "SRparm", "Q_parm", "selparm"), map(with_varying, sections)))
        self._groups["MGparm"] += [line for lines in control.seasonal_lines.values() for line in lines]
        self._groups["selparm"] += [line for row in control.by_year_and_class for line in row.sigmas + row.correlations]
        self._groups["init_F"] = list(control.initial_f.values())
        self._groups["TG_parm"] = [line for lines in control.tag_lines.values() for line in lines]
        self._lines, self._free = [line for lines in self._groups.values() for line in lines], set[int]()
        for fleet, options in control.catchability.items():
            if options.floats or data.index_codes[fleet][0] == DEPLETION:  # SS3 estimates neither
                options.lines["q"].phase = -1
        self.phases = Phases(starter, data, control, forecast, self._lines)
        if self.phases.frees_r0_first:
            control.recruitment["ln R0"].phase = 0
        self.emphasis = self.phases.emphasis
        self._names, self._counted = dict[int, str](), set[int]()
        self.shared: dict[str, Keys | float] = {}
        """The model's `[parameters]`."""
        self.constants: dict[str, float] = {}
        """What SS3 adds to each likelihood component, whatever the parameters are."""
        self.has_estimates = False
        """Whether the lines have the values of a par file."""

    def add_constant(self, component: str, lambda_number: int | None, value: float) -> None:
        """Add a `value`, times any lambda, to the constants of one of SS3's likelihood components."""
        weight = 1.0 if lambda_number is None else self.emphasis(lambda_number)
        self.constants[component] = self.constants.get(component, 0.0) + weight * float(value)

    def is_free(self, line: Line) -> bool:
        """Return whether SS3 estimates a parameter: its phase is on, and its bounds leave it room."""
        self.refuse(self.phases.is_on(line.phase) and line.low > line.high, f"bounds in the wrong order on {line.name}")
        return self.phases.is_on(line.phase) and line.low < line.high

    def take_estimates(self, par: Estimates) -> None:
        """Replace each line's starting value, and its deviations, with the estimates in a par file."""
        for name, lines in self._groups.items():
            for line, value in zip(lines, par.of(name, len(lines)).tolist()):
                line.value = value
        varying, years = [line for line in self._lines if line.deviation_link], self._data.years
        counts = [min(v.deviation_last, self._last_year) - max(v.deviation_first, years[0]) + 1 for v in varying]
        counts += [len(row.years) * len(row.classes) for row in self._control.by_year_and_class]
        vectors, self.has_estimates = np.split(par.of("parm_dev", sum(counts)), np.cumsum(counts)), True
        for line, deviations in zip(varying, vectors):
            line.deviations = deviations
        for row, deviations in zip(self._control.by_year_and_class, vectors[len(varying) :]):
            row.deviations = deviations.reshape(len(row.years), -1)

    def is_constant(self, *lines: Line) -> bool:
        """Return whether all these parameters are fixed, and the same in every year."""
        return not any(self.is_free(line) or line.varies for line in lines)

    def constant(self, line: Line) -> float:
        """Return the value of a parameter that must be a constant here, and refuse it if it is free or varies."""
        self.refuse(self.is_free(line) or line.varies, f"an estimated or varying {line.name}")
        return line.value

    def is_just(self, line: Line, value: float) -> bool:
        """Return whether a parameter is fixed at `value` in every year."""
        return line.value == value and not (self.is_free(line) or line.varies)

    def keys(self, line: Line, scale: Scale = SAME) -> Keys:
        """Return a parameter's keys on this `scale`: its start, bounds, stage, prior and variation in time."""
        keys: Keys = {"start": scale(line.value), "fixed": True}
        if self.is_free(line):
            self._free.add(id(line))
            lower, upper = sorted((scale(line.low), scale(line.high)))
            keys = {"start": min(max(keys["start"], lower), upper), "lower": lower, "upper": upper}
            keys |= {
                "stage": self.phases.stage(line.phase),
                "scale": "log" if scale.is_log else "linear" if lower <= 0 else None,
            }
            keys |= self._prior(line, scale)
            if keys.get("prior", {}).get("form") == "log_gamma":  # it has no density where the logarithm is negative
                keys["lower"] = max(lower, 1.0)
        return keys | ({"varies": ways} if line.varies and (ways := self._variations(line, scale)) else {})

    def share(self, name: str, line: Line, scale: Scale = SAME) -> str:
        """Put a parameter among the model's shared `[parameters]` under `name`, and return that name."""
        self.shared.setdefault(name, self.keys(line, scale))
        self._names[id(line)] = name
        return name

    def _prior(self, line: Line, scale: Scale) -> Keys:
        """Return the `prior` key of a parameter on this `scale`, or no key if it has no prior that counts."""
        kind, sd, weight = line.prior, line.prior_sd, self.emphasis(11)
        if not kind or not weight or (kind == 1 and sd == 0):
            return {}
        if _is_void(line):
            self.note(
                True, f"The lognormal prior on {line.name} does not count, as in SS3: its lower bound is not positive."
            )
            return {}
        if kind in (3, 4, 5) and scale == LOG:
            mean = line.prior_mean if kind == 5 else float(np.exp(line.prior_mean - (kind == 4) * sd**2 / 2))
            return {"prior": {"form": f"log_{_PRIORS[kind]}", "mean": mean, "sd": sd, "emphasis": weight}}
        unmatched = kind in (3, 4, 5) and (scale.is_log or scale.plus or scale.times < 0)
        self.refuse(unmatched, f"a {_PRIORS[kind]} prior on {line.name}")
        if kind == 5 and not unmatched and id(line) not in self._counted:
            self._counted.add(id(line))
            self.add_constant("Parm_priors", 11, -np.log(scale.times))
        beta = "log_beta" if scale.is_log else "beta"
        if kind in (3, 4):
            form, mean = "lognormal", scale(np.exp(line.prior_mean - (kind == 4) * sd**2 / 2))
        elif kind == 1:
            form, mean, sd = beta, scale((line.low + line.high) / 2), (line.high - line.low) / 2 / np.sqrt(2 * sd + 3)
        else:
            form, mean = (
                {2: beta, 5: "gamma"}.get(kind, "lognormal" if scale.is_log else "normal"),
                scale(line.prior_mean),
            )
        sd = float(sd if kind in (3, 4) else sd * abs(scale.times))
        return {"prior": {"form": form, "mean": mean, "sd": sd, "emphasis": weight}}

    def _effect(self, line: Line, scale: Scale, multiplies: bool) -> tuple[str, Scale]:
        """Return whether an effect on SS3's value `multiplies` or `adds` in the model file, and its scale."""
        self.refuse(multiplies and scale.plus, f"a multiplicative change in {line.name}")
        if multiplies:
            return "multiplies_log" if scale.is_log else "multiplies", SAME
        return "multiplies" if scale.is_log else "adds", Scale(scale.times)

    def _acting(self, line: Line, scale: Scale, way: str) -> tuple[Keys, Scale]:
        """Return the keys of an effect that "adds" to SS3's value, "multiplies" it or keeps it "within" its bounds."""
        if way != "within":
            acts, effect_scale = self._effect(line, scale, way == "multiplies")
            return {"acts": acts}, effect_scale
        self.refuse(scale.is_log, f"a link that keeps {line.name} within its bounds")
        return {"between": sorted((scale(line.low), scale(line.high)))}, Scale(float(np.sign(scale.times)))

    def _variations(self, line: Line, scale: Scale) -> list[Keys]:
        """Return the keys of each way in which a parameter varies in time: blocks, a covariate and deviations."""
        ways = self._periods(line, scale) if line.design > 0 and line.blocks else []
        if line.design < 0:
            ways.append(self._trend(line, scale))
        if line.slope is not None:
            ways.append(self._covariate(line, line.slope, scale))
        if line.deviation_link and self.phases.is_on(line.deviation_phase):
            ways.append(self._deviations(line, scale))
        elif line.deviations is not None:
            self.refuse(line.deviations.any(), f"deviations in {line.name} that are fixed at the par file's values")
        return ways

    def _covariate(self, line: Line, slope: Line, scale: Scale) -> Keys:
        """Return the keys of a parameter's link to an environmental variable."""
        link, variable = divmod(line.environment, 100)
        acts, effect_scale = self._acting(line, scale, {2: "adds", 3: "within"}.get(link, "multiplies"))
        values = covariate(self._data, variable, self._last_year)
        self.refuse(
            link == 3 and line.deviation_link % 10 not in (0, 5),
            f"environmental link 3 beside deviations in {line.name}",
        )
        self.refuse(link == 4 and scale.is_log, f"environmental link 4 on {line.name}")
        self.refuse(values is None, f"a link of {line.name} to environmental variable {variable}, which has no rows")
        data = Table("grid", values=np.reshape(0.0 if values is None else values, (-1, 1, 1)))
        return {
            **(
                {"form": "threshold", "midpoint": self.keys(line.threshold)}
                if line.threshold
                else {"form": "covariate"}
            ),
            "name": "environment",
            "data": data,
            **acts,
            "effect": self.keys(slope, effect_scale),
        }

    def _periods(self, line: Line, scale: Scale) -> list[Keys]:
        """Return the keys of a parameter's time blocks in a list, which is empty if all lie outside the years."""
        acts, block_scale = (
            ("replaces", scale) if line.block_form == 2 else self._effect(line, scale, line.block_form == 0)
        )
        (start, end), periods, filed = self._data.years[[0, -1]].tolist(), [], []
        for (first, last), block in zip(self._control.designs[line.design - 1].tolist(), line.blocks):
            if first <= end and (last < 0 or last >= max(start, first)):
                value = self._names.get(id(block)) or self.keys(block, block_scale)
                periods.append(([first] if last < 0 or last >= end else [first, last], value))
                filed.append([first] if last < -1 or last >= self._last_year else [first, end if last < 0 else last])
            else:
                self.refuse(
                    line.block_form == 3 and first <= end, "block form 3 with a block that has none of the years"
                )
            self.note(
                0 <= last < first, f"{WARNING}The block {first} to {last} ends before it starts, and does nothing."
            )
        self.refuse(len({years[0] for years, _ in periods}) < len(periods), "two blocks that start in the same year")
        keys: Keys = {"form": "periods", "acts": acts, "years": [p[0] for p in periods]}
        keys["values"] = [p[1] for p in periods]
        keys |= {"chained": True} if line.block_form == 3 else {}
        return [keys | ({} if filed == keys["years"] else {"forecast_years": filed})] if periods else []

    def _trend(self, line: Line, scale: Scale) -> Keys:
        """Return a trend's keys. Design -2 gives its end and its year, -3 shares of their ranges, and -1 logits."""
        self.refuse(scale.is_log, f"a trend in {line.name}")
        (first, last), (end, turn, width) = self._data.years[[0, -1]].tolist(), line.blocks
        of_end, of_turn = scale, SAME
        if line.design != -2:
            of_end, of_turn = Scale(scale.times * (line.high - line.low), scale(line.low)), Scale(last - first, first)
        if line.design == -1:
            self.refuse(self.is_free(line) and not self.is_free(end), f"a fixed trend in the estimated {line.name}")
            odds = (line.value - line.low + 1e-7) / (line.high - line.value + 1e-7)
            end, turn = self._as_share(end, odds), self._as_share(turn, 2.0)
        keys = {"values": [self.keys(end, of_end)], "midpoint": self.keys(turn, of_turn), "spread": self.keys(width)}
        return {"form": "trend", "from": first, "until": last, **keys}

    def _as_share(self, line: Line, odds: float) -> Line:
        """Return a line whose value b stands for a share with these `odds` times exp(2 b), as a line of that share."""
        self.refuse(line.prior and self.is_free(line), f"a prior on {line.name} in a trend of design -1")
        self._free |= {id(line)} if self.is_free(line) else set()
        low, high, value = (odds / (odds + np.exp(-2 * np.clip([line.low, line.high, line.value], -50, 50)))).tolist()
        return replace(line, low=low, high=high, value=value, prior=0)

    def _deviations(self, line: Line, scale: Scale) -> Keys:
        """Return the keys of a parameter's yearly deviations, which are independent, AR(1) or a random walk.

        Under links 4 and 5, deviations that are AR(1) already persist in the parameter too.
        """
        (start, end), (holds, link) = self._data.years[[0, -1]].tolist(), divmod(line.deviation_link, 20)
        has_log_sd, link = link >= 10 or self._control.version <= 12, link % 10
        first, last = max(line.deviation_first, start), min(line.deviation_last, end)
        self.note(
            first > last, f"{WARNING}The deviations of {line.name} have none of the model's years, and do nothing."
        )
        self.refuse(link not in (1, 2, 3, 4, 5) or holds > 1, f"deviation link {line.deviation_link}")
        also_varies = line.design or line.environment
        self.refuse(
            holds and last < end and also_varies, f"deviations that hold {line.name} beside other changes in it"
        )
        acts, effect_scale = self._acting(line, scale, {1: "multiplies", 5: "within"}.get(link, "adds"))
        sd = self.constant(line.process[0]) * effect_scale.times
        rho = self.constant(line.process[1]) if link > 3 or has_log_sd else 0.0
        self.refuse(rho and link == 3, f"a random walk in {line.name} whose steps are correlated")
        if has_log_sd and id(line.process[0]) not in self._counted:
            self._counted.add(id(line.process[0]))
            count = min(line.deviation_last, self._last_year) - first + 1
            self.add_constant("Parm_devs", 12, count * np.log(max(line.process[0].value, 1e-300)))
        starts = 0.0 if line.deviations is None else (sd * line.deviations[: last - first + 1]).tolist()
        effect = {
            "start": starts,
            "lower": -10 * abs(sd),
            "upper": 10 * abs(sd),
            "stage": self.phases.stage(line.deviation_phase),
        }
        years: Keys = {"from": first, "until": last if last < end else None}
        years |= {"afterwards": "holds" if holds else "reverts"} if last < end else {}
        years |= {"steps_at_once": True} if link == 3 and first == start else {}
        form: Keys = {"form": "walk" if link == 3 else "independent"}
        if rho and link != 3:
            form = {"form": "ar1", "autocorrelation": rho, "from_zero": True, "persistence": rho if link > 3 else None}
        return {**form, **acts, "sd": abs(sd), "effect": effect, "emphasis": self.emphasis(12), **years}

    def has_prior(self, line: Line) -> bool:
        """Return whether a parameter's prior counts in SS3's objective."""
        return bool(line.prior and self.emphasis(11)) and (self._starter.priors_on_fixed or self.is_free(line))

    def constant_priors(self) -> float:
        """Return the summed priors of the parameters that are not estimated. Call it after all keys have been made."""
        idle = [line for line in self._lines if id(line) not in self._free]
        unused = [line.name for line in idle if self.is_free(line)]
        self.note(unused, f"These have a phase, but no part in the model, and are not estimated: {listed(unused)}.")
        return self.emphasis(11) * sum(map(_prior_value, filter(self.has_prior, idle)))
