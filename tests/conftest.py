from traceback import extract_stack

import jax
import pytest
import stocks

import assess

jax.config.update("jax_numpy_rank_promotion", "raise")

_LOWERED = []


def _note_lowering(name, *_, **__):
    """Small pieces are lowered to be pasted into a program, or to try options on. They are not programs."""
    lowered = name.endswith("jaxpr_to_mlir_module_duration")
    if lowered and not any(frame.name in ("_flat_source", "_accepted") for frame in extract_stack()):
        _LOWERED.append(name)


jax.monitoring.register_event_duration_secs_listener(_note_lowering)


@pytest.fixture
def compilations(monkeypatch):
    """A function that gives the number of compilations since it was last called."""
    monkeypatch.setattr("assess.stored_programs.key_of", lambda kind, digest: None)

    def since():
        count = len(_LOWERED)
        _LOWERED.clear()
        return count

    since()
    return since


@pytest.fixture(scope="session")
def small_fit():
    return assess.fit(stocks.small())
