"""Progress bars, drawn only in a terminal or a notebook."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def _may_be_watched() -> bool:
    """Return whether a bar might be seen.

    This is false only where rich, which is slow to import, would draw nothing.
    """
    forced = any(name in os.environ for name in ("FORCE_COLOR", "TTY_COMPATIBLE"))
    return forced or "IPython" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """Show a bar on standard error, and yield a function that advances it."""
    if not _may_be_watched():
        yield lambda amount: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    columns = TextColumn(label, markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    shown = console.is_terminal or console.is_jupyter
    with Progress(*columns, console=console, transient=True, disable=not shown) as bar:
        task = bar.add_task(label, total=total)
        yield lambda amount: bar.advance(task, amount)
