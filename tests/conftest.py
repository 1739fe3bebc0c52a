import jax
import pytest
import stocks

import assess

jax.config.update("jax_numpy_rank_promotion", "raise")

_LOWERED = []
jax.monitoring.register_event_duration_secs_listener(
    lambda name, *_, **__: _LOWERED.append(name) if name.endswith("jaxpr_to_mlir_module_duration") else None
)


@pytest.fixture
def compilations(monkeypatch):
    """A function that gives the number of compilations since it was last called."""
    monkeypatch.setattr("assess.stored_programs.key_of", lambda identity: None)

    def since():
        count = len(_LOWERED)
        _LOWERED.clear()
        return count

    since()
    return since


@pytest.fixture(scope="session")
def small_fit():
    return assess.fit(stocks.small())
