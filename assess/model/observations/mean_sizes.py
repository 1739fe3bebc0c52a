"""The mean length of the fish that were read as each age. Each age is a normal total."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats, by_kind, ratio
from assess.backend.pytrees import Static, part
from assess.errors import InputError, require_choice
from assess.model.build.draft import Draft
from assess.model.observations.conversions import ReadBy, Readers
from assess.model.observations.coverage import in_bins
from assess.model.observations.series import Fish, SeriesKeys, Stream, in_own_units, with_mean
from assess.model.observations.total_series import Column, TotalKeys, TotalSeries, series_data
from assess.model.rates import Rates
from assess.model.spec.document import Sex, Table

_LEAST_VARIANCE = 1e-6


class MeanSizeKeys(SeriesKeys):
    """These keys give a series of mean length at age, with its bins of age and its ageing error."""

    sex: Sex | None = None
    bins: list[float] | None = None
    ageing_error: bool = True
    reader: ReadBy | None = None

    unit: ClassVar[Literal["numbers"]] = "numbers"


@part
class MeanSizes:
    """This is a series of mean length at age. A mean of n fish has the variance of their lengths over n."""

    streams: Static[tuple[Stream, ...]]
    """The fish, their lengths, and their squared lengths."""
    misread: Static[bool]
    readers: Readers | None
    sexes: Floats
    pooling: Floats  # [read age, series]

    @classmethod
    def declare(
        cls, draft: Draft, whole: TotalSeries, keys: MeanSizeKeys, misread: bool
    ) -> tuple[Self, list[TotalSeries], list[Column]]:
        """Return the part, with the series and the column of each age that has data."""
        axes, name, labels = draft.axes, whole.name, draft.axes.labels()
        if keys.data is None or keys.classes:
            raise InputError(f"{name}: give its `data`, and no `classes`: the table has those.")
        require_choice(keys.sex or axes.sexes[0], axes.sexes, f"{name}.sex (set `sexes = 2` for two)")
        lengths = [with_mean(draft, whole.stream, of, name) for of in ("length", "squared length")]
        places, series = np.flatnonzero(~np.isnan(keys.data["values"]).all(axis=0)), []
        for place in places.tolist():
            mean, counts = keys.data["values"][:, place], Table("cells", values=keys.data["counts"][:, [place]])
            age_keys = TotalKeys(emphasis=keys.emphasis, part=keys.part, error="normal", classes=(labels[place],) * 2)
            age_keys = age_keys.replace(data=Table("total", value=mean, sd=np.full(len(mean), np.nan)), weights=counts)
            series.append(replace(whole, name=f"{name}[{labels[place]:g}]", spec=age_keys, group=name))
        one, zero = draft.registry.constant(1.0), draft.registry.constant(0.0)
        target = in_bins(labels, keys.bins or labels.tolist(), name)
        mean_sizes = cls(
            streams=(whole.stream, *lengths),
            misread=misread and keys.ageing_error and keys.reader is None,
            readers=Readers.declare(draft, {name: keys.reader}),
            sexes=np.array([keys.sex in (None, sex) for sex in axes.sexes]) * 1.0,
            pooling=(target[:, None] == places[None]) * 1.0,
        )
        return mean_sizes, series, [Column(one, zero, series_data(axes, age_series, True)) for age_series in series]


def moments(all_series: Sequence[MeanSizes], rates: Rates, fish: Fish) -> tuple[Array, Array]:
    """Return the mean and the variance of length at each read age of all the series, end to end, as [year, column]."""

    def as_read(reading: str, positions: list[int]) -> Array:
        """Return the fish, their lengths and their squared lengths, as [year, series, moment, read age]."""
        members = [all_series[i] for i in positions]
        amounts = in_own_units([stream for series in members for stream in series.streams], fish, rates)
        amounts = amounts.reshape(len(amounts), len(members), -1, *amounts.shape[2:])
        amounts = (amounts * jnp.stack([series.sexes for series in members])[None, :, None, :, None]).sum(axis=3)
        if reading == "by readers":
            readers = Readers.joined([series.readers for series in members if series.readers])
            return readers.read(amounts, readers.chosen)
        ageing = rates.measurement.ageing
        return amounts @ ageing[:, None] if reading == "with error" and ageing is not None else amounts

    readings = ["by readers" if s.readers else "with error" if s.misread else "exactly" for s in all_series]
    series_of = [number for number, series in enumerate(all_series) for _ in range(series.pooling.shape[1])]
    pooling = jnp.concatenate([series.pooling for series in all_series], axis=1)
    in_columns = np.eye(len(all_series))[:, None, series_of] * pooling[None]
    count, first, second = jnp.einsum("yjma,jac->myc", by_kind(readings, as_read), in_columns)
    mean = ratio(first, count)
    return mean, jnp.maximum(ratio(second, count) - mean**2, _LEAST_VARIANCE)
