"""The error for bad input, and help with the wording of messages."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

WARNING = "Warning: "
"""How a note on the input begins if it may well point to a mistake. A fit lists such notes among its checks."""


class InputError(ValueError):
    """A file or argument cannot be used. The message names the place and the remedy."""


def suggest(name: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the nearest of `choices` to `name`, or else lists them."""
    options = [str(choice) for choice in choices]
    close = get_close_matches(str(name).lower(), options, n=1) or get_close_matches(str(name), options, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    if not options:
        return "None is defined."
    return "Choose from: " + ", ".join(options[:30]) + (", ..." if len(options) > 30 else ".")


def require_choice(name: object, choices: Iterable[object], what: str) -> None:
    """Raise an `InputError` with a suggestion unless `name` is one of `choices`."""
    options = list(choices)
    if name not in options:
        raise InputError(f"{what}: '{name}' is not known. {suggest(name, options)}")


def listed(names: Iterable[str], most: int = 6, between: str = ", ") -> str:
    """Join names for a sentence, and cut the list short after `most` of them."""
    names = list(names)
    return between.join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def spans(numbers: Iterable[int]) -> str:
    """Write years or row numbers for a sentence, with runs shortened, as in `3, 5 to 9`."""
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and number == runs[-1][-1] + 1:
            runs[-1][1:] = [number]
        else:
            runs.append([number])
    return listed((" to ".join(map(str, run)) for run in runs), 12)


@contextmanager
def located(where: object) -> Iterator[None]:
    """Put `where` in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from error.__cause__
