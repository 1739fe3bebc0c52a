"""SS3's tags as the `[tags]` section of a model file."""

import numpy as np

from assess.errors import WARNING, listed
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile, TagData
from assess.formats.ss3.dispersal import area_name
from assess.formats.ss3.parameters import SS3Parameters
from assess.model.spec.document import Keys, Table

_USUAL = {"initial loss": -7.0, "chronic loss": -7.0, "overdispersion": 2.0, "reporting": 7.0, "decay": 0.0}
_ADDED, _MIRROR, _NEVER = 1e-6, -1000, -100.0


def _parameters(control: ControlFile, parameters: SS3Parameters, kind: str, count: int) -> list[Keys | str | float]:
    """Return the `count` parameters of one kind. A phase of -1000 copies the line before, and -1000 - k line k."""
    if not (lines := control.tag_lines.get(kind)):
        return [_USUAL[kind]] * count
    sources: list[int] = []
    for place, line in enumerate(lines):
        source = place if line.phase > _MIRROR else place - 1 if line.phase == _MIRROR else _MIRROR - line.phase - 1
        is_plain = (
            line.phase > _MIRROR
            or 0 <= source < place
            and (line.phase == _MIRROR or kind not in ("reporting", "decay"))
        )
        parameters.refuse(not is_plain, f"a {line.name} that copies a later line, or one of another kind")
        sources.append(sources[source] if is_plain and source < place else place)
    return [
        parameters.share(lines[source].name.replace(" ", "_"), lines[source])
        if sources.count(source) > 1
        else parameters.keys(lines[source])
        for source in sources
    ]


def _tables(data: DataFile, tags: TagData, names: dict[int, str]) -> tuple[Table, Table]:
    """Return the releases and the recaptures, after refusing rows that the model has no place for."""
    refuse = data.file.findings.refuse
    group, area, year, season, _, sex, age, number = tags.releases.T
    first, last = data.years[[0, -1]]
    known = {"area": (area, 1, data.areas), "year": (year, first, last), "age": (age, 0, data.oldest)}
    for what, (values, low, high) in (known | {"season": (season, 1, data.seasons)}).items():
        refuse(not np.isin(values, range(low, high + 1)).all(), f"a release of tags whose {what} the model lacks")
    areas = {f"area {area_name(int(n))}": area == n for n in np.unique(area) if data.areas > 1}
    sexes = np.where(data.sexes == 2, sex.clip(0, 2) - 1, -1)
    releases = Table("tags", group=group, year=year, season=season, number=number, age=age, sex=sexes, **areas)
    rows = tags.recaptures[(tags.recaptures[:, 1] > 0) & (tags.recaptures[:, 1] <= data.years[-1])]
    data.file.findings.note(len(rows) < len(tags.recaptures), "Recaptures outside the model's years are dropped.")
    is_release = np.equal.outer(rows[:, 0], group)
    too_early = rows[:, 1] * data.seasons + rows[:, 2] < is_release @ (year * data.seasons + season)
    refuse(too_early.any() or not is_release.any(axis=1).all(), "a recapture of tags before their release")
    refuse(not np.isin(rows[:, 3], list(names)).all(), "a recapture of tags by a survey")
    refuse(not np.isin(rows[:, 2], range(1, data.seasons + 1)).all(), "a recapture in a season that the model lacks")
    fleets = {f"fleet {name}": rows[:, 3] == n for n, name in names.items() if n in rows[:, 3]}
    return releases, Table("tags", group=rows[:, 0], year=rows[:, 1], season=rows[:, 2], number=rows[:, 4], **fleets)


def tag_keys(data: DataFile, control: ControlFile, parameters: SS3Parameters, names: dict[int, str]) -> Keys | None:
    """Return the `[tags]` section, if the model has tags. `names` are those of SS3's fleets by their numbers."""
    if (tags := data.tags) is None:
        return None
    fleets, groups = {f.number: names[f.number] for f in data.fleets if f.catches}, range(1, len(tags.releases) + 1)

    releases, recaptures = _tables(data, tags, fleets)

    def by_fleet(kind: str, otherwise: float) -> Keys:
        lines = dict(enumerate(_parameters(control, parameters, kind, len(fleets)), 1))
        return {name: lines.get(number, otherwise) for number, name in fleets.items()}

    unreported = [name for number, name in fleets.items() if number > len(fleets)]
    remark = "reports no tags, as in SS3, which needs the fishing fleets numbered before the surveys. Renumber them."
    parameters.note(unreported, f"{WARNING}{listed(unreported)} {remark}")
    return {
        "releases": releases,
        "recaptures": recaptures,
        "logits": True,
        "initial_loss": _parameters(control, parameters, "initial loss", len(groups)),
        "loss_rate": _parameters(control, parameters, "chronic loss", len(groups)),
        "overdispersion": _parameters(control, parameters, "overdispersion", len(groups)),
        "reporting": by_fleet("reporting", _NEVER),
        "reporting_trend": by_fleet("decay", 0.0),
        "mixing": tags.latency,
        "last_period": tags.last_period,
        "least_recaptures": tags.least_recaptures,
        "added": _ADDED,
        "added_to_total": _ADDED * (len(data.fleets) - len(fleets)),
        "fleet_emphasis": [parameters.emphasis(15, group) for group in groups],
        "emphasis": [parameters.emphasis(16, group) for group in groups],
    }
