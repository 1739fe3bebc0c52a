"""What every command does around its work: check the output folder, save, print and choose the exit status."""

import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from assess.results.base import Result

R = TypeVar("R", bound="Result")

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def _for_reading(message: str) -> str:
    """Return an error's message in lines that fit the terminal. For a log or a program it stays on one."""
    if not sys.stderr.isatty():
        return message
    width = shutil.get_terminal_size().columns
    return textwrap.fill(message, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)


@contextmanager
def guarded(resume: str = "Nothing was written. Run the same command to start again.") -> Iterator[None]:
    """Turn bad input into a message, and Ctrl-C into a prompt stop."""
    try:
        from assess.errors import InputError

        try:
            yield
        except InputError as error:
            print(_for_reading(f"error: {error}"), file=sys.stderr)
            raise SystemExit(BAD_INPUT) from None
    except KeyboardInterrupt:
        print(f"\nStopped. {resume}", file=sys.stderr, flush=True)
        sys.stdout.flush()
        # An ordinary exit would wait for the threads that are inside compiled code.
        os._exit(INTERRUPTED)


def say(text: str, indent: int = 0) -> None:
    """Print a sentence in lines that fit the terminal. All but the first have this `indent`."""
    from assess.results.overview import terminal_width, wrapped

    print(wrapped(text, terminal_width(), " " * indent))


def deliver(kind: type[R], compute: Callable[[], R], out: Path, no_report: bool, quietly: bool = False) -> R:
    """Compute a result of class `kind`, save it and print it. A result that has not converged ends the command.

    Where it was saved is said, unless that is to be done `quietly`.
    """
    kind._check_folder(out, not no_report)
    result = compute()
    result.save(out, report=not no_report)
    print(result)
    if not (quietly and result.converged):
        print()
        say(f"Written to {out}" + ("" if no_report else f". Open {out / 'report.html'}"))
    if not result.converged:
        raise SystemExit(NOT_CONVERGED)
    return result
