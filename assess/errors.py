"""The error for bad input, and help with misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or argument cannot be used. The message names the place and the remedy."""


def suggest(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them."""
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
