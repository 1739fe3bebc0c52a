"""Declaring each parameter once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from assess.errors import InputError, require_choice
from assess.likelihoods.priors import ON_LOGARITHM
from assess.model.parameters.keys import Parameter
from assess.model.spec.document import SEXES
from assess.processes.default import Default, Role

WIDE = 1e9
"""Bounds on a scale that are this far apart state no belief about it, whoever gave them."""
Labels = Sequence[str | float]


class ByYear(NamedTuple):
    """This lists parameters that each belong to a year, and says where a refit starts those of a new year."""

    numbers: np.ndarray  # [row, year]
    new_year: Literal["start", "latest", "recent"]
    """At the declared start, at the latest estimate, or at the mean of recent recruitment deviations."""
    unsettled: int = 0
    """How many of the last estimates make poor starts."""
    acts_on: Literal["its year", "later years", "the next observation"] = "its year"
    """A walk's step acts on all later years, and one between observations ties years that may lie far apart."""


@dataclass(frozen=True)
class Entry:
    """An entry is one declared number, with its start and bounds on the natural scale."""

    name: str
    start: float
    lower: float = -np.inf
    upper: float = np.inf
    fixed: bool = True
    log: bool = False
    stage: int = 1
    unit: float = 1.0
    deviation: bool = False
    """Whether this is a process error, as opposed to a fixed effect."""
    prior: tuple[str, float, float, float] | None = None
    """Form, mean, SD and emphasis."""
    prior_span: tuple[float, float] | None = None
    """The ends of a beta prior, if they lie beyond the bounds."""
    role: Role = None
    abundance_exponent: int = 0
    """This is 1 for a number of fish, and -1 for an F or a catchability, which fall as the stock is scaled up."""
    default_bounds: tuple[bool, bool] = (True, True)
    """Whether the lower, and the upper, bound is only a guard for the optimiser."""
    shrinks: bool = False
    """Whether this is an SD whose errors other free parameters can absorb, and these are not integrated out."""
    spread: bool = False
    """Whether it would shrink if nothing were integrated out."""
    idle: bool = False
    """Whether it was fixed because the data cannot reach it."""
    random: bool = False
    """Whether this is integrated out of the likelihood."""

    @property
    def runaway(self) -> tuple[bool, bool]:
        """Return whether reaching the lower, and the upper, bound means that the stock's scale or F has run away."""
        lower, upper = self.default_bounds
        return lower and self.role == "scale", upper and self.role in ("scale", "numbers", "f")

    @property
    def prior_values(self) -> tuple[float, ...]:
        """Return the prior's mean, SD and emphasis, and the two ends that a beta one spans."""
        assert self.prior is not None
        return *self.prior[1:], *(self.prior_span or (self.lower, self.upper))

    def estimated(self, value: float) -> float:
        """Return `value` on the scale on which this parameter is estimated."""
        return float(np.log(value)) if self.log else value


class Registry:
    """The registry collects the declarations of parameters, and gives each a number for use in slots."""

    def __init__(self, shared: dict[str, Parameter], n_sexes: int, open_ended: bool, laplace: bool) -> None:
        self.laplace = laplace
        """Whether all deviations and yearly F are integrated out."""
        self.open_ended = open_ended
        """Whether data are still to come, so that no parameter may be fixed for the lack of them."""
        self.entries: list[Entry] = []
        self.by_year: list[ByYear] = []
        self.process_rows: dict[str, list[str]] = {}
        """For the penalty of each process that has several rows, their names."""
        self.shared = shared
        self._used: dict[str, np.ndarray] = {}
        self._n_sexes = n_sexes
        self._asked: dict[str, int] = {}
        self._constants: dict[float, int] = {}

    def entry(self, number: int) -> Entry:
        """Return the entry with this number."""
        return self.entries[number]

    def any_free(self, numbers: ArrayLike) -> bool:
        """Return whether any of these parameters is estimated."""
        return any(not self.entry(number).fixed for number in np.ravel(numbers))

    def any_random(self, numbers: ArrayLike) -> bool:
        """Return whether any of these parameters is a random effect, which is integrated out."""
        return any(self.entry(number).random for number in np.ravel(numbers))

    def constant(self, value: float) -> int:
        """Return the number of an unnamed parameter that is fixed at `value`, declaring it on first use."""
        if value not in self._constants:
            self._constants[value] = len(self.entries)
            self.entries.append(Entry("", value))
        return self._constants[value]

    def scalar(self, name: str, given: Parameter | None, default: Default) -> int:
        """Declare a single parameter, and return its number."""
        return int(self.declare(name, given, default, [""])[0])

    def once(self, name: str, given: Parameter | None, default: Default) -> int:
        """Declare a single parameter that several series ask for under one name, and give them all the same number."""
        if name not in self._asked:
            self._asked[name] = self.scalar(name, given, default)
        return self._asked[name]

    def by_sex(self, name: str, given: Parameter | None, default: Default) -> np.ndarray:
        """Declare a number for each sex if the declaration asks for that, or else one for both."""
        if given is None or not (given.by_sex or given.male):
            return self.declare(name, given, default, [""])
        if self._n_sexes == 1:
            raise InputError(f"{name}: a value for each sex needs `sexes = 2` at the top of the model.")
        if given.male is None:
            return self.declare(name, given.replace(by_sex=False), default, SEXES)
        each = zip(SEXES, (given.replace(male=None), given.male))
        return np.array([self.scalar(f"{name}.{sex}", parameter, default) for sex, parameter in each])

    def with_male_ratio(self, name: str, given: Parameter | None, default: Default) -> tuple[np.ndarray, int | None]:
        """Declare a parameter by sex, and any ratio of the male's value to the female's. Return the numbers of both."""
        if given is None or given.male_ratio is None:
            return self.by_sex(name, given, default), None
        if given.by_sex or given.male or self._n_sexes == 1:
            raise InputError(f"{name}.male_ratio: it needs `sexes = 2`, and no `male` or `by_sex` beside it.")
        numbers = self.by_sex(name, given.replace(male_ratio=None), default)
        return numbers, self.scalar(
            f"{name}.male_ratio", given.male_ratio, Default(1.0, 0.1, 10.0, stage=default.stage)
        )

    def declare(self, name: str, given: Parameter | None, default: Default, labels: Labels) -> np.ndarray:
        """Declare a parameter for each label, from the keys `given` or the `default`, and return their numbers."""
        for key in (key for key in ("by_sex", "male", "male_ratio") if given and getattr(given, key)):
            raise InputError(f"{name}: `{key}` does not apply here. Remove it.")
        if given is not None and given.shared is not None:
            return self._share(name, given.shared, default, labels)
        first, random = len(self.entries), default.random or (default.deviation and self.laplace)
        self.entries += _entries(name, given, default._replace(random=random), labels)
        return np.arange(first, len(self.entries))

    def _share(self, name: str, shared: str, default: Default, labels: Labels) -> np.ndarray:
        """Return the numbers of a shared parameter from `[parameters]`, declaring it on first use."""
        require_choice(shared, self.shared, f"{name}: shared parameter under [parameters]")
        if shared not in self._used:
            if self.shared[shared].shared is not None:
                raise InputError(f"parameters.{shared}: give a start or a value here, not another name.")
            self._used[shared] = self.declare(shared, self.shared[shared], default, labels)
        if len(self._used[shared]) != len(labels):
            raise InputError(f"{name}: the shared parameter '{shared}' has another length elsewhere.")
        return self._used[shared]

    def fix(self, numbers: ArrayLike) -> None:
        """Fix parameters that the data cannot reach."""
        for number in np.ravel(numbers):
            self.entries[number] = replace(self.entries[number], fixed=True, prior=None, random=False, idle=True)

    def may_shrink(self, number: int, governed: ArrayLike) -> None:
        """Mark an SD that shrinks, unless the parameters that can absorb its errors are integrated out."""
        entry, others = self.entries[number], map(self.entry, np.ravel(governed).astype(int))
        shrinks = entry.shrinks or not all(other.random or other.fixed for other in others)
        self.entries[number] = replace(entry, shrinks=shrinks, spread=True)

    def require_all_used(self) -> None:
        """Refuse a shared parameter under `[parameters]` to which nothing refers."""
        for name in sorted(self.shared.keys() - self._used.keys()):
            raise InputError(f"parameters.{name} is never used. Refer to it by name, or remove it.")


def label_text(label: str | float) -> str:
    """Return a label, such as an age or a year, as it is written in a parameter's name."""
    return f"{label:g}" if isinstance(label, float) else str(label)


def _entries(name: str, given: Parameter | None, default: Default, labels: Labels) -> list[Entry]:
    """Return a checked entry for each label, with whatever the user did not give taken from `default`."""

    def spread(value: ArrayLike | None, otherwise: ArrayLike | None, key: str) -> np.ndarray:
        array = np.asarray(otherwise if value is None else value, dtype=float)
        if array.size not in (1, len(labels)):
            raise InputError(f"{name}.{key}: found {array.size} values. Give 1 or {len(labels)}.")
        return np.broadcast_to(array.ravel(), len(labels))

    spec = given or Parameter()
    log = default.log if spec.scale is None else spec.scale == "log"
    fixed = spread(spec.fixed if given else None, default.fixed, "fixed") > 0
    if fixed.all() and given and spec.start is None:
        raise InputError(f"{name}: a fixed parameter needs its value. Add `start`.")
    lower, upper = spread(spec.lower, default.lower, "lower"), spread(spec.upper, default.upper, "upper")
    start = spread(spec.start, np.clip(spread(default.start, None, "start"), lower, upper), "start")
    # A start that the user gives widens a default bound, but never a bound that the user gives.
    lower = np.minimum(lower, start) if spec.lower is None else lower
    upper = np.maximum(upper, start) if spec.upper is None else upper
    priors: list[tuple[str, float, float, float] | None] = [None] * len(labels)
    if spec.prior and spec.prior.form in ON_LOGARITHM and spec.prior.mean is None:
        raise InputError(f"{name}.prior: give the `mean` of the logarithm.")
    if spec.prior:
        columns = (
            spread(spec.prior.mean, start, "prior.mean"),
            spread(spec.prior.sd, None, "prior.sd"),
            spread(spec.prior.emphasis, None, "prior.emphasis"),
        )
        priors = [(spec.prior.form, float(m), float(sd), float(w)) if w > 0 else None for m, sd, w in zip(*columns)]
    entries, stages = [], spread(spec.stage, default.stage, "stage")
    for i, label in enumerate(labels):
        text = label_text(label)
        relative = log != default.log and not log
        wide = default.role in ("scale", "numbers") and bool(upper[i] / WIDE > lower[i] > 0)
        entry = Entry(
            name=f"{name}[{text}]" if text else name,
            start=float(start[i]),
            lower=float(lower[i]),
            upper=float(upper[i]),
            fixed=bool(fixed[i]),
            log=log,
            stage=int(stages[i]),
            unit=1.0 if log else float(upper[i] - lower[i]) / 4 if relative else default.unit,
            deviation=default.deviation,
            prior=None if fixed[i] else priors[i],
            prior_span=spec.prior.span if spec.prior else None,
            role=default.role,
            abundance_exponent=default.abundance_exponent,
            default_bounds=(wide or spec.lower is None, wide or spec.upper is None),
            random=(spec.random or default.random) and not fixed[i],
        )
        _check(entry, positive=default.log and not default.signed)
        entries.append(entry)
    return entries


def _check(entry: Entry, positive: bool) -> None:
    """Refuse an entry whose start, bounds, scale and prior do not agree."""
    fault = None
    if positive and entry.start < 0:
        fault = f"{entry.start:g} is negative. Give a positive value."
    elif entry.fixed:
        return
    elif not entry.lower < entry.upper:
        fault = f"the lower bound {entry.lower:g} is not below the upper, {entry.upper:g}. Correct them."
    elif not entry.lower <= entry.start <= entry.upper:
        fault = f"the start {entry.start:g} is outside {entry.lower:g} to {entry.upper:g}. Move it or a bound."
    elif entry.log and entry.lower <= 0:
        fault = 'it is estimated as a logarithm. Give a positive start and bound, or set scale = "linear".'
    elif entry.prior:
        fault = _fault_of_prior(entry, entry.prior[0])
    if fault:
        raise InputError(f"{entry.name}: {fault}")


def _fault_of_prior(entry: Entry, form: str) -> str | None:
    """Say what is wrong with an entry's prior, if anything is."""
    mean, sd, _, low, high = entry.prior_values
    if sd <= 0 or (form in ("lognormal", "gamma") and (mean <= 0 or entry.lower < 0)):
        return "the prior needs a positive sd, and a lognormal or gamma one a positive mean and lower bound."
    if form in ON_LOGARITHM and (mean <= 0 or entry.lower < 1):
        return "this prior on the logarithm needs a positive `mean` of the logarithm, and a lower bound of 1 or more."
    if entry.random and form != ("lognormal" if entry.log else "normal"):
        return "it is integrated out, so its prior must be lognormal on the log scale, or normal on the linear."
    if entry.prior_span and (not form.endswith("beta") or low > entry.lower or high < entry.upper):
        return "a prior's `span` is for a beta one, and must cover the bounds. Correct it."
    if form == "log_beta" and min(mean, low) <= 0:
        return "a beta prior on the logarithm needs a positive mean and lower bound."
    mean, low, high = np.log([mean, low, high]) if form == "log_beta" else (mean, low, high)
    if form.endswith("beta") and sd**2 >= (mean - low) * (high - mean):
        return "no beta distribution between the bounds has this mean and sd. Reduce the sd."
    return None
