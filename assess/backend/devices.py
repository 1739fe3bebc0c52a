"""What this process computes on, and how much of the work fits there at once."""

import jax

MEMORY_SHARE = 0.25
"""The share of an accelerator's memory that one wide call may plan to use."""
_USUAL_MEMORY = 4e9


def accelerator_memory() -> float | None:
    """Return the bytes that JAX may use on this process's smallest GPU, or None if it computes on the CPU."""
    if jax.default_backend() == "cpu":
        return None
    return min((device.memory_stats() or {}).get("bytes_limit", _USUAL_MEMORY) for device in jax.local_devices())


def on_accelerator() -> bool:
    """Return whether this process computes on a GPU or another accelerator."""
    return accelerator_memory() is not None


def lanes_that_fit(bytes_each: float, most: int) -> int:
    """Return how many cases of this size an accelerator can run side by side, from 1 to `most`."""
    memory = accelerator_memory() or _USUAL_MEMORY
    return max(min(int(MEMORY_SHARE * memory / max(bytes_each, 1)), most), 1)
