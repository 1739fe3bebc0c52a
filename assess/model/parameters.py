"""Declaring parameters once, and finding them again in the flat vector that is estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.arrays import take
from assess.errors import InputError, require_choice
from assess.likelihoods.priors import Priors
from assess.model.spec import SEXES, Parameter
from assess.model.structure import Declared, Slot, Structure

Role = Literal["scale", "numbers", "f", "m"] | None
"""What a parameter sets: the stock's scale, numbers in the first year, or fishing or natural mortality."""
WIDE = 1e9
"""Bounds on a scale that are this far apart state no belief about it, whoever gave them."""


class Default(NamedTuple):
    """What a parameter gets where its declaration is silent, on the natural scale."""

    start: Any
    lower: Any
    upper: Any
    log: bool = True
    stage: int = 1
    fixed: Any = False
    unit: float = 1.0
    deviation: bool = False
    role: Role = None


@dataclass(frozen=True)
class Entry:
    """One declared number, on the natural scale."""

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
    role: Role = None
    default_bounds: tuple[bool, bool] = (True, True)
    """Whether the lower, and the upper, bound is only a guard for the optimiser."""

    @property
    def runaway(self) -> tuple[bool, bool]:
        """Whether reaching the lower, and the upper, bound means that the stock's scale or F has run away."""
        lower, upper = self.default_bounds
        return lower and self.role == "scale", upper and self.role in ("scale", "numbers", "f")

    def estimated(self, value: float) -> float:
        """`value` on the scale on which this parameter is estimated."""
        return float(np.log(value)) if self.log else value


class Registry:
    """Collects declarations, and hands out their numbers for use in slots."""

    def __init__(self, shared: dict[str, Parameter], n_sexes: int) -> None:
        self.entries: list[Entry] = []
        self.slots: dict[str, np.ndarray] = {}
        self._shared = shared
        self._used: dict[str, np.ndarray] = {}
        self._n_sexes = n_sexes
        self._constants: dict[float, int] = {}

    def constant(self, value: float) -> int:
        """An unnamed fixed number."""
        if value not in self._constants:
            self._constants[value] = len(self.entries)
            self.entries.append(Entry("", value))
        return self._constants[value]

    def scalar(self, name: str, given: Parameter | None, default: Default) -> int:
        """Declare a single number."""
        return int(self.declare(name, given, default, [""])[0])

    def by_sex(self, name: str, given: Parameter | None, default: Default) -> np.ndarray:
        """Declare a number for each sex if the declaration asks for that, or else one for both."""
        if given is None or not given.by_sex:
            return self.declare(name, given, default, [""])
        if self._n_sexes == 1:
            raise InputError(f"{name}: `by_sex` needs `sexes = 2` at the top of the model.")
        return self.declare(name, given.replace(by_sex=False), default, SEXES)

    def declare(self, name: str, given: Parameter | None, default: Default, labels: Sequence[Any]) -> np.ndarray:
        """Declare a number for each label."""
        if given is not None and given.shared is not None:
            return self._share(name, given.shared, default, labels)
        if given is not None and given.by_sex:
            raise InputError(f"{name}: `by_sex` does not apply here. Remove it.")
        first = len(self.entries)
        self.entries += _entries(name, given, default, labels)
        return np.arange(first, len(self.entries))

    def _share(self, name: str, shared: str, default: Default, labels: Sequence[Any]) -> np.ndarray:
        require_choice(shared, self._shared, f"{name}: shared parameter under [parameters]")
        if shared not in self._used:
            if self._shared[shared].shared is not None:
                raise InputError(f"parameters.{shared}: give a start or a value here, not another name.")
            self._used[shared] = self.declare(shared, self._shared[shared], default, labels)
        if len(self._used[shared]) != len(labels):
            raise InputError(f"{name}: the shared parameter '{shared}' has another length elsewhere.")
        return self._used[shared]

    def fix(self, numbers: np.ndarray) -> None:
        """Fix parameters that the data cannot reach."""
        for number in np.ravel(numbers):
            self.entries[number] = replace(self.entries[number], fixed=True, prior=None)

    def finish(self) -> tuple[list[Entry], dict[str, Any], Declared]:
        """The entries with the free ones first, the structure's fields, and the traced declarations."""
        for name in sorted(self._shared.keys() - self._used.keys()):
            raise InputError(f"parameters.{name} is never used. Refer to it by name, or remove it.")
        order = np.argsort([entry.fixed for entry in self.entries], kind="stable")
        position = np.argsort(order)
        entries = [self.entries[i] for i in order]
        free = [entry for entry in entries if not entry.fixed]
        slots = {key: position[np.asarray(numbers)] for key, numbers in self.slots.items()}
        forms = sorted({entry.prior[0] for entry in free if entry.prior})
        priors = []
        for form in forms:
            having = [(i, e, e.prior) for i, e in enumerate(free) if e.prior and e.prior[0] == form]
            slots[f"prior.{form}"] = np.array([i for i, _, _ in having])
            priors.append(Priors(*np.array([(*prior[1:], e.lower, e.upper) for _, e, prior in having]).T))
        columns = [(*map(e.estimated, (e.start, e.lower, e.upper)), e.unit, e.stage) for e in free]
        start, lower, upper, unit, stage = np.array(columns).reshape(-1, 5).T
        fixed: Any = np.array([entry.start for entry in entries[len(free) :]], dtype=float)
        runaway = np.array([entry.runaway for entry in free], dtype=bool).reshape(-1, 2).T
        fields = {
            "slots": tuple((k, Slot(v.shape, tuple(v.ravel().tolist()))) for k, v in slots.items()),
            "logged": tuple(entry.log for entry in free),
            "prior_forms": tuple(forms),
        }
        return entries, fields, Declared(start, lower, upper, unit, stage, runaway, fixed, tuple(priors))


def _entries(name: str, given: Parameter | None, default: Default, labels: Sequence[Any]) -> list[Entry]:
    def spread(value: Any, otherwise: Any, key: str) -> np.ndarray:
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
    priors: list[Any] = [None] * len(labels)
    if spec.prior:
        columns = (
            spread(spec.prior.mean, start, "prior.mean"),
            spread(spec.prior.sd, None, "prior.sd"),
            spread(spec.prior.emphasis, None, "prior.emphasis"),
        )
        priors = [(spec.prior.form, *map(float, row)) if row[2] > 0 else None for row in zip(*columns)]
    entries = []
    for i, label in enumerate(labels):
        text = f"{label:g}" if isinstance(label, float) else str(label)
        relative = log != default.log and not log
        wide = default.role in ("scale", "numbers") and bool(upper[i] > WIDE * lower[i] > 0)
        entry = Entry(
            name=f"{name}[{text}]" if text else name,
            start=float(start[i]),
            lower=float(lower[i]),
            upper=float(upper[i]),
            fixed=bool(fixed[i]),
            log=log,
            stage=spec.stage or default.stage,
            unit=1.0 if log else float(upper[i] - lower[i]) / 4 if relative else default.unit,
            deviation=default.deviation,
            prior=None if fixed[i] else priors[i],
            role=default.role,
            default_bounds=(wide or spec.lower is None, wide or spec.upper is None),
        )
        _check(entry, positive=default.log)
        entries.append(entry)
    return entries


def _check(entry: Entry, positive: bool) -> None:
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
        form, mean, sd, _ = entry.prior
        if sd <= 0 or (form == "lognormal" and (mean <= 0 or entry.lower < 0)):
            fault = "the prior needs a positive sd, and a lognormal one a positive mean and lower bound."
        elif form == "beta" and sd**2 >= (mean - entry.lower) * (entry.upper - mean):
            fault = "no beta distribution between the bounds has this mean and sd. Reduce the sd."
    if fault:
        raise InputError(f"{entry.name}: {fault}")


class Values:
    """The parameters at one point, read by slot on their natural scale."""

    def __init__(self, structure: Structure, x: Array, fixed: Array) -> None:
        self._slots = dict(structure.slots)
        self._logged = np.concatenate([structure.logged, np.zeros(len(fixed))]) > 0
        self._x, self._fixed = x, fixed

    def __contains__(self, key: str) -> bool:
        return key in self._slots

    def is_estimated(self, key: str) -> bool:
        """Whether any parameter in the slot is free."""
        return min(self._slots[key].positions) < len(self._x)

    def logged(self, key: str) -> np.ndarray:
        """Which of the slot's parameters are estimated as logarithms."""
        shape, positions = self._slots[key]
        return self._logged[list(positions)].reshape(shape)

    def _raw(self, key: str) -> Array:
        shape, positions = self._slots[key]
        n_free = len(self._x)
        if not self.is_estimated(key):
            return take(self._fixed, [p - n_free for p in positions]).reshape(shape)
        source = self._x if max(positions) < n_free else jnp.concatenate([self._x, self._fixed])
        return take(source, positions).reshape(shape)

    def __getitem__(self, key: str) -> Array:
        raw, logged = self._raw(key), self.logged(key)
        if logged.all():
            return jnp.exp(raw)
        return jnp.where(logged, jnp.exp(jnp.where(logged, raw, 0.0)), raw) if logged.any() else raw

    def log(self, key: str) -> Array:
        """The logarithms of the slot's parameters."""
        return self._raw(key) if self.logged(key).all() else jnp.log(jnp.maximum(self[key], 1e-300))
