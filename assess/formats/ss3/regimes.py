"""SS3's recruitment regime, and its curve's changes in time, of which some act on the first year's equilibrium."""

from dataclasses import replace

from assess.errors import WARNING
from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.lines import Line
from assess.formats.ss3.parameters import LOG, SS3Parameters
from assess.formats.ss3.rows import has_earlier_value
from assess.model.spec.document import Keys

_ADDS, _REPLACES = 1, 2
_SURVIVORSHIP = 7
_LASTING_REGIME = (
    f"{WARNING}Reference points and forecasts keep the last year's regime of recruitment, whereas SS3's benchmarks "
    "have none. To choose other years, set reference_points.biology_years."
)


class Regimes:
    """A translator of the regime, and of the blocks that cover the year before the first."""

    def __init__(self, data: DataFile, control: ControlFile, parameters: SS3Parameters) -> None:
        self._data, self._control, self._parameters, self._first = data, control, parameters, int(data.years[0])
        self._regime, self._r0 = control.recruitment["regime"], control.recruitment["ln R0"]
        self.recruitment, self.initial = Keys(), Keys()
        """What the model file's sections of those names gain."""
        self.is_penalised = False
        """Whether SS3's penalty on the regime of the first equilibrium counts."""
        if not parameters.is_just(self._regime, 0.0):
            self._add_regime()
        for line in (line for line in control.recruitment_lines if line.varies and line is not self._regime):
            self._add_changing_curve(line)

    def _blocks(self, line: Line) -> list[tuple[range, Line]]:
        """Return each of a line's blocks with its years."""
        design, end = self._control.designs[line.design - 1].tolist() if line.design > 0 else [], self._data.years[-1]
        return [
            (range(first, (end if last < 0 else last) + 1), block) for (first, last), block in zip(design, line.blocks)
        ]

    def _block_in(self, line: Line, year: int) -> Line | None:
        """Return the block that holds a year, if any does."""
        return next((block for years, block in reversed(self._blocks(line)) if year in years), None)

    def _add_regime(self) -> None:
        """Add the regime of the model's years; and if it varies, that of the year before to the first equilibrium."""
        line, parameters, earlier = self._regime, self._parameters, self._block_in(self._regime, self._first - 1)
        parameters.refuse(self._control.curve == _SURVIVORSHIP, "a regime with recruitment option 7")
        parameters.refuse(self._control.deviations.kind > 2, "a regime with recruitment deviation type 3 or 4")
        moves_earlier = line.deviation_link and line.deviation_first < self._first
        moves_earlier = moves_earlier or (
            line.slope is not None and has_earlier_value(self._data, line.environment % 100)
        )
        parameters.refuse(moves_earlier, "a regime whose deviations or environment begin before the first year")
        is_plain = parameters.is_just(steady := replace(line, environment=0, deviation_link=0, design=0), 0.0)
        if is_plain and line.block_form == _ADDS:
            line.block_form = _REPLACES
        parameters.refuse(earlier and line.block_form != _REPLACES, "this form of block in the first year's regime")
        parameters.refuse(
            line.varies and not is_plain and parameters.is_free(steady) and not earlier,
            "an estimated regime that also varies",
        )
        if earlier is not None and self._block_in(line, self._first) is earlier:
            self.initial = {"recruitment": parameters.share("first_regime", earlier, LOG)}
        elif earlier is not None or (line.varies and not is_plain):
            self.initial = {"recruitment": parameters.keys(earlier or steady, LOG)}
        keys = parameters.keys(line, LOG)
        self.recruitment = {} if is_plain and "varies" not in keys else {"regime": keys}
        last_year = int(self._data.years[-1])
        lasts = not is_plain or self._block_in(line, last_year) or line.slope or line.deviation_last >= last_year
        parameters.note(self.recruitment and lasts, _LASTING_REGIME)
        weight = parameters.emphasis(18)
        parameters.refuse(self.initial and weight not in (0, 1), "a lambda for the regime other than 0 or 1")
        self.is_penalised = bool(self.initial and weight)
        parameters.refuse(self.is_penalised and self._data.step < 1, "a penalised regime with seasons as years")

    def _add_changing_curve(self, line: Line) -> None:
        """Take a parameter of the curve that varies. A block of ln R0 before the first year shifts the start."""
        refuse, biology = self._parameters.refuse, self._control.biology_lines
        refuse(line.slope or line.deviation_link or line.design < 0, f"a {line.name} that varies, other than in blocks")
        refuse(
            self._control.empirical or any(other.varies for other in biology if "catch" not in other.name),
            f"blocks in {line.name} together with biology that varies",
        )
        earlier, first = self._block_in(line, self._first - 1), self._block_in(line, self._first)
        if earlier is first or not (line is self._r0 or self._control.steep_start):
            return
        shifts_start = line is self._r0 and first is None and line.block_form == _ADDS and not self.initial
        refuse(
            not shifts_start or self._control.steep_start, f"a block of {line.name} that starts or ends with the model"
        )
        if shifts_start and earlier is not None:
            self.initial = {"recruitment": self._parameters.keys(earlier, LOG)}

    @property
    def act_in_the_years(self) -> bool:
        """Return whether the curve or the regime differs from the unfished stock's in any of the model's years."""
        blocks = [years for line in self._control.recruitment_lines for years, _ in self._blocks(line)]
        return bool(self.recruitment) or any(years.stop > self._first for years in blocks)
