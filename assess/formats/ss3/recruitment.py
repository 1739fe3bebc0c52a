"""SS3's recruitment as the keys of a model file."""

from typing import NamedTuple

import numpy as np

from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.parameters import LOG, Parameters
from assess.formats.ss3.run_files import Estimates, ForecastFile
from assess.model.spec.document import Keys

SPAWNER_OFFSET = 0.1
"""What SS3 adds to the spawners in its curve."""
_LEAST_STEEPNESS = 0.2 + 1e-6


class _Deviation(NamedTuple):
    start: float = 0.0
    fixed: bool = True
    stage: int = 1
    corrected: bool = False
    """Whether it gets the bias adjustment."""


class Recruitment:
    def __init__(
        self,
        data: DataFile,
        control: ControlFile,
        parameters: Parameters,
        forecast: ForecastFile,
        par: Estimates | None,
    ) -> None:
        self._data, self._control, self._parameters, self._forecast = data, control, parameters, forecast
        self._first, self._last = data.years[[0, -1]].tolist()
        self._late = range(control.deviations.main.stop, self._last + 1)
        self._by_year = self._read_deviations(par) if control.deviations.kind else {}

    def keys(self, estimated: bool) -> Keys:
        """The `[recruitment]` section, of a model that is `estimated` or only run at its starts."""
        control, parameters, lines = self._control, self._parameters, self._control.recruitment
        self._refuse_the_rest()
        keys: Keys = {
            "r0": parameters.keys(lines["ln R0"], LOG),
            "sd": parameters.keys(lines["sigma R"]),
            "anchor": "first",
            "female_fraction": parameters.constant(control.biology["female fraction"])
            if self._data.sexes == 2
            else 0.5,
            "emphasis": parameters.emphasis(10),
            "bias_correction": self._bias() if control.curve == 3 else {"most": 0.0},
        }
        if control.curve == 3:
            keys |= {"form": "beverton_holt", "steepness": self._steepness(), "spawner_offset": SPAWNER_OFFSET}
        return keys | self._deviations(estimated)

    def _refuse_the_rest(self) -> None:
        control, parameters, forecast = self._control, self._parameters, self._forecast
        lines, young, refuse = control.recruitment, control.deviations, parameters.refuse
        refuse(not parameters.is_just(lines["regime"], 0.0), "a recruitment regime")
        refuse(not parameters.is_just(lines["autocorrelation"], 0.0), "autocorrelated recruitment")
        refuse(any(line.varies for line in lines.values()), "recruitment parameters that vary in time")
        refuse(control.steep_start and control.initial_f and control.curve == 3, "steepness in the initial equilibrium")
        on_curve = forecast.recruitment_rule <= 0 or (forecast.recruitment_rule, forecast.multiplier) == (1, 1.0)
        refuse(
            self._late and not on_curve, f"forecast recruitment rule {forecast.recruitment_rule} in the model's years"
        )
        late = [own for year, own in self._by_year.items() if year in self._late and (own.start or not own.fixed)]
        unusual = late and young.late_emphasis != parameters.emphasis(10)
        refuse(unusual, "a lambda for late recruitments that differs from the others'")
        early = [value for year, value in young.starts if year in young.early and value]
        refuse(early and not young.kind, "early deviations that are read in under deviation type 0")
        given = self._telling_years() and all(own.fixed for own in self._by_year.values())
        refuse(given and parameters.is_free(lines["sigma R"]), "an estimated sigma R with no estimated deviation")

    def _steepness(self) -> Keys:
        line = self._control.recruitment["steepness"]
        keys = self._parameters.keys(line)
        skewed = keys.get("lower", 1) < 0.2 - 1e-6 and line.prior in (1, 2)
        self._parameters.refuse(skewed, "a beta prior on a steepness whose lower bound is under 0.2")
        self._parameters.refuse(keys.get("fixed") and line.value < 0.2, "a steepness that is fixed under 0.2")
        return keys | {key: max(keys[key], _LEAST_STEEPNESS) for key in ("start", "lower") if key in keys}

    def _read_deviations(self, par: Estimates | None) -> dict[int, _Deviation]:
        """A deviation gets the bias adjustment if its phase is not negative, or if the control file lists its year.

        Without a forecast there are no late deviations.
        """
        young, phases, found = self._control.deviations, self._parameters.phases, dict[int, _Deviation]()
        listed = dict(young.starts)
        vectors = {"recdev_early": (young.early, young.early_phase), "recdev": (young.main, young.phase)}
        if phases.has_late_deviations:
            vectors["Fcast_recruitments"] = self._late, young.late_phase
        else:
            found |= {year: _Deviation(corrected=year in listed) for year in self._late}
        for name, (years, phase) in vectors.items():
            is_late = name == "Fcast_recruitments"
            starts = [listed.get(year, 0.0) for year in years] if par is None else par.of(name, len(years), is_late)
            comes_last = is_late and phase == 0
            free, stage = phases.is_on(phase) or comes_last, phases.last_stage if comes_last else phases.stage(phase)
            for year, start in zip(years, starts):
                start = float(np.clip(start, *young.bounds) if free else start)
                found[year] = _Deviation(start, not free, stage, corrected=phase >= 0 or year in listed)
        return found

    def _bias(self) -> Keys:
        """SS3 tests a year against the ramp's four in turn, so a ramp whose years are out of order has a step."""
        young, parameters = self._control.deviations, self._parameters
        fixed_years = sorted(year for year, own in self._by_year.items() if own.fixed and own.corrected)
        if young.most_bias == -1 and parameters.phases.has_late_deviations and young.late_phase >= 0:
            what = "the logarithm of sigma R for each forecast year, which a maximum bias adjustment of -1 adds"
            parameters.refuse(parameters.is_free(self._control.recruitment["sigma R"]), what)
            parameters.note(True, f"The objective leaves out {what}. No estimate depends on it.")
        if young.most_bias < 0:
            return {"most": float(young.most_bias > -3), "fixed_years": fixed_years}
        start, full, end, gone = young.ramp or (
            young.main.start - 1,
            young.main.start,
            young.main.stop - 1,
            self._last + 1,
        )
        if not young.ramp:  # without advanced options the rise is over before the earliest year class
            start, full = self._first - 1000, self._first - self._data.oldest
        return {
            "years": (start, max(start, full), end, max(end, gone)),
            "most": young.most_bias,
            "fixed_years": fixed_years,
        }

    def _telling_years(self) -> list[int]:
        """Those whose recruitment may be off the curve."""
        adjusts = self._control.curve == 3
        return [
            year for year, own in self._by_year.items() if own.start or not own.fixed or (own.corrected and adjusts)
        ]

    def _deviations(self, estimated: bool) -> Keys:
        young, first, last, telling = self._control.deviations, self._first, self._last, self._telling_years()
        if not telling:
            return {"deviations": 0.0}
        # The years after the last telling one are left free but unestimated, so that a refit with more data uses them.
        by_year = self._by_year | dict.fromkeys(range(max(telling) + 1, last + 1), _Deviation(fixed=False))

        def vector(years: range) -> Keys:
            starts, fixed, stages, _ = map(list, zip(*(by_year.get(year, _Deviation()) for year in years)))
            lower, upper = min(young.bounds[0], *starts), max(young.bounds[1], *starts)
            return {"start": starts, "fixed": fixed, "stage": stages, "lower": lower, "upper": upper}

        keys: Keys = {
            "deviations": vector(range(first, last + 1)),
            "unestimated_years": last - max(*telling, first - 1),
        }
        if min(telling) < first:
            keys |= {"earlier_years": first - min(telling), "earlier": vector(range(min(telling), first))}
        centred = young.kind == 1 and young.main and self._parameters.phases.is_on(young.phase)
        # SS3 centres them only as it estimates them.
        if centred and (estimated or abs(np.mean([self._by_year[year].start for year in young.main])) < 1e-6):
            keys["sum_to_zero"] = [young.main.start, young.main.stop - 1]
        return keys
