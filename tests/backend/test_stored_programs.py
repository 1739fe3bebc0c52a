"""The store of compiled programs never gives the wrong one, stays small, and holds only what is safe to load."""

import os
import sys

import jax
import numpy as np
import pytest
import stocks
from jax.stages import Lowered

from assess.backend import processor, stored_programs
from assess.backend.compile_cache import CheckedCache, users_cache
from assess.backend.programs import Program

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX owners and permissions")


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_programs, "_STORES", [CheckedCache(tmp_path)])
    return tmp_path


@pytest.fixture
def run(store, monkeypatch):
    """Runs a function as a new process would, and gives its result and whether it had to be compiled."""
    Program(lambda: 0, (), (), True)  # the compiler's options are tried once in each process
    compiled, real = [], Lowered.compile
    monkeypatch.setattr(Lowered, "compile", lambda *given: compiled.append(1) or real(*given))

    def run(function, *arguments):
        compiled.clear()
        return jax.device_get(Program(function, (), arguments, True).compile()(*arguments)), bool(compiled)

    return run


def test_a_program_is_found_again_by_what_it_computes(run):
    assert run(lambda x: x + 1, 1.0) == (2, True)
    assert run(lambda other_name: other_name + 1, 2.0) == (3, False)
    assert run(lambda x: x + 2, 1.0) == (3, True)


def test_programs_that_differ_in_the_least_way_are_kept_apart(run):
    assert [run(pick, 1.0, 2.0)[0] for pick in (lambda a, b: 3 * a, lambda a, b: 3 * b)] == [3, 6]
    for middle in (0.0, 1e-300):
        large = np.insert(np.ones(10**5), 5000, middle)
        assert run(lambda x, large=large: x * large, 1.0)[0][5000] == middle

    def calling(function):
        return lambda x: jax.pure_callback(function, x, x)

    assert [run(calling(function), np.zeros(()))[0] for function in (np.cos, np.sin)] == [1, 0]


def test_a_damaged_entry_is_compiled_again(run, store):
    run(lambda x: x**2, 3.0)
    (path,) = store.iterdir()
    for damage in (lambda content: content[:100], lambda content: content[:200] + b"x" + content[201:]):
        path.write_bytes(damage(path.read_bytes()))
        assert [run(lambda x: x**2, 3.0) for _ in "ab"] == [(9, True), (9, False)]


def test_a_shortcut_never_outlives_its_code(tmp_path):
    package = tmp_path / "stored"
    package.mkdir()
    code = f"""
        import sys, numpy, assess.backend.stored_programs
        sys.path.insert(0, {str(tmp_path)!r})
        import stored
        assess.backend.stored_programs.watch("stored")
        def own(x):
            return x + 1
        print(stored.run(2, numpy.ones(1)), stored.run(3, numpy.ones(1)), stored.call(own, 1.0))
    """
    source = """
from assess.backend.programs import compiled
@compiled(1)
def run(n, x):
    print("traced", end=" ")
    return n * x.sum() + {}
@compiled(1)
def call(function, x):
    print("own", end=" ")
    return function(x)
"""
    for added, printed in [(0, "traced traced own 2.0 3.0"), (0, "own 2.0 3.0"), (10, "traced traced own 12.0 13.0")]:
        (package / "__init__.py").write_text(source.format(added))
        assert stocks.python(code, YEARCLASS_CACHE=str(tmp_path / "cache")).stdout == printed + " 2.0\n"


@pytest.mark.long
def test_a_program_on_several_devices_is_stored(tmp_path):
    code = """
        import jax, numpy
        from assess.backend.programs import Program
        from jax.sharding import Mesh, PartitionSpec
        split, mesh = PartitionSpec("lane"), Mesh(numpy.array(jax.devices()), ("lane",))
        on_each = jax.shard_map(lambda x: x - x.mean(), mesh=mesh, in_specs=split, out_specs=split)
        programs = [Program(on_each, (), (numpy.arange(4.0),), True) for _ in "ab"]
        programs[0].compile()
        jax.stages.Lowered.compile = None
        print(programs[1].compile()(numpy.arange(4.0)))
    """
    done = stocks.python(code, YEARCLASS_CACHE=str(tmp_path / "cache"), JAX_NUM_CPU_DEVICES="2")
    assert done.stdout == "[-0.5  0.5 -0.5  0.5]\n", done.stderr


def test_what_a_user_compiles_is_left_to_jax(store):
    assert jax.config.values["jax_compilation_cache_dir"] is None
    assert jax.jit(lambda x: x**2 + 1)(3.0) == 10 and not any(store.iterdir())


CORE = "processor : 0\nvendor_id : GenuineIntel\nmodel : {}\nmodel name : Xeon\ncpu MHz : {}\nflags : {}\n\n"


def test_a_program_serves_only_its_own_model_of_processor(run, tmp_path_factory, monkeypatch):
    """Two models with the same instructions are still tuned differently."""
    info = tmp_path_factory.mktemp("processor") / "cpuinfo"
    monkeypatch.setattr(processor, "CPU_INFO", info)
    monkeypatch.setattr(stored_programs, "_platform", stored_programs._platform.__wrapped__)
    cores = {(85, 2100, "avx2"): True, (85, 3000, "avx2"): False, (106, 2100, "avx2"): True, (85, 2100, "avx"): True}
    for core, compiles in cores.items():
        info.write_text(CORE.format(*core))
        assert run(lambda x: x + 1, 1.0) == (2, compiles)
    info.unlink()
    for host, compiles in (("one", True), ("other", True), ("one", False)):
        monkeypatch.setattr("platform.node", lambda host=host: host)
        assert run(lambda x: x + 1, 1.0) == (2, compiles)


def test_the_entries_used_longest_ago_are_evicted(tmp_path):
    cache = CheckedCache(tmp_path, most_bytes=3500)
    for old in ("notes.txt", ".killed.yearclass-part"):
        (tmp_path / old).write_bytes(bytes(5000))
        os.utime(tmp_path / old, (0, 0))
    for age, key in enumerate("abc", 1):
        cache.put(key, bytes(1000))
        os.utime(tmp_path / f"{key}.checked", (age, age))
    assert cache.get("a") == bytes(1000)
    cache.put("d", bytes(1000))
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["a", "c", "d", "notes"]


@posix_only
def test_an_entry_that_another_user_could_have_written_is_not_read(tmp_path, monkeypatch):
    cache = CheckedCache(tmp_path)
    cache.put("key", b"code")
    for mode, found in ((0o666, None), (0o660, None), (0o644, b"code")):
        (tmp_path / "key.checked").chmod(mode)
        assert cache.get("key") == found
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    assert cache.get("key") is None


@posix_only
def test_a_folder_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("YEARCLASS_CACHE", str(tmp_path))
    monkeypatch.setenv("YEARCLASS_CACHE_MB", "5")
    assert users_cache() == CheckedCache(tmp_path, 5e6)
    tmp_path.chmod(0o777)
    with pytest.warns(UserWarning, match="others may write to it.*chmod go-w"):
        assert users_cache() is None
