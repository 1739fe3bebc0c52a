import gc
import shutil
from traceback import extract_stack

import jax
import pytest
import stocks
from ss3_files import INVENTED, assert_same

import assess
from assess.backend import programs
from assess.backend.compile_cache import users_cache
from assess.backend.unstable import set_if_known
from assess.backend.xla_flags import add_loop_flag

jax.config.update("jax_numpy_rank_promotion", "raise")
# Each core has a worker of its own, so compiling one program in several threads only adds work.
add_loop_flag(users_cache(), "--xla_cpu_parallel_codegen_split_count=1")

_LOWERED = []


def _note_lowering(name, *_, **__):
    """Small pieces are lowered to be pasted into a program, or to try options on. They are not programs."""
    lowered = name.endswith("jaxpr_to_mlir_module_duration")
    if lowered and not any(frame.name in ("_flat_source", "_accepted") for frame in extract_stack()):
        _LOWERED.append(name)


jax.monitoring.register_event_duration_secs_listener(_note_lowering)


def pytest_collection_finish():
    """Tracing makes millions of short-lived objects, and Python's collector would take a tenth of the time."""
    gc.freeze()
    gc.set_threshold(100_000, 20, 20)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Optimising trebles the time to compile, so only the tests that are marked `optimised` pay for it."""
    programs.ALWAYS_BRIEF = item.get_closest_marker("optimised") is None
    set_if_known("jax_disable_most_optimizations", programs.ALWAYS_BRIEF)  # for what JAX compiles by itself


@pytest.fixture
def compilations(monkeypatch):
    """A function that gives the number of compilations since it was last called."""
    monkeypatch.setattr("assess.backend.stored_programs.key_of", lambda kind, digest: None)

    def since():
        count = len(_LOWERED)
        _LOWERED.clear()
        return count

    since()
    return since


@pytest.fixture(scope="session")
def small_fit():
    return assess.fit(stocks.small())


@pytest.fixture(name="edited")
def edited_ss3(tmp_path_factory):
    """Loads the invented SS3 stock with texts replaced. Each must occur in just one of its files."""

    def load(edits, source=INVENTED):
        folder = tmp_path_factory.mktemp("ss3")
        shutil.copytree(source, folder, dirs_exist_ok=True)
        for old, new in edits.items():
            (path,) = [path for path in folder.glob("*.ss") if old in path.read_text()]
            path.write_text(path.read_text().replace(old, new))
        return assess.load(folder)

    return load


@pytest.fixture
def converts(edited, tmp_path_factory):
    """Loads the invented SS3 stock as `edited` does, and asserts that its model file is the same model."""

    def load(edits):
        model = edited(edits)
        assert_same(assess.load(assess.convert(model, tmp_path_factory.mktemp("converted"))), model)
        return model

    return load
