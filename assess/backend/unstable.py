"""Access to the parts of other libraries that are private or experimental, and so may vanish in a later version.

Each use has a fallback that is slower but gives the same answer. `tests/backend/test_unstable.py` takes each name away.
"""

from collections.abc import Callable
from importlib import import_module


def optional(module: str, name: str) -> Callable | None:
    """Return a library's function or class, or None if this version of the library does not have it."""
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError):
        return None


def jax_settings() -> dict[str, object]:
    """Return JAX's settings by name. There are none if this version of JAX does not list them."""
    import jax

    return dict(getattr(jax.config, "values", {}))


def set_if_known(setting: str, value: object) -> None:
    """Change a setting of JAX that only affects speed, if this version of JAX has it."""
    import jax

    try:
        jax.config.update(setting, value)
    except AttributeError:
        return
