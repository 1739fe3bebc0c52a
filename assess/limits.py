"""Limits on input size, checked before memory is taken."""

from numbers import Integral

from assess.errors import InputError

LIMITS = {
    "years": 1_000,
    "classes": 500,
    "fleets and surveys": 200,
    "groups of fish": 200,
    "estimated parameters": 10_000,
    "random effects without a band": 2_500,
    "predictions times parameters": 500_000_000,
    "bytes in a table": 200_000_000,
    "bytes in a model or study file": 5_000_000,
    "bytes in an ASAP or Lowestoft file": 10_000_000,
    "bytes in a SAM configuration": 1_000_000,
    "bytes in an SS3 data or weights file": 40_000_000,
    "bytes in another SS3 file": 5_000_000,
    "bytes in a GMACS file": 5_000_000,
    "bytes in a file of your own functions": 5_000_000,
    "cells in a table": 30_000_000,
    "mixed-model levels outside the largest term": 12_000,
    "projection years": 5_000,
    "replicates": 10_000_000,
    "populations": 100,
    "scenarios or procedures": 100_000,
    "stored metric values": 500_000_000,
    "stored posterior values": 500_000_000,
}


def check_limit(what: str, count: float, where: str) -> None:
    """Refuse a `count` of `what` that is above the limit."""
    if count > LIMITS[what]:
        shown = f"{count:,.0f}" if count < 1e18 else "a huge number of"
        raise InputError(
            f"{where}: {shown} {what} is above the limit of {LIMITS[what]:,}. "
            "Check for a typing mistake, or split the work."
        )


def check_whole(name: str, value: object, least: int = 0, most: int = 2**63 - 1) -> None:
    """Refuse an argument, such as a seed or a count of draws, that is no whole number in this range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        shown = repr(value)[:40] if not isinstance(value, int) or abs(value) < 10**40 else "a huge number"
        raise InputError(f"{name}: give a whole number from {least} to {most:,}, not {shown}.")
