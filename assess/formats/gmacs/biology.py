"""GMACS's weights, maturity, natural mortality and growth as the sections of a model file."""

from functools import partial

import numpy as np

from assess.formats.gmacs.control_file import SEX_WORDS, ControlFile, Mortality
from assess.formats.gmacs.data_file import DataFile
from assess.formats.gmacs.parameters import HALF_LOG_2_PI, Parameters
from assess.model.spec.document import Keys, Table, grid

_DISTRIBUTIONS = {3: "gamma", 4: "gamma_size", 8: "normal"}
_MEANS = {
    1: ("line", ("intercept", "decline", "scale")),
    4: ("power", ("coefficient", "exponent", "scale")),
    5: ("two_points", ("small", "small_after", "large", "large_after", "scale")),
}
_LOGNORMAL_INCREMENTS, _TAGS_BY_SIZE, _TAGS_BY_CLASS, _GAMMA_INCREMENTS = 1, 2, 3, 4
_ADDED_TO_TAGS = 1e-5


class Biology:
    """A translator of the biology of the crab. GMACS has males first, and the model females."""

    def __init__(self, data: DataFile, control: ControlFile, parameters: Parameters) -> None:
        self._data, self._control, self._parameters, self._refuse = data, control, parameters, parameters.refuse
        self._n_years = len(parameters.years)
        of_catch = [row for rows, of in zip(data.size_tables, control.size_options) if of.is_of_catch for row in rows]
        after_deaths = {row.year for row in of_catch} | {row.year for row in data.indices if row.time > 0}
        self._m_holds = data.years[-1] + 1 not in after_deaths
        """Whether a block of M that ends with the catch holds on. It does unless a last survey would see that."""

    def _by_sex(self, tables: list[np.ndarray], rest: float = 0.0) -> Table:
        """Return the grid of each sex's table [year, class], where a sex's further classes have the value `rest`."""
        count = self._data.n_classes
        whole = [np.pad(t[: self._n_years], ((0, 0), (0, count - t.shape[1])), constant_values=rest) for t in tables]
        return grid(np.stack(np.broadcast_arrays(*whole[::-1]), axis=1))

    def keys(self) -> Keys:
        """Return the `[biology]` section. Each season is as long as any other, and has its own share of M."""
        data, control = self._data, self._control
        weight = self._by_sex(list(control.weights[:, :, 0].swapaxes(0, 1)))
        is_by_size = data.maturities == 1 or control.is_functional
        shares = data.m_shares[np.arange(self._n_years).clip(max=len(data.m_shares) - 1)]
        self._refuse(shares.min() < 0, "a negative share of M in a season")
        keys = {
            "natural_mortality": 1.0,
            "mortality_parts": [part for number in range(len(control.mortality)) for part in self._mortality(number)],
            "mortality_shares": [grid(share[:, None, None]) for share in shares.T] if data.seasons > 1 else [],
            "weight": weight,
            "maturity": self._by_sex(list(control.mature[:, None])) if is_by_size else None,
            "spawning_time": (data.mating_season - 1) / data.seasons,
            "spawners": "male",
        }
        if control.male_weight == 1:
            return keys
        of_sexes = np.array([1 - control.male_weight, control.male_weight])[None, -data.sexes :, None]
        return keys | {"spawners": "both", "fecundity": grid(weight["values"] * of_sexes)}

    def _mortality(self, number: int) -> list[Keys]:
        """Return the parts of M for the sex and maturity state at this position: one for each range of sizes.

        An M that is relative to another has that one's base as a further part, with its blocks if it follows them.
        """
        data, groups = self._data, self._control.mortality
        name, source = self._name(number), number
        while groups[source].mirror:
            source = groups[source].mirror - 1
        own, labels = groups[source], data.edges[:-1].tolist()
        fish = {"sex": SEX_WORDS[number // data.maturities] if data.sexes == 2 else None}
        fish["stage"] = ("mature", "immature")[number % 2] if data.maturities == 2 else None
        firsts = [0, *(first - 1 for first in own.break_classes), data.n_classes]
        self._refuse(np.any(np.diff(firsts) <= 0), "breaks in M that are out of order, or at the first class")
        self._refuse(own.relative_to and own.break_classes, "breaks by size in an M that is relative to another")
        parts = [
            fish
            | {"name": name + f"_from_{labels[a]:g}" * bool(i), "classes": [labels[a], labels[b - 1]]}
            | {"value": self._with_blocks(self._base(source, i), source, bool(own.relative_to))}
            for i, (a, b) in enumerate(zip(firsts, firsts[1:]))
        ]
        return parts + ([fish | {"name": f"{name}_base", "value": self._other_base(source)}] if own.relative_to else [])

    def first_m(self) -> str:
        """Return the name of the first parameter of M, which is that of the mature males."""
        return self._base(0)

    def _name(self, number: int) -> str:
        """Return the name of the sex and maturity state at this position, such as mature_males."""
        state = ("mature_", "immature_")[number % 2] * (self._data.maturities - 1)
        return f"{state}{SEX_WORDS[number // self._data.maturities]}s"

    def _base(self, number: int, line: int = 0) -> str:
        """Return the shared name of a group's M, or of its ratio to another's; or of the M from one of its breaks."""
        group = self._control.mortality[number]
        name = f"{'m_ratio' if group.relative_to else 'm'}.{self._name(number)}" + f".break_{line}" * bool(line)
        return self._parameters.share(name, self._parameters.keys(group.lines[line], is_log=bool(group.relative_to)))

    def _blocks(self, number: int) -> list[Keys]:
        """Return the variation of a group's M in its blocks of years, whose values are shared."""
        group, parameters = self._control.mortality[number], self._parameters
        blocks = zip(
            self._control.groups[group.group - 1] if group.group else [], group.lines[1 + len(group.break_classes) :]
        )
        name = f"m.{self._name(number)}.{'log_change' if group.multiplies else 'block'}"
        names = [
            parameters.share(f"{name}_{first}", parameters.keys(line))
            if first <= min(last, parameters.years[-1])
            else ""
            for (first, last), line in blocks
        ]
        return parameters.periods(group.group, names, "multiplies" if group.multiplies else "replaces", self._m_holds)

    def _with_blocks(self, base: str, number: int, is_ratio: bool) -> Keys:
        """Return the keys of a shared `base` with a group's own blocks. A group that follows another has none."""
        follows = is_ratio and self._control.mortality[number].follows
        return {"shared": base, "varies": (not follows and self._blocks(number)) or None}

    def _other_base(self, number: int) -> Keys:
        """Return the keys of the M that a group's is relative to. A block that replaces the group's makes this 1."""
        group, groups = self._control.mortality[number], self._control.mortality
        other: Mortality = groups[group.relative_to - 1]
        self._refuse(other.mirror or other.relative_to, "an M that is relative to a mirrored or a relative one")
        if other.mirror or other.relative_to:
            return {"start": 1.0, "fixed": True}
        base = self._base(group.relative_to - 1)
        if not group.follows:
            ones = [1.0] * len(group.lines)
            return {
                "shared": base,
                "varies": self._parameters.periods(group.group * (not group.multiplies), ones, holds=self._m_holds)
                or None,
            }
        self._refuse(other.break_classes or group.group, "an M that follows another, with breaks by size or own blocks")
        return self._with_blocks(base, group.relative_to - 1, is_ratio=False)

    def stages(self) -> Keys | None:
        """Return the `[stages]` section, if there are two shell conditions or two maturity states."""
        control = self._control
        if self._data.maturities == 1:
            return {"by": "shell"} if self._data.shells == 2 else None
        return {
            "by": "maturity",
            "terminal_moult": bool(control.terminal_moult),
            "maturing": self._by_sex([table.clip(max=1) for table in control.maturing]),
            "immature_weight": self._by_sex(list(control.weights[:, :, 1].swapaxes(0, 1))),
        }

    def growth(self, gear_names: list[str]) -> Keys:
        """Return the `[growth]` section. `gear_names` are those of the gears that hold each fleet's selectivity."""
        by_sex = {word: self._moults(sex) for sex, word in enumerate(SEX_WORDS[: self._data.sexes])}
        keys = by_sex if len(by_sex) == 2 else by_sex["male"]
        return keys | {"season": self._data.growth_season} | self._growth_data(gear_names)

    def _moults(self, sex: int) -> Keys:
        """Return the keys of one sex's growth and moulting."""
        control, count = self._control, self._data.classes_in_use[sex]
        keys: Keys = {"largest": float(self._data.edges[count - 1])} if count < self._data.n_classes else {}
        growth = control.growth[sex]
        self._refuse(growth.matrix == 2 and growth.moult != 1, "growth matrix 2 with a chance of moulting of its own")
        if (tables := control.matrices[sex]) is None:
            keys["increment"] = self._increment(sex)
        else:
            keys["matrix"] = self._matrices(tables[: self._n_years].swapaxes(1, 2))
        if (moulting := control.moulting[sex]) is not None:
            return keys | {"moult": {"values": self._by_sex([moulting.clip(max=1)])}}
        lines = zip(("midpoint", "cv"), control.moult_lines[sex])
        logistic = {name: self._parameters.varying(line, holds=True) for name, line in lines}
        return keys | ({"moult": logistic} if logistic else {})

    def _matrices(self, by_year: np.ndarray) -> list[Keys]:
        """Return the keys of each different matrix in `by_year` [year, from, to], with the years it begins to hold."""
        distinct, holding = np.unique(by_year, axis=0, return_inverse=True)
        begins, holding = np.append(True, np.diff(holding.ravel()) != 0), holding.ravel()
        return [
            {"rows": rows.clip(max=1).tolist(), "from": self._parameters.years[begins & (holding == i)].tolist()}
            for i, rows in enumerate(distinct)
        ]

    def _increment(self, sex: int) -> Keys:
        """Return the keys of one sex's increment. The power's coefficient and its scale are logarithms in GMACS."""
        growth, lines = self._control.growth[sex], self._control.increment_lines[sex]
        varying = partial(self._parameters.varying, holds=True)
        self._refuse(not lines, f"growth matrix {growth.matrix} without an increment")
        keys = {"distribution": _DISTRIBUTIONS.get(growth.matrix)}
        if growth.increment not in _MEANS:
            *values, scale = [*map(varying, lines)] or [Keys()]
            return keys | {"form": "by_class", "values": values, "scale": scale}
        form, names = _MEANS[growth.increment]
        given = {name: varying(line, form == "power" and name != "exponent") for name, line in zip(names, lines)}
        return keys | {"form": form, **given}

    def _growth_data(self, gear_names: list[str]) -> Keys:
        """Return the keys of any measured increments or tags."""
        data, control, kind = self._data, self._control, self._data.growth_data_type
        if not (kind and len(data.growth_data)):
            return {}
        lines = [line for lines in (*control.increment_lines, *control.moult_lines) for line in lines]
        in_first_year = any(control.block_by_year(line.group)[0] for line in lines)
        has_periods = any(growth.matrix < 3 and growth.matrix_group for growth in control.growth)
        self._refuse(in_first_year or has_periods, "growth data where a block of growth holds in the first year")
        self._refuse(not np.isin(data.growth_data[:, 1], range(1, data.sexes + 1)).all(), "growth data of no known sex")
        return self._tags(gear_names) if kind in (_TAGS_BY_SIZE, _TAGS_BY_CLASS) else self._increments()

    def _sexes(self) -> Keys:
        """Return the column of the growth data's sexes, if the model has two."""
        return {"sex": 2 - self._data.growth_data[:, 1]} if self._data.sexes == 2 else {}

    def _increments(self) -> Keys:
        """Return the keys of the increments. GMACS takes the CV of a lognormal one as the SD of its logarithm."""
        (size, _, increment, cv), kind = self._data.growth_data.T, self._data.growth_data_type
        self._refuse(increment.min() <= 0, "a measured increment that is not positive")
        columns = {"size": size, "increment": increment, **self._sexes()}
        if kind == _GAMMA_INCREMENTS:
            self._refuse(
                any(g.matrix != 3 for g in self._control.growth), "gamma increments as data without growth matrix 3"
            )
            return {"increments": Table("records", **columns)}
        self._refuse(any(g.increment != 1 for g in self._control.growth), "lognormal increments without a linear mean")
        self._refuse(cv.min() <= 0, "a measured increment with no CV")
        self._parameters.constants["increments"] += len(size) * HALF_LOG_2_PI
        return {"increments": Table("records", log_sd=cv, **columns)}

    def _tags(self, gear_names: list[str]) -> Keys:
        """Return the keys of the tags, which one fleet must have recaptured."""
        data, edges = self._data, self._data.edges
        release, _, recapture, liberty, period, fleet, year, count = data.growth_data.T
        if data.growth_data_type == _TAGS_BY_SIZE:
            release, recapture = (np.searchsorted(edges[:-1], sizes, "right") for sizes in (release, recapture))
        is_known = np.isin([release, recapture], range(1, data.n_classes + 1)).all() and 1 <= fleet[0] <= len(
            data.fleets
        )
        self._refuse(not is_known or liberty.min() < 1, "tags whose classes, fleet or years at liberty are impossible")
        self._refuse(np.any(period != 1), "tags of a later period of growth")
        self._refuse(np.any(fleet != fleet[0]), "tags that several fleets recaptured")
        if not is_known:
            return {}
        columns = {"release": edges[release.astype(int) - 1], "recapture": edges[recapture.astype(int) - 1]}
        table = Table("records", **columns, years_at_liberty=liberty, recapture_year=year, count=count, **self._sexes())
        keys = {"tags": table, "recaptured_by": gear_names[int(fleet[0]) - 1]}
        return keys | {"added": _ADDED_TO_TAGS, "emphasis": self._control.tag_emphasis}
