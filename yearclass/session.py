"""What every command does around its work: check the output folder, save, print and choose the exit status."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from assess.results.base import Result

R = TypeVar("R", bound="Result")

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


@contextmanager
def guarded(resume: str = "Nothing was written. Run the same command to start again.") -> Iterator[None]:
    """Turn bad input into a message, and Ctrl-C into a prompt stop."""
    try:
        from assess.errors import InputError

        try:
            yield
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            raise SystemExit(BAD_INPUT) from None
    except KeyboardInterrupt:
        print(f"\nStopped. {resume}", file=sys.stderr, flush=True)
        sys.stdout.flush()
        # An ordinary exit would wait for the threads that are inside compiled code.
        os._exit(INTERRUPTED)


def deliver(kind: type[R], compute: Callable[[], R], out: Path, no_report: bool) -> R:
    """Compute a result of class `kind`, save it and print it. A result that has not converged ends the command."""
    kind._check_folder(out, not no_report)
    result = compute()
    result.save(out, report=not no_report)
    print(result)
    print(f"\nWritten to {out}" + ("" if no_report else f". Open {out / 'report.html'}"))
    if not result.converged:
        raise SystemExit(NOT_CONVERGED)
    return result
