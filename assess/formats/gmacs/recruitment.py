"""GMACS's recruitment and initial state as the sections of a model file."""

from itertools import product

import numpy as np

from assess.formats.gmacs.control_file import EMPTY, EQUILIBRIUM, SHARES, ControlFile
from assess.formats.gmacs.data_file import DataFile
from assess.formats.gmacs.lines import Line
from assess.formats.gmacs.parameters import HALF_LOG_2_PI, Parameters, exp
from assess.model.spec.document import SEXES, Keys, grid
from assess.model.stock.stages import NAMES

_DEVIATIONS, _SEX_RATIO_SD, _LARGEST_DEVIATION = "recruitment.deviation", 2.0, 12.0
_SUM_TO_ZERO = 1e8
"""The emphasis of a penalty that stands for a constraint."""


class Recruitment:
    """A translator of the recruits' numbers, sex ratio and sizes, and of the first year's numbers."""

    def __init__(self, data: DataFile, control: ControlFile, parameters: Parameters) -> None:
        self._data, self._control, self._parameters, self._lines = data, control, parameters, control.recruitment

    def _starts(self, name: str, otherwise: float = 0.0) -> list[float]:
        """Return the starts of a vector that has a value for each year of the deviations."""
        par, count = self._parameters.par, len(self._control.deviation_years)
        return [otherwise] * count if par is None else par.of(name, count).tolist()

    def keys(self) -> Keys:
        """Return the `[recruitment]` section. GMACS's mean is that of each sex."""
        data, control, parameters, years = self._data, self._control, self._parameters, self._control.deviation_years
        parameters.refuse(not np.isin(years, data.years).all(), "recruitment deviations outside the model's years")
        mean = self._lines["ln R0" if control.initial_state == EQUILIBRIUM else "ln mean R"]
        deviations = parameters.yearly(years, self._starts("rec_dev_est"), control.deviation_phase, _LARGEST_DEVIATION)
        survey_only = len(parameters.years) - len(data.years)
        deviations["fixed"][len(data.years) :] = deviations["fixed"][len(data.years) - 1 :][:survey_only]
        self._penalise_deviations()
        return {
            "r0": parameters.keys(mean, is_log=True, times=data.sexes),
            "deviations": deviations,
            "unestimated_years": survey_only,
            "sd": exp(self._lines["ln sigma R"].value),
            "emphasis": 0.0,
            "season": data.recruitment_season,
            "sizes": self._gamma_sizes() if control.recruit_size_form == 0 else self._sizes_at_midpoints(),
            **(self._sex_ratio() if data.sexes == 2 else {}),
        }

    def _bias(self, year: int) -> float:
        """Return the share of the bias correction in a year. GMACS tests the ramp's four years in turn."""
        start, full, end, gone = self._control.ramp
        if year <= start:
            return 0.0
        if year <= end:
            return (year - start) / (full - start) if year <= full else 1.0
        return (gone - year) / (gone - end) if year <= gone else 0.0

    def _penalise_deviations(self) -> None:
        """Add the penalties on the deviations, which count in all years.

        GMACS reads its bias ramp in the first two years alone. Before 2.20.32, two sexes add log(2) to each deviation.
        """
        parameters, (sigma, rho), count = (
            self._parameters,
            map(self._lines.get, ("ln sigma R", "rho")),
            len(self._data.years),
        )
        assert sigma and rho
        shift = np.log(2) * (self._control.layout < 32 and self._data.sexes == 2)
        first, later = (self._bias(int(year)) * exp(2 * sigma.value) / 2 for year in self._data.years[:2])
        parameters.refuse(
            (first or later) and parameters.is_on(sigma.phase), "an estimated sigma R with a bias correction"
        )
        parameters.refuse(shift and parameters.is_on(rho.phase), "an estimated rho with two sexes before 2.20.32")
        keys = {"first": -first - shift, "about": -later - shift * (1 - rho.value)}
        keys |= {"sd": parameters.keys(sigma, is_log=True), "persistence": parameters.keys(rho)}
        parameters.penalise("recruitment", 1.0, count, of=_DEVIATIONS, form="differences", **keys)
        weight = self._control.penalty_weights[6] * parameters.is_on(self._control.deviation_phase)
        parameters.penalise("penalty_recruitment_steps", weight, count - 1, of=_DEVIATIONS, form="differences")

    def _sex_ratio(self) -> Keys:
        """Return the keys of the females' share. Its logit is minus GMACS's, and sums to zero where it is estimated."""
        control, parameters, share = self._control, self._parameters, np.clip(self._control.male_share, 1e-9, 1 - 1e-9)
        is_on, years = parameters.is_on(control.sex_ratio_phase), control.deviation_years
        logits = np.negative(self._starts("logit_rec_prop_est", 0.0 if is_on else float(np.log(share / (1 - share)))))
        if not (is_on or logits.any()):
            return {}
        effect = parameters.yearly(years, logits.tolist(), control.sex_ratio_phase, _LARGEST_DEVIATION)
        if is_on:
            parameters.constants["recruit_sex_ratio"] += len(years) * HALF_LOG_2_PI
            parameters.penalise(
                "recruit_sex_ratio", _SUM_TO_ZERO, of="recruitment.female_fraction.deviation", form="mean"
            )
        varies = {"form": "independent", "sd": _SEX_RATIO_SD, "effect": effect}
        return {
            "female_fraction": {"start": 0.5, "fixed": True, "varies": varies},
            "balance": control.penalty_weights[7],
        }

    def _gamma_sizes(self) -> Keys:
        """Return the keys of the recruits' gamma sizes. The females' parameters are the logarithms of ratios."""
        keys, edges = self._parameters.keys, self._data.edges.tolist()
        males, *females = ([edges[0], edges[last - 1]] for last in self._control.last_recruit_class)
        sizes = {
            "mean": keys(self._lines["recruits' mean size"]),
            "scale": keys(self._lines["recruits' scale"]),
            "classes": males,
        }
        if not females:
            return sizes
        ratios = [keys(self._lines[f"females' {name}"], is_log=True) for name in ("mean size", "scale")]
        return sizes | {"female_ratios": ratios, "female_classes": females[0]}

    def _sizes_at_midpoints(self) -> Keys:
        """Return the shares z^(mean / scale^2 - 1) exp(-z / scale), with z taken from the first class's lower edge."""
        lines = [line for name, line in self._lines.items() if name.endswith(("mean size", "scale"))]
        is_estimated = any(self._parameters.is_on(line.phase) for line in lines)
        self._parameters.refuse(is_estimated, "estimated sizes of recruits in form 1")
        sizes, values = (self._data.edges[1:] + self._data.edges[:-1]) / 2, np.array([line.value for line in lines])
        z, by_sex = sizes - sizes[0] + (sizes[1] - sizes[0]) / 2, []
        for sex, last in enumerate(self._control.last_recruit_class):
            mean, scale = values[:2] * (np.exp(values[2:]) if sex else 1.0)
            density = np.exp((logs := (mean / scale**2 - 1) * np.log(z) - z / scale) - logs.max())
            by_sex.append(np.bincount(np.arange(len(z)).clip(max=last - 1), density, len(z)) / density.sum())
        return {"shares": grid(np.array(by_sex[::-1])[None])}

    def initial(self) -> Keys:
        """Return the `[initial]` section. With two sexes, GMACS's equilibrium has the recruits of only one."""
        data, control, parameters = self._data, self._control, self._parameters
        rows, smoothness = data.sexes * data.maturities * data.shells, control.penalty_weights[10]
        if control.initial_state in (EQUILIBRIUM, EMPTY):
            parameters.constants["penalty_initial_smoothness"] += (
                smoothness * rows * (data.n_classes - 1) * HALF_LOG_2_PI
            )
            return (
                {"form": "empty"}
                if control.initial_state == EMPTY
                else {"form": "equilibrium", "recruitment": 1 / data.sexes}
            )
        lines, prefixes = self._initial_lines(), self._prefixes()
        for prefix in prefixes:
            names = f"initial.numbers[{prefix}*]"
            parameters.penalise(
                "penalty_initial_smoothness", smoothness, data.n_classes - 1, of=names, form="differences", log=True
            )
        numbers = parameters.vector(lines, is_log=True)
        if control.initial_state != SHARES:
            return {"form": "free", "numbers": numbers, "emphasis": 0.0}
        labels = (f"initial.numbers[{prefix}{edge:g}]" for prefix, edge in product(prefixes, data.edges[:-1]))
        estimated = [label for label, is_fixed in zip(labels, numbers["fixed"]) if not is_fixed]
        parameters.penalise("initial_numbers", 2.0 * bool(estimated), of=estimated, log=True)
        return {
            "form": "shares",
            "numbers": numbers,
            "total": parameters.keys(self._lines["ln initial R"], is_log=True),
        }

    def _prefixes(self) -> list[str]:
        """Return how the labels of each sex's and stage's first-year numbers begin, in the model's order."""
        data = self._data
        stages = NAMES["maturity"] if data.maturities == 2 else NAMES["shell"] if data.shells == 2 else ()
        return [
            "".join(f"{word}," for word in words)
            for words in product(*filter(None, (SEXES[: 2 * (data.sexes - 1)], stages)))
        ]

    def _initial_lines(self) -> list[Line]:
        """Return the line of each sex, stage and class in the model's order, with any reference class fixed at 0."""
        data, lines = self._data, list(self._control.initial)
        if self._control.initial_state == SHARES:
            reference = self._control.reference_class
            self._parameters.refuse(not 1 <= reference <= len(lines) + 1, "a reference class that the model lacks")
            lines.insert(reference - 1, Line("reference class", 0.0, 0.0, 0.0, 0, (0.0, 0.0), -1))
        order = np.arange(len(lines)).reshape(data.sexes, data.maturities, -1)[::-1, ::-1]
        return [lines[position] for position in order.ravel()]
