"""The one option of XLA that can only be set for a whole process.

XLA ends the process if it meets a flag that it does not know. So with a version that has not been tried, the flag is
first given to a process of its own, and the answer is remembered.
"""

import hashlib
import os
import subprocess
import sys
from importlib.metadata import version

from assess.backend.compile_cache import CheckedCache

LOOP_FLAG = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=5000000"
"""XLA compiles a loop that touches fewer bytes than this into one kernel. Its default of 1 kB leaves the loops over
years and over steps to an interpreter, which doubles the cost of a gradient."""
_KNOWN_TO_WORK = {"0.10.2": "--xla_backend_extra_options"}
"""The flag that needs no trial, for each version of jaxlib."""
_TRIAL = "import jax; jax.jit(lambda x: x + 1)(1.0)"


def add_loop_flag(cache: CheckedCache | None, flag: str = LOOP_FLAG) -> None:
    """Add the flag to `XLA_FLAGS`, if XLA takes it and the user has not set the same option."""
    flags, name = os.environ.get("XLA_FLAGS", ""), flag.partition("=")[0]
    if name not in flags and (_KNOWN_TO_WORK.get(version("jaxlib")) == name or _passes_trial(flag, cache)):
        os.environ["XLA_FLAGS"] = f"{flags} {flag}".strip()


def _passes_trial(flag: str, cache: CheckedCache | None) -> bool:
    """Return whether XLA accepts `flag`, by trying it in a separate process. A clear answer is kept in `cache`."""
    key = "flag-" + hashlib.sha256(f"{version('jaxlib')} {flag}".encode()).hexdigest()
    if cache and (remembered := cache.get(key)):
        return remembered == b"yes"
    try:
        environment = os.environ | {"XLA_FLAGS": flag, "JAX_PLATFORMS": "cpu"}
        trial = subprocess.run([sys.executable, "-c", _TRIAL], env=environment, capture_output=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return False
    if cache and (trial.returncode == 0 or b"flag" in trial.stderr.lower()):  # any other failure may pass
        cache.put(key, b"yes" if trial.returncode == 0 else b"no")
    return trial.returncode == 0
