"""Which processor this is. Machine code for one model may crash on another, even within one cluster."""

import platform
from contextlib import suppress
from itertools import takewhile
from pathlib import Path

CPU_INFO = Path("/proc/cpuinfo")
_NAMING = {"model name", "cpu part", "cpu", "uarch"}
"""The field that names the model: on x86, Arm, POWER and RISC-V."""
_LASTING = _NAMING | {
    "vendor_id", "cpu family", "model", "stepping", "flags", "features", "isa",
    "cpu implementer", "cpu architecture", "cpu variant", "cpu revision",
}  # fmt: skip
"""The fields that are the same on every core and at every moment, unlike the clock speed."""


def processor_identity() -> list[str]:
    """Return the processor's maker, model and instruction sets, or the host's name if the system lists none."""
    fields = _first_core()
    if _NAMING & fields.keys():
        return [platform.machine(), *(f"{name}: {fields[name]}" for name in sorted(_LASTING & fields.keys()))]
    return [platform.machine(), platform.processor(), platform.node()]


def _first_core() -> dict[str, str]:
    """Read the fields that /proc/cpuinfo gives for the first core. There are none if it cannot be read."""
    with suppress(OSError), CPU_INFO.open(errors="replace") as file:
        lines = (line.partition(":") for line in takewhile(str.strip, file))
        return {name.strip().lower(): value.strip() for name, _, value in lines}
    return {}
