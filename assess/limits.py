"""Limits on input size, checked before memory is taken."""

from assess.errors import InputError

LIMITS = {
    "years": 1_000,
    "classes": 500,
    "fleets and surveys": 200,
    "estimated parameters": 10_000,
    "random effects without a band": 2_500,
    "predictions times parameters": 500_000_000,
    "bytes in a file": 200_000_000,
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
        raise InputError(
            f"{where}: {count:,.0f} {what} is above the limit of {LIMITS[what]:,}. "
            "Check for a typing mistake, or split the work."
        )
