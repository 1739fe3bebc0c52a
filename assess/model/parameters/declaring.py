"""Declaring parameters together with their variation in time, and laying them out."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from assess.errors import InputError
from assess.likelihoods.priors import Priors
from assess.model.parameters.forms import FORMS, check_keys
from assess.model.parameters.keys import Parameter, VariationKeys
from assess.model.parameters.registry import ByYear, Entry, Labels, Registry
from assess.model.parameters.slots import Layout, Pattern, slot
from assess.model.parameters.values import Declared, Parameters, Prior, Varied
from assess.model.parameters.variation import Target, Variation
from assess.model.spec.axes import Axes
from assess.model.spec.document import SEXES
from assess.processes.default import Default

POSITIVE = (0.0, np.inf)
_RELATIVE = ("multiplies", "multiplies_log")


class Finished(NamedTuple):
    """This is the outcome of declaring all of a model's parameters."""

    parameters: Parameters
    entries: list[Entry]
    """Every declared number, with the free ones first."""
    by_year: list[ByYear]
    """The yearly parameters, with positions among `entries` in place of the registry's numbers."""


class Declarations(Registry):
    """In this registry a time-varying parameter gets a second number, which stands for it with its variation."""

    def __init__(self, shared: dict[str, Parameter], axes: Axes, open_ended: bool, laplace: bool) -> None:
        super().__init__(shared, axes.n_sexes, open_ended, laplace)
        self._years = axes.years
        self._variations: list[Variation] = []
        self._varied: dict[int, Varied] = {}
        self._steady: dict[int, int] = {}

    def entry(self, number: int) -> Entry:
        """Return the entry with this number, or for a time-varying parameter the entry of its base value."""
        return self.entries[self._steady.get(number, number)]

    def may_shrink(self, number: int, governed: ArrayLike) -> None:
        """Mark an SD, or the base value of one that varies, as one that the `governed` parameters may shrink."""
        super().may_shrink(self._steady.get(number, number), governed)

    def declare(self, name: str, given: Parameter | None, default: Default, labels: Labels) -> np.ndarray:
        """Declare a parameter for each label, with any variation in time, and return their numbers."""
        if default.steady and given and (given.varies or self.shared.get(given.shared or "", given).varies):
            raise InputError(f"{name}: it cannot vary in time, because {default.steady}. Remove `varies`.")
        numbers = super().declare(name, given, default, labels)
        if given is None or not given.varies:
            return numbers
        limits = default.limits or (POSITIVE if default.log else (-np.inf, np.inf))
        target = self.target(name)._replace(unit=default.unit if np.isinf(limits[0]) else 1.0, default=default)
        if len(labels) == 1 or labels is SEXES:
            return self.vary(numbers, given.varies, target, limits)
        # Each class varies in its own way. Those that are fixed beside estimated ones set the scale, and stay.
        moving = [i for i, n in enumerate(numbers) if not (self.entry(n).fixed and self.any_free(numbers))]
        numbers = numbers.copy()
        numbers[moving] = self.vary(
            numbers[moving], given.varies, target._replace(rows=[labels[i] for i in moving]), limits
        )
        return numbers

    def target(self, name: str) -> Target:
        """Return a `Target` for varying the single parameter `name` over the model's years."""
        return Target(name, self._years, [""])

    def vary(
        self, numbers: ArrayLike, ways: Sequence[VariationKeys], target: Target, limits: tuple[float, float] = POSITIVE
    ) -> np.ndarray:
        """Make these parameters vary in time by all `ways` together, and return the numbers that now stand for them."""
        first, varied = len(self._variations), []
        for keys in ways:
            check_keys(keys, target.name)
        for keys in ways:
            way_target = target._replace(name=f"{target.name}.{keys.name}") if keys.name else target
            way_target = way_target._replace(unit=1.0) if keys.acts in _RELATIVE or keys.between else way_target
            self._variations.append(FORMS[keys.form][0].declare(self, keys, way_target))
        acts = [keys.acts or ("replaces" if keys.form in ("periods", "trend") else None) for keys in ways]
        if len(given_limits := {keys.between for keys, how in zip(ways, acts) if not how}) > 1:
            raise InputError(f"{target.name}.varies.between: effects with no `acts` are added up. Give each the same.")
        limits = next(filter(None, given_limits), limits)
        for i, number in enumerate(np.ravel(numbers).tolist()):
            entry, earlier = self.entry(number), self._varied.get(number)
            if entry.fixed and len(target.rows) == 1 and not all(acts) and not limits[0] < entry.start < limits[1]:
                raise InputError(f"{target.name}: at {entry.start:g} it has no room to vary. Give it another start.")
            if any(given_limits) and not (entry.fixed or limits[0] <= entry.lower < entry.upper <= limits[1]):
                raise InputError(f"{target.name}.varies.between: keep `lower` and `upper` within these limits.")
            rows = tuple((v, i % len(target.rows), how) for v, how in enumerate(acts, first))
            varied.append(new := len(self.entries))
            self.entries.append(Entry("", 0.0))
            self._steady[new] = self._steady.get(number, number)
            self._varied[new] = Varied(new, (*(earlier.rows if earlier else ()), *rows), limits)
        return np.array(varied)

    def effects_on(self, number: int) -> list[int]:
        """Return the numbers of the effects that make a parameter vary in time."""
        slots = (
            [(self._variations[v].effects, row) for v, row, _ in self._varied[number].rows]
            if number in self._varied
            else []
        )
        return [n for effects, row in slots for n in np.reshape(effects.numbers, effects.shape)[row].tolist()]

    def fix(self, numbers: ArrayLike) -> None:
        """Fix parameters that the data cannot reach, together with the effects that make them vary."""
        for number in np.ravel(numbers).tolist():
            super().fix([self._steady.get(number, number), *self.effects_on(number)])

    def finish(self, reach: int | None) -> Finished:
        """Check the declarations, and lay the parameters out with the free ones first.

        `reach` is the most years apart that a term joins, or None where a random effect may act on any later year.
        """
        self.require_all_used()
        named = Counter(entry.name for entry in self.entries if not entry.fixed)
        for name in (name for name, count in named.items() if count > 1 and self._variations):
            raise InputError(f"two parameters are called {name}. Give one of the variations a `name`.")
        order = np.argsort([entry.fixed for entry in self.entries], kind="stable")
        position = np.argsort(order)[[self._steady.get(n, n) for n in range(len(order))]]
        entries = [self.entries[i] for i in order]
        free = [entry for entry in entries if not entry.fixed]
        columns = [(*map(e.estimated, (e.start, e.lower, e.upper)), e.unit, e.stage) for e in free]
        start, lower, upper, unit, stage = np.array(columns).reshape(-1, 5).T
        fixed = np.array([entry.start for entry in entries[len(free) :]], dtype=float)
        runaway = np.array([entry.runaway for entry in free], dtype=bool).reshape(-1, 2).T
        by_year = [yearly._replace(numbers=position[yearly.numbers]) for yearly in self.by_year]
        parameters = Parameters(
            layout=_layout(position, free, by_year, reach),
            varied=tuple(self._varied.values()),
            declared=Declared(
                start=start,
                lower=lower,
                upper=upper,
                unit=unit,
                stage=stage,
                runaway=runaway,
                default_bounds=np.array([entry.default_bounds for entry in free], dtype=bool).reshape(-1, 2).T,
                abundance_exponent=np.array([entry.abundance_exponent for entry in free], dtype=float),
                fixed=fixed,
            ),
            priors=tuple(map(self._priors, sorted({entry.prior[0] for entry in free if entry.prior}))),
            variations=tuple(self._variations),
        )
        return Finished(parameters, entries, by_year)

    def _priors(self, form: str) -> Prior:
        """Gather the priors of one form, such as lognormal, into arrays."""
        having = {n: e.prior_values for n, e in enumerate(self.entries) if e.prior and e.prior[0] == form}
        return Prior(form, slot(list(having)), Priors(*np.array(list(having.values())).T))


def _layout(position: np.ndarray, free: list[Entry], by_year: list[ByYear], reach: int | None) -> Layout:
    """Return the layout of the free parameters: which are logged, random effects, correlations or SDs of processes."""

    def those(test: Callable[[Entry], bool]) -> tuple[int, ...]:
        return tuple(i for i, entry in enumerate(free) if test(entry))

    random = those(lambda entry: entry.random)
    return Layout(
        positions=tuple(position.tolist()),
        logged=tuple(entry.log for entry in free),
        random=random,
        pattern=None if reach is None else _pattern(random, by_year, reach),
        correlations=those(lambda entry: entry.role == "correlation" and not entry.log),
        spreads=those(lambda entry: entry.spread),
    )


def _pattern(random: tuple[int, ...], by_year: list[ByYear], reach: int) -> Pattern | None:
    """Arrange the random effects by year, or return None unless each acts on one year or is a yearly walk's step."""
    place = {position: i for i, position in enumerate(random)}
    rows = {
        tuple(place.get(p, -1) for p in row): yearly.acts_on for yearly in by_year for row in yearly.numbers.tolist()
    }
    rows = {row: acts_on for row, acts_on in rows.items() if max(row) >= 0}
    each_once = sorted(i for row in rows for i in row if i >= 0) == list(range(len(random)))
    local = all(acts == "its year" or (acts == "later years" and min(row[1:]) >= 0) for row, acts in rows.items())
    if not (each_once and local):
        return None
    return Pattern(slot(np.array(list(rows)).T), tuple(acts_on != "its year" for acts_on in rows.values()), reach)
