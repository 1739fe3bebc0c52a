"""Catch or survey numbers at age, or at size. Each class is a lognormal total, and their errors may be correlated."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Static, Yearly, part
from assess.errors import InputError, require_choice
from assess.model.build.draft import Draft
from assess.model.observations.multipliers import MultiplierKeys, Multipliers
from assess.model.observations.series import Fish, SeriesKeys, Stream, in_own_units
from assess.model.observations.total_series import POWER, Column, TotalKeys, TotalSeries, mark_absorbed, series_data
from assess.model.parameters.by_class import SMALLEST_SD, ByClass, declare_by_class, oldest_two_shared
from assess.model.parameters.correlation import ClassCorrelation, CorrelationKeys
from assess.model.parameters.keys import Parameter
from assess.model.rates import Rates
from assess.model.spec.axes import Axes
from assess.model.spec.document import Listed, Sex, Source, Table
from assess.processes.default import LATE, Default


class AtAgeKeys(SeriesKeys):
    """These keys give a series of catch or survey numbers at age, with its errors and catchability by class."""

    sex: Sex | None = None
    plus: bool | None = None
    ageing_error: bool = True
    sd: ByClass | None = None
    correlation: CorrelationKeys | None = None
    catchability: ByClass | None = None
    power: ByClass | None = None
    variance_power: ByClass | None = None
    weights: Source = None
    variances: Source = None
    scaling: Annotated[list[MultiplierKeys], Listed] = []
    extra_sd: Annotated[list[MultiplierKeys], Listed] = []

    unit: ClassVar[Literal["numbers"]] = "numbers"

    def labels(self, axes: Axes, name: str) -> list[float]:
        """Return the ages or sizes of the classes that the series covers."""
        return axes.labels()[axes.within(self.classes, f"{name}.classes")].tolist()

    def _total(self, values: np.ndarray | None) -> TotalKeys:
        """Return the keys of a total with these yearly `values`, and this series' part, sex and emphasis."""
        data = None if values is None else Table("total", value=values, sd=np.full(len(values), np.nan))
        return TotalKeys(
            data=data, unit=self.unit, part=self.part, sex=self.sex, emphasis=self.emphasis, sd=Parameter()
        )

    @property
    def summed(self) -> TotalKeys:
        """Return the series as a total: the sum over the classes that each year has."""
        values = None if self.data is None else self.data["values"]
        return self._total(None if values is None else np.where(np.isnan(values).all(1), np.nan, np.nansum(values, 1)))

    def one_class(self, axes: Axes, label: float) -> TotalKeys:
        """Return one class of the series as a total. A plus group covers all the later classes too."""
        place = int(np.searchsorted(axes.labels(), label))

        def column_of(table: Table | None) -> Table | None:
            return table and Table("cells", values=table["values"][:, [min(place, table["values"].shape[1] - 1)]])

        total = self._total(None if self.data is None else self.data["values"][:, place])
        last = axes.labels()[-1] if self.plus and label == self.labels(axes, "at_age")[-1] else label
        return total.replace(
            classes=(label, last), weights=column_of(self.weights), variances=column_of(self.variances)
        )


@part
class AtAge:
    """This part predicts a series of numbers at age, as catchability * fish^power / scaling."""

    stream: Static[Stream]
    sex: Static[int | None]
    classes: Static[tuple[int, int]]
    """The position of the series' first class, and the one after its last."""
    plus: Static[bool]
    misread: Static[bool]
    correlation: ClassCorrelation | None
    scaling: Multipliers
    extra_sd: Multipliers
    due: Yearly[Floats]
    """1 for the years in which its gear was to give data."""

    @classmethod
    def declare(
        cls, draft: Draft, whole: TotalSeries, keys: AtAgeKeys, has_curve: bool, misread: bool, due: np.ndarray
    ) -> tuple[Self, list[TotalSeries], list[Column]]:
        """Declare a series at age, and return the part with each class's series and column.

        `whole` is the classes' sum, and `has_curve` says whether the gear has a selectivity curve.
        """
        axes, name = draft.axes, whole.name
        if keys.sex:
            require_choice(keys.sex, axes.sexes, f"{name}.sex (set `sexes = 2` for two)")
        inside, labels = axes.within(keys.classes, f"{name}.classes"), keys.labels(axes, name)
        series = [replace(whole, name=f"{name}[{a:g}]", spec=keys.one_class(axes, a), group=name) for a in labels]
        columns = _columns(draft, whole, keys, series, has_curve)
        across = keys.correlation or CorrelationKeys(form="independent")
        at_age = cls(
            stream=whole.stream,
            sex=axes.sexes.index(keys.sex) if keys.sex else None,
            classes=(int(inside.argmax()), int(inside.argmax() + inside.sum())),
            plus=bool(keys.plus) and not inside[-1],
            misread=misread and keys.ageing_error,
            correlation=ClassCorrelation.declare(draft.registry, f"{name}.correlation", across, labels),
            scaling=Multipliers.declare(draft, f"{name}.scaling", keys.scaling, inside),
            extra_sd=Multipliers.declare(draft, f"{name}.extra_sd", keys.extra_sd, inside),
            due=due * 1.0,
        )
        return at_age, series, columns

    @property
    def count(self) -> int:
        """Return how many classes the series has."""
        return self.classes[1] - self.classes[0]

    def amounts(self, rates: Rates, fish: Fish) -> Array:
        """Return the fish behind each class [year, class], after any ageing error and plus group."""
        by_sex, (first, end) = in_own_units([self.stream], fish, rates)[:, 0], self.classes
        amounts = by_sex.sum(axis=1) if self.sex is None else by_sex[:, self.sex]
        if self.misread and (ageing := rates.measurement.ageing) is not None:
            amounts = (amounts[:, :, None] * ageing).sum(axis=1)
        if not self.plus:
            return amounts[:, first:end]
        return jnp.concatenate([amounts[:, first : end - 1], amounts[:, end - 1 :].sum(axis=1, keepdims=True)], axis=1)


def _columns(
    draft: Draft, whole: TotalSeries, keys: AtAgeKeys, series: list[TotalSeries], has_curve: bool
) -> list[Column]:
    """Declare each class's catchability, SD and powers, and return them with its data."""
    registry, name, labels = draft.registry, whole.name, keys.labels(draft.axes, whole.name)

    def by_class(key: str, default: Default) -> Sequence[int | None]:
        given = getattr(keys, key)
        return (
            declare_by_class(registry, f"{name}.{key}", given, default, labels).tolist()
            if given
            else [None] * len(labels)
        )

    catchability = _catchability(draft, whole, keys, series, has_curve)
    spread = Default(0.5, 1e-8, 1e8, stage=LATE) if keys.variance_power else Default(0.5, SMALLEST_SD, 20.0, stage=LATE)
    sd = declare_by_class(registry, f"{name}.sd", keys.sd, spread, labels).tolist()
    data = [
        series_data(draft.axes, class_series, registry.entry(number).start > 0)
        for class_series, number in zip(series, sd)
    ]
    powers = (
        by_class("power", POWER),
        by_class("variance_power", Default(2.0, 1.0, 6.0, log=False, stage=LATE, unit=0.2)),
    )
    columns = [
        Column(catchability=q, sd=sd_number, data=class_data, power=power, variance_power=variance_power)
        for q, sd_number, class_data, power, variance_power in zip(catchability, sd, data, *powers)
    ]
    for class_series, column in zip(series, columns):
        mark_absorbed(draft, class_series, column)
    return columns


def _catchability(
    draft: Draft, whole: TotalSeries, keys: AtAgeKeys, series: list[TotalSeries], has_curve: bool
) -> list[int]:
    """Declare catchability by class, with the last two shared; or one for all, where the survey has a selectivity.

    That of a catch is 1.
    """
    if whole.kind == "catch":
        if keys.catchability or keys.power:
            raise InputError(f"{whole.name}: `catchability` and `power` are for a survey. Use `scaling` for a catch.")
        return [draft.registry.constant(1.0)] * len(series)
    labels, guesses = keys.labels(draft.axes, whole.name), draft.guesses
    fish = guesses.recruits * guesses.per_recruit[np.isin(draft.axes.labels(), labels)]
    starts = np.array([class_series.spec.typical or whole.spec.typical or 1.0 for class_series in series]) / fish
    default, usual = (
        Default(starts, starts / 1e12, starts * 1e12, role="scale", abundance_exponent=-1),
        oldest_two_shared(labels),
    )
    name = f"{whole.name}.catchability"
    return declare_by_class(
        draft.registry, name, keys.catchability, default, labels, None if has_curve else usual
    ).tolist()
