"""Groups of tagged fish laid out on a model's arrays: where they start, their course in time, and their recaptures."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from assess.backend.arrays import Floats
from assess.dynamics.partition import Label
from assess.errors import require_choice
from assess.model.divisions.divisions import Divisions
from assess.model.divisions.tag_keys import names_in
from assess.model.fishery.fleets import FleetKeys
from assess.model.spec.axes import Axes
from assess.model.spec.document import Table


def fisheries(fleets: Mapping[str, FleetKeys]) -> list[str]:
    """Name the fleets as the recaptures do: the seasons of one fleet together."""
    return list(dict.fromkeys(fleet.part_of or name for name, fleet in fleets.items()))


class Course(NamedTuple):
    """Where each group of tags is in the model's arrays in each period since its release. Each is [tags, period]."""

    year: Floats
    season: Floats
    age: Floats
    moving_age: Floats
    """The class by which it moves as the period ends."""
    within: Floats
    """1 up to the last year in which recaptures are recorded."""

    @classmethod
    def of(
        cls, axes: Axes, seasons: int, releases: Table, moves_before_ageing: bool, last_year: int, years: int | None
    ) -> Self:
        """Follow each release for so many `years`, or with None up to the `last_year` of recaptures."""
        first = ((releases["year"] - axes.years[0]) * seasons + releases["season"] - 1).astype(int)
        periods = years * seasons if years else max((last_year + 1 - axes.years[0]) * seasons - first.min(), 1)
        year, season = np.divmod(first[:, None] + np.arange(periods)[None], seasons)
        age = (releases["age"] - axes.labels()[0]).astype(int)[:, None] + year - year[:, :1]
        aged, oldest = age + ((season == seasons - 1) & (not moves_before_ageing)), axes.n_classes - 1
        return cls(
            year=year.clip(max=len(axes.years) - 1),
            season=season,
            age=age.clip(max=oldest),
            moving_age=aged.clip(max=oldest),
            within=year + axes.years[0] <= last_year,
        )


def released_among(divisions: Divisions, releases: Table) -> np.ndarray:
    """Return the number of each release, as [tags, group], in the groups of fish that it may belong to.

    Those are of its sex, its area and its population. Any of the three that it does not give stands for all.
    """
    partition, sex = divisions.partition, releases["sex"][:, None]
    among = (sex < 0) | (sex == np.array(partition.labels("sex"))[None])
    kinds: dict[Label, str] = {"area": "area", "origin": "population"}
    for label, kind in kinds.items():
        position = np.full((len(sex), 1), -1)
        for name, column in names_in(releases, kind).items():
            position[releases[column] > 0] = getattr(divisions, kind)(name, "tags.releases")
        among = among & ((position < 0) | (position == np.array(partition.labels(label))[None]))
    return among * releases["number"][:, None]


def recaptures_by_period(
    axes: Axes, seasons: int, releases: Table, rows: Table, periods: int, names: list[str]
) -> np.ndarray:
    """Count the recaptures of these `rows` by group of tags, period since release and fishery."""
    tags = np.equal.outer(rows["group"], releases["group"]).argmax(axis=1)
    period = (rows["year"] - releases["year"][tags]) * seasons + rows["season"] - releases["season"][tags]
    observed, inside = np.zeros((len(releases["group"]), periods, len(names))), rows["year"] <= axes.years[-1]
    for name, column in names_in(rows, "fleet").items():
        require_choice(name, names, "tags.recaptures: fleet")
        counts = (rows["number"] * rows[column])[inside]
        np.add.at(observed[..., names.index(name)], (tags[inside], period[inside].astype(int)), counts)
    return observed
