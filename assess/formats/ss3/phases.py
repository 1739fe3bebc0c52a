"""SS3's phases: which parameters it estimates, in what order, and which lambdas hold when it ends."""

from assess.formats.ss3.control_file import ControlFile
from assess.formats.ss3.data_file import DataFile
from assess.formats.ss3.lines import Line
from assess.formats.ss3.run_files import ForecastFile, Starter

DEPLETION = 34
"""The units of an index of SSB over its unfished value."""
_MOST_STAGES = 10
_SCORED = (1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 15, 16, 18)
"""The components that a translated model can have."""
_BY_FLEET = range(1, 10)
_OFF_BESIDE_DEPLETION = (1, 2, 3, 4, 5, 6, 7, 9, 10, 17)
"""The components whose lambda is 0 in the first phase, if a depletion index has that phase to itself."""


class Phases:
    """The phases of an SS3 run, as the stages of a fit and the lambdas that hold at its end.

    A phase of 0 or more is estimated, unless it is beyond the starter's last.
    With a last phase of 0 nothing is estimated, but the parameters keep their part in the objective.
    """

    def __init__(
        self, starter: Starter, data: DataFile, control: ControlFile, forecast: ForecastFile, lines: list[Line]
    ) -> None:
        self._control, self._last, recdevs = control, starter.last_phase, control.deviations
        self._leading = [
            fleet
            for fleet, options in control.catchability.items()
            if data.index_codes[fleet][0] == DEPLETION and options.information == 0
        ]
        self.has_late_deviations = bool(recdevs.kind and forecast.years)
        phased = [line for line in lines if not (self._leading and line is control.recruitment["ln R0"])]
        used = [line.phase for line in phased] + [line.deviation_phase for line in lines if line.deviation_link]
        used += [phase for _, phase in control.f_starts.values()]
        used += [row.phase for row in control.by_year_and_class]
        if recdevs.kind:
            used.append(recdevs.phase)
        if recdevs.kind and recdevs.early:
            used.append(recdevs.early_phase)
        if self.has_late_deviations and recdevs.late_phase > 0:
            used.append(recdevs.late_phase)
        self._used = sorted({self._as_run(phase) for phase in used if self.is_on(phase)} | {1})
        ends_with_late = self.has_late_deviations and recdevs.late_phase == 0
        self._final = self._used[-1] + ends_with_late if self._last > 0 else 1
        control.file.findings.refuse(any(control.lambdas[:, 3] < 0), "a negative lambda")
        self._note_idle_lambdas()

    @property
    def frees_r0_first(self) -> bool:
        """Return whether a depletion index makes SS3 estimate R0 before all else, whatever its line says."""
        return bool(self._leading)

    def _as_run(self, phase: int) -> int:
        """Return the phase in which SS3 really frees a parameter of this stated `phase`.

        A depletion index with link information 0 gives R0 the first phase, and moves the others one later.
        """
        return max(phase + bool(self._leading), 1) if phase >= 0 else phase

    def is_on(self, phase: int) -> bool:
        """Return whether a parameter of this phase is estimated."""
        return phase >= 0 and not 0 < self._last < self._as_run(phase)

    @property
    def last_stage(self) -> int:
        """Return the last stage of the fit. There is one for each phase in use, up to `_MOST_STAGES`."""
        return min(len(self._used), _MOST_STAGES)

    def stage(self, phase: int) -> int:
        """Return the stage of the fit in which a parameter of this phase is freed."""
        if self._as_run(phase) not in self._used:
            return self.last_stage
        return min(self._used.index(self._as_run(phase)) + 1, _MOST_STAGES)

    @property
    def _lambda_phase(self) -> int:
        """Return the phase whose lambdas are in force when SS3 ends."""
        return min(self._final, max(self._control.last_lambda_phase, 2 if self._leading else 0))

    def emphasis(self, component: int, fleet: int | None = None, method: int | None = None) -> float:
        """Return a likelihood component's lambda in the last phase.

        Rows act in the file's order, from their phase on. Generalised sizes have one for each `method`.
        """
        rows = self._control.lambdas
        matching = rows[(rows[:, 0] == component) & (rows[:, 2] <= self._lambda_phase)]
        matching = matching if fleet is None else matching[matching[:, 1] == fleet]
        matching = matching if method is None else matching[matching[:, 4] == method]
        if len(matching):
            return float(matching[-1, 3])
        is_leading = component == 1 and fleet in self._leading
        waits = self._leading and self._lambda_phase == 1 and component in _OFF_BESIDE_DEPLETION and not is_leading
        return 0.0 if waits else 1.0

    def _note_idle_lambdas(self) -> None:
        """Note each lambda that has no effect, because its phase is never reached or its fleet does not exist."""
        note = self._control.file.findings.note
        for component, fleet, phase, _, _ in self._control.lambdas.astype(int).tolist():
            row = f"The lambda of component {component} for fleet {fleet} in phase {phase} has no effect"
            note(phase > self._lambda_phase, f"{row}, since SS3 ends with those of phase {self._lambda_phase}.")
            note(component in _BY_FLEET and not 0 < fleet <= len(self._control.size), f"{row}: there is no such fleet.")
            note(component not in _SCORED, f"{row}: the model has no such component.")
        alone = "Only R0 is estimated, so only the depletion index and the catch count, as in SS3's first phase."
        note(self._leading and self._lambda_phase == 1, alone)
