"""The progress of long work, and its time left: as bars in a terminal or a notebook, and as plain lines in a log."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from datetime import timedelta
from math import ceil
from time import monotonic
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

QUIET_SECONDS = 60.0
"""Without a terminal, nothing is written for this long. Lines then come this often, and later up to ten times less."""
_LEAST_BASIS = 1.0
"""The seconds of work that must have been timed before a time left is given."""
_LOCK = threading.RLock()
_OPEN: list["Work"] = []
"""The work in hand, outermost first."""
_COMPILING: dict[object, float | None] = {}
"""When each program that is compiling should be done, if that is known."""


class Work:
    """This follows one piece of work. Call it, from any thread, with each amount that is done."""

    def __init__(self, label: str, total: float | None, unit: str) -> None:
        self.label, self.total, self.unit, self.done = label, total, unit, 0.0
        self.started = self._timed_from = monotonic()
        self._timed_amount, self._is_reported = 0.0, False
        self._due: float | None = None

    def __call__(self, amount: float) -> None:
        """Count `amount` as done."""
        with _LOCK:
            self.done += amount
            self._timed_amount += amount
            self._extrapolate()

    def extend(self, amount: float) -> None:
        """Add `amount` to the total, when more work proves necessary."""
        with _LOCK:
            self.total = (self.total or 0) + amount
            self._extrapolate()

    def report(self, done: float, total: float, seconds_left: float | None) -> None:
        """Take the amounts, and any time left, from a caller that can judge them better."""
        with _LOCK:
            self.done, self.total, self._is_reported = done, total, True
            self._due = None if seconds_left is None else monotonic() + seconds_left

    def time_afresh(self) -> None:
        """Forget the pace so far, as the time went on something other than the work."""
        with _LOCK:
            self._timed_from, self._timed_amount = monotonic(), 0.0
            if not self._is_reported:
                self._due = None

    def _extrapolate(self) -> None:
        """Expect the rest to go at the pace that has been timed, unless it is in units of unlike sizes."""
        seconds = (now := monotonic()) - self._timed_from
        if self.total and not self.unit and self._timed_amount > 0 and seconds >= _LEAST_BASIS:
            self._due = now + (self.total - self.done) * seconds / self._timed_amount

    def amount_text(self) -> str:
        """Return how much is done, as a count or a percentage; or nothing if there is no total."""
        if not self.total:
            return ""
        if self.unit:
            return f"{self.done:.0f} of {self.total:.0f} {self.unit}"
        return f"{min(int(100 * self.done / self.total), 100)}%"

    def time_left_text(self) -> str:
        """Return the time left, or that of any compiling which holds the work up; or nothing if it has no basis."""
        with _LOCK:
            dues, waiting = list(_COMPILING.values()), _OPEN[-1:] == [self] and not self._is_reported
        if dues and waiting:
            known = [due for due in dues if due is not None]
            left = _until(max(known)) if len(known) == len(dues) else ""
            return f"compiling for about {left} more" if left else "compiling"
        return f"about {left} left" if (left := _until(self._due)) else ""

    def line(self) -> str:
        """Return the label, amount, time taken and time left in one line."""
        parts = self.amount_text(), f"{_clock(monotonic() - self.started)} so far", self.time_left_text()
        return f"{self.label}: {', '.join(filter(None, parts))}"


def _clock(seconds: float) -> str:
    """Return a time as hours, minutes and seconds."""
    return str(timedelta(seconds=int(seconds)))


def _until(due: float | None) -> str:
    """Return the time until `due`, or nothing if that is unknown or has passed."""
    return _clock(ceil(seconds)) if due is not None and (seconds := due - monotonic()) > 0 else ""


@contextmanager
def progress(label: str, total: float | None = None, unit: str = "") -> Iterator[Work]:
    """Show the progress of some work on standard error, and yield a function that advances it.

    The time left follows from the pace so far, without any time spent compiling. Work that is counted in a `unit`,
    such as "steps", is taken to come in pieces of unlike sizes, and has a time left only if it reports one.
    """
    work = Work(label, total, unit)
    with _LOCK:
        is_outermost = not _OPEN
        _OPEN.append(work)
    try:
        with _display() if is_outermost else nullcontext():
            yield work
    finally:
        with _LOCK:
            _OPEN.remove(work)


@contextmanager
def compiling(seconds: float | None = None) -> Iterator[None]:
    """Tell the work in hand that a program is being compiled, which should take these `seconds`."""
    with _LOCK:
        _COMPILING[token := object()] = None if seconds is None else monotonic() + seconds
    try:
        yield
    finally:
        with _LOCK:
            del _COMPILING[token]
            for work in _OPEN:
                work.time_afresh()


def _display() -> AbstractContextManager[object]:
    """Return what shows all open work: bars if somebody may be watching, and otherwise lines."""
    if (console := _watched_console()) is None:
        return _occasional_lines()
    from rich.live import Live

    return Live(console=console, transient=True, get_renderable=_bars)


def _watched_console() -> "Console | None":
    """Return the terminal or notebook that standard error goes to. Rich is slow to import, so is asked last."""
    forced = any(name in os.environ for name in ("FORCE_COLOR", "TTY_COMPATIBLE"))
    if not (forced or "IPython" in sys.modules or (sys.stderr and sys.stderr.isatty())):
        return None
    from rich.console import Console

    console = Console(stderr=True)
    return console if console.is_jupyter or (console.is_terminal and not console.is_dumb_terminal) else None


def _bars() -> "Table":
    """Draw a row for each piece of open work: its label, bar, amount, time taken and time left."""
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 1))
    for work in list(_OPEN):
        table.add_row(
            Text(work.label),
            ProgressBar(total=work.total or None, completed=work.done, width=20),
            Text(work.amount_text(), "progress.percentage"),
            Text(_clock(monotonic() - work.started), "progress.elapsed"),
            Text(work.time_left_text(), "progress.remaining"),
        )
    return table


@contextmanager
def _occasional_lines() -> Iterator[None]:
    """Write a line about the open work now and then, once it has lasted `QUIET_SECONDS`."""
    finished, started = threading.Event(), monotonic()

    def write_lines() -> None:
        while not finished.wait(min(max((monotonic() - started) / 5, QUIET_SECONDS), 10 * QUIET_SECONDS)):
            with suppress(OSError, ValueError, AttributeError):  # the work goes on though its log is closed or absent
                sys.stderr.write(" | ".join(work.line() for work in list(_OPEN)) + "\n")
                sys.stderr.flush()

    (writer := threading.Thread(target=write_lines, daemon=True)).start()
    try:
        yield
    finally:
        finished.set()
        writer.join()
