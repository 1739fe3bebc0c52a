"""The hybrid method of solving F, against plain NumPy. SS3's own answers judge it in tests/parity/."""

import numpy as np
import pytest
import stocks
from oracles.divided_stocks import at_truth, random_stock

import assess
from assess.inference.checks.plausibility import untaken_catches
from assess.model.fishery.hybrid_f import HybridSeason

DURATION, M, MAX_F = 0.25, 0.3, 4.0
AREAS = np.array([0, 0, 0, 1])


def in_one_area(numbers, landing, dead, catch, iterations):
    """The method in yearly rates, as Methot and Wetzel give it."""

    def per_f(z):
        return landing @ (numbers * -np.expm1(-z * DURATION) / z)

    def join(value, cap, at):
        below = 1 / (1 + np.exp(30 * (value - at)))
        return below * value + (1 - below) * cap

    f = -np.log(1 - join(catch / (landing @ numbers * np.exp(-M * DURATION / 2) + 0.1 * catch), 0.95, 0.95)) / DURATION
    for _ in range(iterations - 1):
        scale = catch.sum() / (f @ per_f(M + f @ dead) + 1e-4)
        f = join(catch / (per_f(M + scale * f @ dead) + 1e-4), MAX_F, 0.95 * MAX_F)
    return f * DURATION * (catch > 0)


@pytest.mark.parametrize("iterations", [1, 2, 5])
@pytest.mark.parametrize("last_catch", [2.0, 9.0])
def test_each_area_is_tuned_apart_and_f_stops_at_its_cap(iterations, last_catch):
    rng, catch = np.random.default_rng(0), np.array([3.0, 0.0, 1.0, last_catch])
    numbers, dead = rng.uniform(2, 6, (2, 5)), rng.uniform(0.3, 1, (4, 5))
    by_group = dead[:, None] * np.eye(2)[AREAS][..., None]
    season = HybridSeason(
        duration=DURATION,
        numbers=numbers,
        m=np.full((2, 5), M * DURATION),
        other_f=np.zeros((2, 5)),
        landing=0.8 * by_group,
        dead=by_group,
        catch=catch,
        highest=np.full(4, MAX_F * DURATION),
        sharing=np.equal.outer(AREAS, AREAS) * 1.0,
    )
    expected = [
        in_one_area(numbers[area], 0.8 * dead[own], dead[own], catch[own], iterations)
        for area, own in enumerate([AREAS == 0, AREAS == 1])
    ]
    found = season.solved_f(iterations, np.zeros(4, bool), np.zeros(4))
    np.testing.assert_allclose(found, np.concatenate(expected), rtol=1e-9)


@pytest.mark.parametrize(("iterations", "words"), [(None, "near its cap, and"), (2, "after 2 iterations")])
def test_a_seasons_catch_that_is_not_taken_is_warned_of_with_its_cause(iterations, words):
    model = assess.load(at_truth(random_stock(2)) | {"hybrid_iterations": iterations})
    assert words in untaken_catches(model, 0.9 * model.parts.observed.totals)[0].detail


@pytest.mark.parametrize(
    ("solved", "keys", "words"),
    [
        (False, {}, "no fleet has `f_from_catch`"),
        (True, {"catch_equation": "mid_year"}, "baranov"),
        (True, {"seasons": 2}, "one season and one area"),
    ],
)
def test_it_is_refused_where_it_does_not_apply(solved, keys, words):
    content = stocks.small(hybrid_iterations=4, **keys)
    content["fleets"]["trawl"]["f_from_catch"] = solved
    with pytest.raises(assess.InputError, match=words):
        assess.load(content)
