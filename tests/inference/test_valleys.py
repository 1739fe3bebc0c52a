"""The optimiser in a narrow, curved valley whose floor is known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import stocks

from assess.inference.optimise.descent import Box
from assess.inference.optimise.optimiser import CompiledProblem, Problem, Status, minimise
from assess.inference.optimise.valleys import valley_of

SIZE, STEEP = 8, 3000.0
CENTRE = np.linspace(-0.5, 0.8, SIZE - 1)
OPTIMUM = np.append(np.sin(CENTRE).sum() + CENTRE @ CENTRE, CENTRE)


def residuals(x):
    return jnp.append(STEEP * (x[0] - jnp.sin(x[1:]).sum() - x[1:] @ x[1:]), x[1:] - CENTRE)


def objective(x):
    return jnp.sum(residuals(x) ** 2) / 2


def information(x):
    jacobian = jax.jacfwd(residuals)(x)
    return jacobian.T @ jacobian


compiled_gradient, compiled_information = stocks.jit(jax.value_and_grad(objective)), stocks.jit(information)
ROOT = np.linalg.inv(np.linalg.cholesky(compiled_information(OPTIMUM)))
COVARIANCE = ROOT.T @ ROOT
VALLEY = valley_of(COVARIANCE, np.append(10.0, np.ones(SIZE - 1)))


def box(highest=50.0):
    return Box(np.full(SIZE, -50.0), np.append(highest, np.full(SIZE - 1, 50.0)), np.full(SIZE, 3.0))


def on_the_host(start, valley, highest=50.0):
    problem = CompiledProblem(
        lambda x: jax.device_get(compiled_gradient(x)),
        lambda x, _: np.asarray(compiled_information(x)),
        box(highest),
        np.ones(SIZE),
    )
    return minimise(problem, start, np.zeros(SIZE, bool), carried=COVARIANCE, valley=valley)[0]


def test_a_valley_is_found_only_where_one_combination_is_far_better_known_than_its_parts():
    assert VALLEY.position == 0 and VALLEY.curvature == pytest.approx(STEEP**2, rel=1e-4)
    assert valley_of(np.diag([1e-12, 1.0]), np.ones(2)) is None
    assert valley_of(np.array([[1, 0.999], [0.999, 1]]), np.ones(2)) is None
    assert valley_of(np.zeros((2, 2)), np.ones(2)) is None and valley_of(np.full((2, 2), np.nan), np.ones(2)) is None


@pytest.mark.parametrize("seed", range(4))
def test_following_the_floor_reaches_the_optimum_in_fewer_gradients(seed):
    others = CENTRE + 0.3 * np.random.default_rng(seed).standard_normal(SIZE - 1)
    start = np.append(np.sin(others).sum() + others @ others, others)
    followed, plain = on_the_host(start, VALLEY), on_the_host(start, None)
    assert followed.status == Status.CONVERGED and followed.evaluations < plain.evaluations
    np.testing.assert_allclose(followed.x[1:], CENTRE, atol=2e-3)
    assert followed.objective == pytest.approx(float(compiled_gradient(followed.x)[0]), abs=1e-8)
    ignored = on_the_host(start, VALLEY._replace(followed=np.array(False)))
    np.testing.assert_array_equal(ignored.x, plain.x)


def test_the_solved_parameter_stops_at_its_bound():
    start, highest = np.zeros(SIZE), OPTIMUM[0] - 0.3
    followed, plain = (on_the_host(start, valley, highest) for valley in (VALLEY, None))
    assert followed.status == plain.status == Status.CONVERGED and followed.x[0] == highest
    np.testing.assert_allclose(followed.x, plain.x, atol=2e-3)


def test_traced_and_side_by_side_it_finds_the_same_optimum():
    def fitted(start):
        problem = Problem(objective, information, box(), np.ones(SIZE))
        return minimise(problem, start, np.zeros(SIZE, bool), carried=jnp.asarray(COVARIANCE), valley=VALLEY)[0]

    found = stocks.jit(jax.vmap(fitted))(np.stack([np.zeros(SIZE), OPTIMUM + 0.01]))
    assert (found.status == Status.CONVERGED).all()
    np.testing.assert_allclose(found.x[:, 1:], [CENTRE, CENTRE], atol=2e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_end_of_a_run_is_evaluated_though_the_floor_has_a_kink(seed):
    def kinked(x):
        value, gradient = jax.device_get(compiled_gradient(x))
        across = np.append(1.0, -np.cos(x[1:]) - 2 * x[1:])
        height = x[0] - np.sin(x[1:]).sum() - x[1:] @ x[1:]
        return value + 100 * abs(height), gradient + 100 * np.sign(height) * across

    problem = CompiledProblem(kinked, lambda x, _: np.asarray(compiled_information(x)), box(), np.ones(SIZE))
    start = OPTIMUM + 0.01 * np.random.default_rng(seed).standard_normal(SIZE)
    found = minimise(problem, start, np.zeros(SIZE, bool), carried=COVARIANCE, valley=VALLEY)[0]
    np.testing.assert_array_equal(np.append(found.objective, found.gradient), np.append(*kinked(found.x)))
