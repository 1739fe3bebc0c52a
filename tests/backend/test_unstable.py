"""Each private or experimental name of another library is taken away, and the answer stays the same."""

import os
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.mlir import ir

from assess.backend import cpu_code, lanes, runtime, stored_programs, xla_flags
from assess.backend.compile_cache import CheckedCache
from assess.backend.programs import Program
from assess.inference.derivatives import slopes_by_place
from assess.inference.laplace.sparsity import couplings
from assess.inference.mcmc import nuts

X = np.random.default_rng(0).uniform(0.1, 3, (8, 9))


def uses_them_all(x):
    def step(state):
        return state[0] + 1, cpu_code.repeated(lambda x: jnp.log(x + 1))(state[1]), state[0] >= 1

    twice = lanes.until_done(step, (0, cpu_code.unfused(jnp.exp, x), False))[1]
    return twice, slopes_by_place(lambda row: jnp.sum(row**2), x[0])[1]


def assert_right_answer():
    for _ in ("stored", "loaded"):
        twice, slopes = Program(uses_them_all, (), (X,), True).compile()(X)
        np.testing.assert_allclose(twice, np.log1p(np.log1p(np.exp(X))), rtol=1e-13)
        np.testing.assert_allclose(slopes, 2 * X[0], rtol=1e-13)


@pytest.fixture(autouse=True)
def own_store(tmp_path, monkeypatch):
    monkeypatch.setattr(stored_programs, "_STORES", [CheckedCache(tmp_path)])


@pytest.mark.parametrize(
    "name",
    [
        "jax.core.eval_jaxpr",
        "jax.interpreters.partial_eval.dce_jaxpr",
        "jax.experimental.xla_metadata.set_xla_metadata",
        "jax.experimental.serialize_executable.serialize",
        "jax.experimental.serialize_executable.deserialize_and_load",
        "jax.extend.mlir.dialects.stablehlo.reshape",
        "jax.extend.mlir.dialects.func.CallOp",
        "jax.extend.mlir.ir.WalkResult",
    ],
)
def test_without_a_function(name, monkeypatch):
    monkeypatch.delattr(name)
    assert_right_answer()


@pytest.mark.parametrize(
    "module", ["jax.extend.mlir", "jax.experimental.serialize_executable", "jax.experimental.xla_metadata"]
)
def test_without_a_module(module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, "assess.backend.cpu_rewriting", raising=False)
    assert_right_answer()


def test_a_program_that_is_left_half_rewritten_is_traced_again(monkeypatch):
    monkeypatch.delattr(ir.Value, "replace_all_uses_with")
    assert "apart" not in Program(uses_them_all, (), (X,), True).compile().as_text()
    assert_right_answer()


def test_without_a_setting_of_jax(monkeypatch):
    monkeypatch.setenv("YEARCLASS_CACHE", "off")
    monkeypatch.setattr(stored_programs, "watch", lambda package: None)
    monkeypatch.delitem(jax.config._value_holders, "jax_cpu_enable_async_dispatch")
    runtime.configure()
    assert_right_answer()


def test_without_the_list_of_jaxs_settings_nothing_is_stored(monkeypatch, tmp_path):
    monkeypatch.delattr(type(jax.config), "values")
    assert_right_answer()
    assert not any(tmp_path.iterdir())


def test_an_option_that_the_compiler_lacks_is_left_out():
    known = {"xla_backend_optimization_level": 0}
    assert cpu_code._accepted(known | {"xla_no_such_option": True}) == known


@pytest.mark.long
def test_a_flag_that_xla_lacks_is_left_out_and_one_that_it_has_is_set(monkeypatch, tmp_path):
    monkeypatch.setattr(xla_flags, "_KNOWN_TO_WORK", {})
    for remembered in (False, True):
        monkeypatch.setenv("XLA_FLAGS", "")
        monkeypatch.setattr(sys, "executable", "no-such-python" if remembered else sys.executable)
        for flag in ("--xla_no_such_flag=1", xla_flags.LOOP_FLAG):
            xla_flags.add_loop_flag(CheckedCache(tmp_path), flag)
        assert os.environ["XLA_FLAGS"] == xla_flags.LOOP_FLAG


def test_a_traced_program_of_another_layout_has_no_known_sparsity(monkeypatch):
    def function(scale, states):
        return jnp.sum((scale * states) ** 2)

    assert (couplings(function, 1.0, X[0]).toarray() == np.eye(9)).all()
    monkeypatch.setattr(jax, "make_jaxpr", lambda function: lambda *arguments: object())
    assert couplings(function, 1.0, X[0]) is None


@pytest.mark.long
def test_the_sampler_runs_without_numpyros_record_of_a_point(monkeypatch):
    monkeypatch.delattr("numpyro.infer.util.ParamInfo")
    monkeypatch.setattr(nuts, "potential", lambda parts, frame, z: z @ z / 2)
    monkeypatch.setattr(nuts, "parameters_at", lambda parts, frame, z, key: z)
    chain = nuts._new_chain(40, np.random.default_rng(0))
    draws = Program(nuts._block, (0.8, None, None), (chain,), True).compile()(chain)[1]
    assert np.std(draws.x[10:]) == pytest.approx(1, abs=0.15)
