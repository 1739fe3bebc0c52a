"""Fishing mortality at age that wanders from year to year, in place of a yearly F times a selectivity."""

from typing import Annotated, ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from pydantic import Field, NonNegativeInt

from assess.backend.arrays import take
from assess.backend.pytrees import Static, part
from assess.errors import InputError
from assess.likelihoods import correlated, normal
from assess.likelihoods.normal import Term, Terms
from assess.model.build.draft import Draft
from assess.model.parameters.by_class import SMALLEST_SD, ByClass, declare_by_class, groups_from, oldest_two_shared
from assess.model.parameters.correlation import HIGHEST, ClassCorrelation, CorrelationKeys
from assess.model.parameters.keys import Parameter
from assess.model.parameters.registry import ByYear, Registry
from assess.model.parameters.slots import Drawn, Point, Slot, slot
from assess.model.parameters.variation import CORRELATION, OF_A_PROCESS, check_correlations
from assess.model.spec.axes import Axes
from assess.model.spec.document import Listed, Range, Section
from assess.model.state import Scored, State
from assess.processes.default import LATE, Default


class ProcessKeys(Section):
    """These keys give an AR(1) process: x[y] = intercept + autocorrelation x[y - 1] + a normal error."""

    intercept: ByClass | None = None
    autocorrelation: Parameter | None = None
    sd: Parameter | None = None


class FAtAgeKeys(Section):
    """These keys say which classes share an F, and by what process log F at age changes from year to year."""

    form: Literal["walk", "separable"] = "walk"
    classes: Range | None = None
    first_classes: Annotated[list[float], Listed] | None = Field(default=None, alias="from")
    groups: list[NonNegativeInt] | None = None
    sd: ByClass | None = None
    correlation: CorrelationKeys | None = None
    level: ProcessKeys | None = None
    pattern: ProcessKeys | None = None


_SD = Default(0.3, SMALLEST_SD, 10.0, stage=LATE, steady=OF_A_PROCESS)


@part
class CorrelatedWalk:
    """Log F at age is a random walk, whose steps log F[y] - log F[y - 1] are multivariate normal."""

    sd: Static[Slot]  # [group]
    correlation: ClassCorrelation | None
    log_jacobian: ClassVar[float] = 0.0

    @classmethod
    def declare(cls, registry: Registry, name: str, keys: FAtAgeKeys, labels: list[float]) -> Self:
        """Declare the SDs of the steps, and their correlation across groups of classes, which is AR(1) by default."""
        if keys.level or keys.pattern:
            raise InputError(f'{name}: `level` and `pattern` belong to form = "separable". Remove them, or set it.')
        sd = declare_by_class(registry, f"{name}.sd", keys.sd, _SD, labels)
        across = keys.correlation or CorrelationKeys(form="ar1")
        return cls(slot(sd), ClassCorrelation.declare(registry, f"{name}.correlation", across, labels))

    def errors(self, at: Point, log_f: Array) -> tuple[Array, Array]:
        """Return the steps in log F as independent errors [year but the first, group], and their SDs."""
        steps, sd = jnp.diff(log_f, axis=0), at[self.sd][None]
        return self.correlation.innovations(at, steps, sd) if self.correlation else (steps, sd)

    def after(self, at: Point, last: Array, shocks: Array) -> Array:
        """Return log F [year, group] in the years after the `last`, from standard normal `shocks`."""
        shocks = correlated.correlate(shocks, self.correlation.matrix(at)[None]) if self.correlation else shocks
        return last[None] + jnp.cumsum(shocks * at[self.sd][None], axis=0)


@part
class LevelAndPattern:
    """The mean of log F over the groups is AR(1), and so is each group's distance from it. The last takes the rest."""

    intercept: Static[Slot]  # [group]: those of the pattern, and then the level's
    autocorrelation: Static[Slot]
    sd: Static[Slot]

    @classmethod
    def declare(cls, registry: Registry, name: str, keys: FAtAgeKeys, labels: list[float]) -> Self:
        """Declare the intercepts, autocorrelation and SD of the pattern, and those of the level."""
        if keys.sd or keys.correlation or len(labels) < 2:
            raise InputError(f"{name}: a separable F needs two groups, and has its `sd` under `level` and `pattern`.")
        rows, rho = [], CORRELATION._replace(start=0.75, lower=-HIGHEST, upper=HIGHEST)
        for word, group_labels in (("pattern", labels[:-1]), ("level", labels[:1])):
            given, where = getattr(keys, word) or ProcessKeys(), f"{name}.{word}"
            free = Default(0.0, -20.0, 20.0, log=False, steady=OF_A_PROCESS)
            intercepts = declare_by_class(
                registry, f"{where}.intercept", given.intercept, free, group_labels, group_labels
            )
            autocorrelation = registry.scalar(f"{where}.autocorrelation", given.autocorrelation, rho)
            check_correlations(registry, f"{where}.autocorrelation", autocorrelation)
            sd = registry.scalar(f"{where}.sd", given.sd, _SD)
            rows += [(intercept, autocorrelation, sd) for intercept in intercepts]
        return cls(*map(slot, zip(*rows)))

    @property
    def log_jacobian(self) -> float:
        """Return log(number of groups): each year's log Jacobian for the change from log F to pattern and level."""
        return float(np.log(self.sd.shape[0]))

    def _apart(self, log_f: Array) -> Array:
        """Split log F [year, group] into each group's distance from the mean, but for the last, and then that mean."""
        level = log_f.mean(axis=1, keepdims=True)
        return jnp.concatenate([log_f[:, :-1] - level, level], axis=1)

    def _expected(self, at: Point, before: Array) -> Array:
        """Return the expected pattern and level, intercept + autocorrelation * those of the year `before`."""
        return at[self.intercept][None] + at[self.autocorrelation][None] * before

    def errors(self, at: Point, log_f: Array) -> tuple[Array, Array]:
        """Return the AR(1) errors of the pattern and the level [year but the first, group], and their SDs."""
        apart = self._apart(log_f)
        return apart[1:] - self._expected(at, apart[:-1]), at[self.sd][None]

    def after(self, at: Point, last: Array, shocks: Array) -> Array:
        """Return log F [year, group] in the years after the `last`, from standard normal `shocks`."""

        def advance(before: Array, shock: Array) -> tuple[Array, Array]:
            this_year = self._expected(at, before) + (at[self.sd] * shock)[None]
            return this_year, this_year[0]

        pattern, level = jnp.split(lax.scan(advance, self._apart(last[None]), shocks)[1], [shocks.shape[1] - 1], axis=1)
        return level + jnp.concatenate([pattern, -pattern.sum(axis=1, keepdims=True)], axis=1)


@part
class FAtAge(Scored):
    """One fleet's F is a random effect for each year and group of classes. The first year's have no density."""

    fleet: Static[int]
    f: Static[Slot]  # [year, group]
    groups: Static[tuple[int, ...]]
    """The group of each class, or -1 where the fleet takes none."""
    process: CorrelatedWalk | LevelAndPattern
    label: Static[str]
    level_counts: Static[bool]
    """Whether anything in the likelihood takes the fleet's F, or its selectivity, apart from their product."""
    scaled: Static[bool] = True

    @classmethod
    def declare(
        cls, draft: Draft, fleet: str, position: int, keys: FAtAgeKeys, caught: Range | None, level_counts: bool
    ) -> Self:
        """Declare a fleet's F by year and group, and its process. `caught` are the classes of the fleet's data."""
        registry, years, name = draft.registry, draft.axes.years, f"{fleet}.f"
        groups = _groups(draft.axes, keys, caught, f"fleets.{fleet}.f_at_age")
        labels = [float(draft.axes.labels()[groups == g][0]) for g in range(groups.max() + 1)]
        default = Default(
            draft.guesses.f(fleet), 1e-20, 20.0, deviation=True, random=True, role="f", abundance_exponent=-1
        )
        numbers = registry.declare(name, None, default, [f"{y},{label:g}" for y in years for label in labels])
        numbers, label = numbers.reshape(len(years), -1), f"changes in {name}"
        process = (CorrelatedWalk if keys.form == "walk" else LevelAndPattern).declare(registry, name, keys, labels)
        for number in process.sd.numbers:
            if registry.entry(number).start < SMALLEST_SD:
                raise InputError(
                    f"{name}.sd: give at least {SMALLEST_SD:g}, or use a selectivity in place of F at age."
                )
            registry.may_shrink(number, numbers)
        registry.by_year.append(ByYear(numbers.T, "latest"))
        rows = [f"{first_class:g}" for first_class in labels]
        registry.process_rows[label] = rows if keys.form == "walk" else [*rows[:-1], "level"]
        return cls(
            fleet=position,
            f=slot(numbers),
            groups=tuple(groups.tolist()),
            process=process,
            label=label,
            level_counts=level_counts,
        )

    def by_class(self, f: Array) -> Array:
        """Spread F [year, group] over the classes, as [year, class]. Classes in no group get zero."""
        f = f if min(self.groups) >= 0 else jnp.pad(f, ((0, 0), (0, 1)))
        return take(f, [group % f.shape[1] for group in self.groups], 1, len(self.groups))

    def level_and_selectivity(self, f: Array) -> tuple[Array, Array]:
        """Return the mean of `f` [year, group] as [year, 1], and each class's F relative to that as [year, class]."""
        level = f.mean(axis=1, keepdims=True)
        return level, self.by_class(f / level)

    def penalty(self, at: Point) -> Term:
        """Return the negative log-density of the yearly changes in log F at age."""
        (errors, sd), weight = self.process.errors(at, at.log(self.f)), at.active[1:, None]
        term = normal.with_spread(normal.score(errors, sd, weight), sd, weight)
        return term._replace(value=term.value.sum() + self.process.log_jacobian * at.active.sum())

    def terms(self, state: State) -> Terms:
        """Return the `penalty`, under its label."""
        return {self.label: self.penalty(state.values)}

    def draw(self, at: Point, key: Array) -> Drawn:
        """Draw a new history of F at age from the same first year."""
        first, (years, count) = at.log(self.f)[0], self.f.shape
        later = self.process.after(at, first, jax.random.normal(key, (years - 1, count)))
        return [(self.f, jnp.exp(jnp.concatenate([first[None], later])))]


def _groups(axes: Axes, keys: FAtAgeKeys, caught: Range | None, where: str) -> np.ndarray:
    """Return the group whose F each class takes, or -1 for none. By default the oldest two classes share one."""
    if keys.groups is not None:
        numbered = sorted(set(keys.groups) - {0}) == list(range(1, max(keys.groups, default=0) + 1))
        if len(keys.groups) != axes.n_classes or not (numbered and any(keys.groups)):
            raise InputError(f"{where}.groups: give each of the {axes.n_classes} classes its group, from 1 up, or 0.")
        if keys.classes or keys.first_classes:
            raise InputError(f"{where}: `groups` takes the place of `classes` and `from`. Keep one way.")
        return np.array(keys.groups) - 1
    inside, groups = axes.within(keys.classes or caught, f"{where}.classes"), np.full(axes.n_classes, -1)
    labels = axes.labels()[inside].tolist()
    groups[inside] = groups_from(keys.first_classes or oldest_two_shared(labels), labels, f"{where}.from")
    return groups
