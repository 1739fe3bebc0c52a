"""Compiling a command's programs on all cores, and saying how far that has got."""

import threading
from collections.abc import Callable, Iterator, Sequence

from assess.backend.programs import Program
from assess.backend.runtime import cores, on_all_cores

Report = Callable[[int, int, float | None], None]
"""This is told the programs that are done, their total, and the seconds left if there is a basis for those."""


def compile_all(tracers: Sequence[Callable[[], Program]], report: Report) -> None:
    """Compile each program while the next is traced. The total falls whenever two prove to be the same."""
    untraced, lock = len(tracers), threading.Lock()
    is_done: dict[Program, bool] = {}

    def note(program: Program, done: bool) -> None:
        with lock:
            is_done[program] = done or is_done.get(program, False)
            report(sum(is_done.values()), len(is_done) + untraced, None if untraced else _seconds_left(list(is_done)))

    def distinct() -> Iterator[Program]:
        nonlocal untraced
        for trace in tracers:
            program = trace()
            is_new, untraced = program not in is_done, untraced - 1
            note(program, False)
            if is_new:
                yield program

    def compile_one(program: Program) -> None:
        program.compile()
        note(program, True)

    report(0, untraced, None)
    on_all_cores(compile_one, distinct())


def _seconds_left(programs: list[Program]) -> float | None:
    """Return about how long all cores need to finish these programs, or None if that is unknown for any."""
    known = [seconds for program in programs if (seconds := program.seconds_left()) is not None]
    return max(*known, sum(known) / cores()) if len(known) == len(programs) else None
