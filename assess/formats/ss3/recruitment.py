"""SS3's recruitment as the keys of a model file."""

from typing import NamedTuple

import numpy as np

from assess.errors import spans
from assess.formats.ss3 import scale
from assess.formats.ss3.control_file import MEAN, ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.parameters import LOG, SAME, Scale, SS3Parameters
from assess.formats.ss3.run_files import Estimates, ForecastFile
from assess.model.spec.document import Keys

SPAWNER_OFFSET = 0.1
"""What SS3 adds to the spawners in its curve."""
_LEAST_STEEPNESS, _MOST_RHO, _TRACE = 0.2 + 1e-6, 0.9999, 1e-12
_SUMMED_RESIDUALS = 4
"""The type of deviations whose sum is penalised too."""
_FORMS = {2: "ricker", 3: "beverton_holt", 6: "flat_topped", 7: "survivorship", 9: "ricker_power"}
_OF_RICKER = Scale(0.8, -np.log(5), is_log=True)
"""From SS3's parameter of a Ricker curve to its steepness."""


class _Deviation(NamedTuple):
    """One year's recruitment deviation: its start, whether it is fixed, and the stage in which it is freed."""

    start: float = 0.0
    fixed: bool = True
    stage: int = 1
    corrected: bool = False
    """Whether it gets the bias adjustment."""


class Recruitment:
    """A translator of SS3's stock-recruit curve, recruitment deviations and bias adjustment into model-file keys."""

    def __init__(
        self,
        data: DataFile,
        control: ControlFile,
        parameters: SS3Parameters,
        forecast: ForecastFile,
        par: Estimates | None,
    ) -> None:
        self._data, self._control, self._parameters, self._forecast = data, control, parameters, forecast
        self._first, self._last = data.years[[0, -1]].tolist()
        self._late = range(control.deviations.main.stop, self._last + 1)
        self._by_year = self._read_deviations(par) if control.deviations.kind else {}

    def keys(self, estimated: bool) -> Keys:
        """Return the `[recruitment]` section, for a model that is `estimated` or only run at its starts."""
        control, parameters, lines = self._control, self._parameters, self._control.recruitment
        self._refuse_the_rest()
        if idle := sorted({int(year) for year, _ in control.deviations.starts} - self._by_year.keys()):
            control.file.findings.note(
                True, f"The deviations listed for {spans(idle)} are not used: those years have none."
            )
        keys: Keys = {
            "r0": parameters.keys(lines["ln R0"], LOG),
            "sd": parameters.keys(lines["sigma R"]),
            "anchor": "first",
            "female_fraction": self._female_fraction(),
            "emphasis": parameters.emphasis(10),
            "bias_correction": self._bias() if control.curve != MEAN else {"most": 0.0},
        }
        return keys | self._curve() | self._deviations(estimated) | self._autocorrelation() | self._recent()

    def _female_fraction(self) -> float:
        """Return the females' share of the recruits. A trace is of the other sex, where all would be of one."""
        if self._data.sexes == 1:
            return 0.5
        return float(np.clip(self._parameters.constant(self._control.biology["female fraction"]), _TRACE, 1 - _TRACE))

    @property
    def _is_autocorrelated(self) -> bool:
        """Return whether the deviations are AR(1)."""
        line = self._control.recruitment["autocorrelation"]
        return bool(self._control.deviations.kind) and not self._parameters.is_just(line, 0.0)

    @property
    def extra_terms(self) -> list[str]:
        """Return the names of the penalties on recruitment that are SS3's own."""
        sums = self._control.deviations.kind == _SUMMED_RESIDUALS and self._parameters.emphasis(18) > 0
        return [scale.AUTOCORRELATION] * self._is_autocorrelated + [scale.RESIDUAL_SUM] * sums

    def _autocorrelation(self) -> Keys:
        """Return the keys of any AR(1), which begins with the first early or main deviation."""
        if not self._is_autocorrelated:
            return {}
        keys = self._parameters.keys(self._control.recruitment["autocorrelation"])
        keys |= {
            key: float(np.clip(keys[key], -_MOST_RHO, _MOST_RHO)) for key in ("start", "lower", "upper") if key in keys
        }
        is_given = all(deviation.fixed for deviation in self._by_year.values())
        self._parameters.refuse(is_given, "autocorrelated recruitment with no estimated deviation")
        self._parameters.note(
            True, "Forecasts have the autocorrelation that the estimated deviations show, and not rho."
        )
        first = min(self._by_year, default=self._first)
        return {"autocorrelation": keys, "autocorrelated_from": first if first > self._first else None}

    def _recent(self) -> Keys:
        """Return the key of what SS3's forecast term adds to the penalty on the last deviations.

        Late ones have a lambda of their own. In an AR(1) that is on top of the usual penalty, and a deviation that
        is fixed at zero after them pulls on the last.
        """
        parameters, recdevs, rho = (
            self._parameters,
            self._control.deviations,
            self._control.recruitment["autocorrelation"],
        )
        if not parameters.phases.has_late_deviations or all(deviation.fixed for deviation in self._by_year.values()):
            return {}
        late, usual = max(self._years_off_curve()) + 1 - recdevs.main.stop, parameters.emphasis(10)
        if not self._is_autocorrelated:
            differs = late > 0 and recdevs.late_emphasis != usual
            parameters.refuse(differs and not usual, "a lambda for late recruitments where the others have none")
            return {"recent": {"years": late, "emphasis": recdevs.late_emphasis - usual}} if differs else {}
        parameters.refuse(usual != 1, "autocorrelated recruitment with a lambda other than 1")
        if recdevs.late_phase == 0 or parameters.phases.is_on(recdevs.late_phase):
            return {"recent": {"years": late, "emphasis": recdevs.late_emphasis}} if late > 0 else {}
        parameters.refuse(
            late > 0 or parameters.is_free(rho), "these fixed late deviations of autocorrelated recruitment"
        )
        return {"recent": {"years": 1, "emphasis": rho.value**2 / max(1 - rho.value**2, _TRACE)}}

    def _curve(self) -> Keys:
        """Return the keys of the stock-recruit curve, unless recruitment is a mean."""
        code, lines, keys = self._control.curve, self._control.recruitment, self._parameters.keys
        if code not in _FORMS:
            return {}
        curve: Keys = {"form": _FORMS[code], "spawner_offset": SPAWNER_OFFSET}
        if _FORMS[code] == "survivorship":
            return curve | {"parameters": {"compensation": keys(lines["steepness"]), "power": keys(lines["third"])}}
        if _FORMS[code] == "ricker_power":
            curve |= {"parameters": {"power": keys(lines["third"])}}
        return curve | {"steepness": self._steepness(_OF_RICKER if _FORMS[code] == "ricker" else SAME)}

    def _refuse_the_rest(self) -> None:
        """Refuse the recruitment options that yearclass does not support."""
        control, parameters, forecast = self._control, self._parameters, self._forecast
        lines, recdevs, refuse = control.recruitment, control.deviations, parameters.refuse
        fractions = {line.value for name, line in control.biology.items() if name.startswith("female fraction")}
        refuse(len(fractions) > 1 and self._data.sexes == 2, "a female fraction that differs between growth patterns")
        on_curve = forecast.recruitment_rule <= 0 or (forecast.recruitment_rule, forecast.multiplier) == (1, 1.0)
        refuse(
            self._late and not on_curve, f"forecast recruitment rule {forecast.recruitment_rule} in the model's years"
        )
        early = [value for year, value in recdevs.starts if year in recdevs.early and value]
        refuse(early and not recdevs.kind, "early deviations that are read in under deviation type 0")
        given = self._years_off_curve() and all(deviation.fixed for deviation in self._by_year.values())
        is_estimated = parameters.phases.is_on(recdevs.phase) and (
            not recdevs.early or parameters.phases.is_on(recdevs.early_phase)
        )
        refuse(
            recdevs.kind > 2 and not is_estimated,
            f"recruitment deviation type {recdevs.kind} with deviations that are fixed",
        )
        is_weighted = recdevs.kind == _SUMMED_RESIDUALS and parameters.emphasis(18) not in (0, 1)
        refuse(is_weighted, "a lambda for the regime other than 0 or 1")
        refuse(given and parameters.is_free(lines["sigma R"]), "an estimated sigma R with no estimated deviation")

    def _steepness(self, conversion: Scale) -> Keys:
        """Return the keys of steepness, with its start and lower bound kept just above 0.2."""
        line = self._control.recruitment["steepness"]
        keys = self._parameters.keys(line, conversion)
        self._parameters.refuse(keys.get("fixed") and keys["start"] < 0.2, "a steepness that is fixed under 0.2")
        if keys.get("lower", 1) < 0.2 - 1e-6 and line.prior in (1, 2) and "prior" in keys:
            keys["prior"]["span"] = [keys["lower"], keys["upper"]]
        return keys | {key: max(keys[key], _LEAST_STEEPNESS) for key in ("start", "lower") if key in keys}

    def _read_deviations(self, par: Estimates | None) -> dict[int, _Deviation]:
        """Return the early, main and late recruitment deviations by year, started from the par file if there is one.

        A deviation gets the bias adjustment if its phase is not negative, or if the control file lists its year.
        Without a forecast there are no late deviations.
        """
        recdevs, phases, by_year = self._control.deviations, self._parameters.phases, dict[int, _Deviation]()
        given = dict(recdevs.starts)
        vectors = {"recdev_early": (recdevs.early, recdevs.early_phase), "recdev": (recdevs.main, recdevs.phase)}
        if phases.has_late_deviations:
            vectors["Fcast_recruitments"] = self._late, recdevs.late_phase
        else:
            by_year |= {year: _Deviation(corrected=year in given) for year in self._late}
        for name, (years, phase) in vectors.items():
            is_late = name == "Fcast_recruitments"
            starts = [given.get(year, 0.0) for year in years] if par is None else par.of(name, len(years), is_late)
            comes_last = is_late and phase == 0
            free, stage = phases.is_on(phase) or comes_last, phases.last_stage if comes_last else phases.stage(phase)
            for year, start in zip(years, starts):
                start = float(np.clip(start, *recdevs.bounds) if free else start)
                by_year[year] = _Deviation(start, not free, stage, corrected=phase >= 0 or year in given)
        return by_year

    def _bias(self) -> Keys:
        """Return the keys of the bias-adjustment ramp for recruitment.

        SS3 tests a year against the ramp's four in turn, so a ramp whose years are out of order has a step.
        """
        recdevs, parameters = self._control.deviations, self._parameters
        fixed_years = sorted(
            year for year, deviation in self._by_year.items() if deviation.fixed and deviation.corrected
        )
        if recdevs.most_bias == -1 and parameters.phases.has_late_deviations and recdevs.late_phase >= 0:
            what = "the logarithm of sigma R for each forecast year, which a maximum bias adjustment of -1 adds"
            parameters.refuse(parameters.is_free(self._control.recruitment["sigma R"]), what)
            parameters.note(True, f"The objective leaves out {what}. No estimate depends on it.")
        if recdevs.most_bias < 0:
            return {"most": float(recdevs.most_bias > -3), "fixed_years": fixed_years}
        start, full, end, gone = recdevs.ramp or (
            recdevs.main.start - 1,
            recdevs.main.start,
            recdevs.main.stop - 1,
            self._last + 1,
        )
        if not recdevs.ramp:  # without advanced options the rise is over before the earliest year class
            start, full = self._first - 1000, self._first - self._data.oldest
        return {
            "years": (start, max(start, full), end, max(end, gone)),
            "most": recdevs.most_bias,
            "fixed_years": fixed_years,
        }

    def _years_off_curve(self) -> list[int]:
        """Return the years whose recruitment may be off the stock-recruit curve."""
        adjusts = self._control.curve != MEAN
        return [
            year
            for year, deviation in self._by_year.items()
            if deviation.start or not deviation.fixed or (deviation.corrected and adjusts)
        ]

    def _deviations(self, estimated: bool) -> Keys:
        """Return the keys of the recruitment deviations, with those before the first year and any sum-to-zero rule."""
        recdevs, first, last, off_curve = self._control.deviations, self._first, self._last, self._years_off_curve()
        if not off_curve:
            return {"deviations": 0.0}
        # The years after the last of these are left free but unestimated, so that a refit with more data uses them.
        by_year = self._by_year | dict.fromkeys(range(max(off_curve) + 1, last + 1), _Deviation(fixed=False))

        def vector(years: range) -> Keys:
            starts, fixed, stages, _ = map(list, zip(*(by_year.get(year, _Deviation()) for year in years)))
            lower, upper = min(recdevs.bounds[0], *starts), max(recdevs.bounds[1], *starts)
            return {"start": starts, "fixed": fixed, "stage": stages, "lower": lower, "upper": upper}

        keys: Keys = {
            "deviations": vector(range(first, last + 1)),
            "unestimated_years": last - max(*off_curve, first - 1),
        }
        if (earliest := min(self._by_year if self._is_autocorrelated else off_curve)) < first:
            keys |= {"earlier_years": first - earliest, "earlier": vector(range(earliest, first))}
        if recdevs.kind > 2 and recdevs.main:
            keys["about_r0"] = [min(recdevs.early or recdevs.main), recdevs.main.stop - 1]
        centred = recdevs.kind == 1 and recdevs.main and self._parameters.phases.is_on(recdevs.phase)
        # SS3 centres them only as it estimates them.
        if centred and (estimated or abs(np.mean([self._by_year[year].start for year in recdevs.main])) < 1e-6):
            keys["sum_to_zero"] = [recdevs.main.start, recdevs.main.stop - 1]
        return keys
