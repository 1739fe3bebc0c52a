"""One series of compositions: its keys, its data, and the group in which it is scored."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from assess.errors import InputError, require_choice
from assess.likelihoods.compositions import DISTRIBUTIONS, Distribution
from assess.model.lengths.by_length import Kept
from assess.model.observations.conversions import ReadBy
from assess.model.observations.coverage import bins_in_use, counted_in, in_bins
from assess.model.observations.series import PooledKeys, SeriesKeys, Stream, unique_name
from assess.model.parameters.keys import Parameter
from assess.model.spec.axes import Axes
from assess.model.spec.document import SEXES, Form, Function, Listed, Range, Section, Sex, Table

SAMPLE_SIZE = 100.0
SAMPLE_SIZE_REMEDY = " Set `sample_size`, or use --francis."


class GroupKeys(Section):
    """These keys give one group of a joint composition: its sex, its stage, and any `last` class, a plus group."""

    sex: Sex | None = None
    stage: str | None = None
    last: float | None = None


class CompositionKeys(SeriesKeys):
    """These keys give a series of proportions at age, size or weight, with its bins, likelihood and sample size."""

    by: Literal["age", "size", "weight"] | None = None
    unit: Literal["weight", "numbers"] = "numbers"
    by_sex: bool | None = None
    groups: dict[str, GroupKeys] = {}
    sex: Sex | None = None
    plus: bool | None = None
    bins: Annotated[list[float], Field(min_length=2)] | None = None
    smaller: Literal["pooled", "dropped"] = "pooled"
    counts_as: list[Annotated[list[float], Field(min_length=3, max_length=4)]] = []
    likelihood: Form = "multinomial"
    sample_size: PositiveFloat | Literal["counts"] | None = None
    dispersion: Parameter | None = None
    ageing_error: bool = True
    reader: ReadBy | None = None
    tails: Annotated[float, Field(ge=0, lt=0.5)] | None = None
    added: NonNegativeFloat = 0.0
    floor: NonNegativeFloat = 0.0
    unsexed_to: float | None = None
    pooled_years: Annotated[list[PooledKeys], Listed] = []
    pooled_as: Literal["fish", "proportions"] = "fish"

    @property
    def classed_by(self) -> str:
        """Return "age" or "size". Weight is a measure of size."""
        return "size" if self.by == "weight" else str(self.by)

    def has_own_bins(self, axes: Axes) -> bool:
        """Tell whether the series' `bins` are of weight, or cut across the model's size bins."""
        if not self.bins or self.classed_by != "size":
            return False
        return bool(self.by == "weight" or self.counts_as or not np.isin(self.bins, axes.labels("size")).all())

    def own_axes(self, axes: Axes) -> Axes:
        """Return the model's axes, with any bins of the series' own in place of the size bins."""
        if self.bins is None or not self.has_own_bins(axes):
            return axes
        return replace(axes, edges=np.append(self.bins, 2 * self.bins[-1] - self.bins[-2]))

    @property
    def planned_size(self) -> float:
        """Return the effective sample size of a year whose table gives none."""
        return self.sample_size if isinstance(self.sample_size, float) else SAMPLE_SIZE


class Slice(NamedTuple):
    """A slice is the fish of one range of sizes, whose ages are one of the series that make up the ages at size."""

    keys: CompositionKeys
    sizes: Range
    label: str
    rows: np.ndarray
    """The slice's rows in the table of samples."""


class ConditionalKeys(CompositionKeys):
    """These keys give conditional ages at length.

    The `samples` table has a row for each year, sex and range of sizes.
    """

    def slices(self, axes: Axes) -> list[Slice]:
        """Return a slice for each sex and range of sizes that has data; or with no table, for each size bin."""
        age_keys = CompositionKeys().replace(**dict(self) | {"by": "age", "name": None})
        if (data := self.data) is None:
            return [
                Slice(keys=age_keys, sizes=(size, size), label=f"{size:g}", rows=np.zeros(0, int))
                for size in axes.labels("size").tolist()
            ]
        places, seen, slices = dict[tuple[float, ...], list[int]](), Counter[tuple[float, ...]](), []
        for row, (year, *place) in enumerate(zip(*(data[key].tolist() for key in ("year", "sex", "low", "high")))):
            seen[year, *place] += 1
            places.setdefault((*place, seen[year, *place]), []).append(row)
        for (sex, low, high, count), rows in sorted(places.items()):
            years = data["year"][rows].astype(int) - axes.years[0]
            amounts, size = (
                np.full((len(axes.years), *data["proportions"].shape[1:]), np.nan),
                np.full(len(axes.years), np.nan),
            )
            amounts[years], size[years] = data["proportions"][rows], data["sample_size"][rows]
            keys = age_keys.replace(
                data=Table("composition", proportions=amounts, sample_size=size),
                sex=SEXES[int(sex)] if sex >= 0 else self.sex,
            )
            words = [keys.sex, f"{low:g}-{high:g}" if high > low else f"{low:g}", f"{count:g}" if count > 1 else ""]
            slices.append(Slice(keys=keys, sizes=(low, high), label=",".join(filter(None, words)), rows=np.array(rows)))
        return slices


class Kind(NamedTuple):
    """A kind is what composition series must share to be scored as one group."""

    kept: Kept | None
    """Which fish the series describe.

    It is None in a model with lengths, whose many series are better scored together.
    """
    distribution: Distribution
    misread: bool
    sized: bool
    """Whether these are sizes in a model by age."""
    by_sex: bool
    has_reader: bool = False
    key: int | None = None
    """The age-length key that the fish pass through."""
    width: int = 0
    """For ages at size, at least the number of size bins in each series."""
    conversion: str = ""
    """The keys that say how the model's sizes are counted in the series' classes, unless each is its own."""
    groups: tuple[GroupKeys, ...] = ()
    """Those of a joint composition."""

    @property
    def n_groups(self) -> int:
        """Return how many sexes or groups have bins of their own."""
        return len(self.groups) or 1 + self.by_sex

    def counted_in(self, labels: np.ndarray) -> np.ndarray:
        """Return the class in which each class of each group is counted, as [group, class]."""
        lasts = [len(labels) - 1 if g.last is None else np.searchsorted(labels, g.last) for g in self.groups]
        return np.minimum(np.arange(len(labels))[None], np.array(lasts or [len(labels)] * self.n_groups)[:, None])

    def in_use(self, target: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Return 1 for each group's bins in which some class is counted, as [year, ..., bin]."""
        own = (self.counted_in(labels) == np.arange(len(labels))[None]).ravel()
        return np.tile(bins_in_use(target), self.n_groups) * own


@dataclass(frozen=True)
class CompositionSeries:
    """This describes one composition series, and its place in `Observations`."""

    name: str
    gear: str
    group: int
    position: int
    spec: CompositionKeys
    stream: Stream
    kind: Kind
    whole: str
    """The series' name; or for a `slice`, that of the ages at size that it is part of."""
    source: CompositionKeys
    """The keys of the series that `whole` names."""
    slice: Slice | None

    @property
    def by(self) -> str:
        """Return "age", "size" or "weight", whichever the proportions are by."""
        return str(self.spec.by)

    def labels(self, axes: Axes) -> np.ndarray:
        """Return the ages, or the lower edges of the sizes, over which the series' arrays are laid out."""
        return self.spec.own_axes(axes).labels(self.spec.classed_by)

    @property
    def by_sex(self) -> bool:
        """Return whether the series has separate bins for each sex."""
        return self.kind.by_sex

    def group_names(self, axes: Axes) -> list[str]:
        """Return the names of the sexes or the groups that have bins of their own."""
        whole = " ".join(filter(None, (self.spec.stage, self.spec.sex))) or "both"
        return list(self.spec.groups) or (list(axes.sexes) if self.by_sex else [whole])

    def counted_in(self, axes: Axes) -> np.ndarray:
        """Return the bin in which each class is counted, or -1, as [year, class].

        One more row holds the usual coverage.
        """
        if self.spec.bins:
            labels = self.labels(axes)
            dropped = (labels < self.spec.bins[0]) & (self.spec.smaller == "dropped")
            return np.tile(np.where(dropped, -1, in_bins(labels, self.spec.bins, self.whole)), (len(axes.years) + 1, 1))
        inside = axes.within(self.spec.classes, f"{self.whole}.classes", self.by)
        return counted_in(len(axes.years), inside, bool(self.spec.plus), self.spec.data)

    def observations(self, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
        """Return the observed proportions [year, bin] and sample sizes. A year without a sample has a size of zero."""
        inside, data = self.kind.in_use(self.counted_in(axes)[:-1], self.labels(axes)), self.spec.data
        if data is None:
            return np.zeros(inside.shape), np.zeros(len(inside))
        amounts = np.nan_to_num(data["proportions"]).reshape(len(inside), -1) * inside
        total = amounts.sum(axis=1)
        size = np.where(np.isnan(data["sample_size"]), self.spec.planned_size, data["sample_size"])
        return amounts / np.where(total > 0, total, 1.0)[:, None], size * (total > 0)


def _kind(axes: Axes, where: str, keys: CompositionKeys, stream: Stream, misread: bool, sized: bool) -> Kind:
    """Check a composition's keys against the model, and return the kind of group that can score it."""
    by, conditional = ("age", True) if isinstance(keys, ConditionalKeys) else (keys.by, False)
    axes.labels(by)
    converts = bool(stream.view and by != "age" and (keys.has_own_bins(axes) or keys.unit == "weight"))
    if not isinstance(keys.likelihood, Function):
        require_choice(keys.likelihood, DISTRIBUTIONS, f"{where}.likelihood")
    distribution = DISTRIBUTIONS.get(keys.likelihood) or Distribution(keys.likelihood.require())
    faults = {
        "size data in a model by age need a `[lengths]` section. Add one": by != axes.kind
        and not (sized or stream.view),
        "ages at size need a `[lengths]` section. Add one": conditional and not stream.view,
        "a composition by weight, or with `counts_as`, needs its `bins`. Add them": not keys.bins
        and (by == "weight" or keys.counts_as),
        "`counts_as` is for sizes. Remove it": keys.counts_as and by == "age",
        "`bins` of weight, or that cut across the model's, need a `[lengths]` section. Use the model's edges": (
            keys.has_own_bins(axes) and not converts
        ),
        "data by sex need `sexes = 2` at the top of the model": (keys.by_sex or keys.sex) and axes.n_sexes == 1,
        "`sex` takes one sex, but the data have both. Choose it with `where`": keys.by_sex and keys.sex,
        "`unsexed_to` is for data by sex. Remove it": keys.unsexed_to is not None and not keys.by_sex,
        "`smaller` goes with `bins`. Give `classes` in its place": keys.smaller != "pooled" and not keys.bins,
        "`groups` stand in place of `sex`, `stage`, `by_sex` and `bins`. Remove those": keys.groups
        and (keys.sex or keys.stage or keys.by_sex or keys.bins),
        "`groups` are for the model's own classes, and there must be two or more": keys.groups
        and (by != axes.kind or conditional or len(keys.groups) < 2),
        "the `last` of each of the `groups` must be one of the classes, and takes no `classes`": any(
            g.last is not None and (g.last not in axes.labels() or keys.plus) for g in keys.groups.values()
        ),
        "`reader` is for ages. Remove it": keys.reader and by != "age",
        'ages at size are counted in numbers. Set unit = "numbers"': conditional and keys.unit != "numbers",
    }
    for fault in (fault for fault, applies in faults.items() if applies):
        raise InputError(f"{where}: {fault}.")
    key = stream.view.key if stream.view and (conditional or by != axes.kind) else None
    with_error = by == "age" and misread and keys.ageing_error and not keys.reader
    kept = None if stream.view else stream.kept
    return Kind(
        kept=kept,
        distribution=distribution,
        misread=with_error,
        sized=by != axes.kind,
        by_sex=bool(keys.by_sex),
        has_reader=bool(keys.reader),
        key=key,
        groups=tuple(keys.groups.values()),
        conversion=repr((by, keys.unit, keys.bins, keys.smaller, keys.counts_as)) if converts else "",
    )


def grouped(
    axes: Axes, sampled: Sequence[tuple[str, CompositionKeys, Stream]], taken: set[str], misread: bool, sized: bool
) -> list[list[CompositionSeries]]:
    """Name each gear's composition series, and return them in groups that are scored together.

    `misread` and `sized` say whether the model has ageing error, and sizes at age.
    """
    groups: dict[Kind, list[tuple[int, Slice | None]]] = {}
    for number, (gear, keys, stream) in enumerate(sampled):
        conditional = isinstance(keys, ConditionalKeys)
        kind = _kind(axes, f"{gear}.{'ages_at_size' if conditional else 'composition'}", keys, stream, misread, sized)
        for size_slice in keys.slices(axes) if isinstance(keys, ConditionalKeys) else [None]:
            count = int(axes.within(size_slice.sizes, f"{gear}.ages_at_size", "size").sum()) if size_slice else 0
            groups.setdefault(kind._replace(width=count if count <= 2 else len(axes.labels("size"))), []).append(
                (number, size_slice)
            )
    names: dict[int, str] = {}

    def series(number: int, size_slice: Slice | None, *place: int, kind: Kind) -> CompositionSeries:
        gear, keys, stream = sampled[number]
        usual = f"{gear}.{'' if keys.part == 'landed' else f'{keys.part}_'}"
        usual += "ages_at_size" if size_slice else f"{keys.by}s"
        usual = ".".join(filter(None, (usual, keys.sex, keys.stage)))
        whole = names[number] = names.get(number) or unique_name(taken, usual, keys)
        name, spec = (f"{whole}[{size_slice.label}]", size_slice.keys) if size_slice else (whole, keys)
        return CompositionSeries(
            name=name,
            gear=gear,
            group=place[0],
            position=place[1],
            spec=spec,
            stream=stream,
            kind=kind,
            whole=whole,
            source=keys,
            slice=size_slice,
        )

    return [
        [series(*member, group, i, kind=kind) for i, member in enumerate(members)]
        for group, (kind, members) in enumerate(groups.items())
    ]
