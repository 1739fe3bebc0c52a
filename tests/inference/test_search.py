"""Which optimum a search from several starts reports."""

import numpy as np
import pytest

import assess
from assess.inference.optimise.optimiser import Solution, Status
from assess.inference.optimise.search import optima_check, reported, with_later_stages_restarted


def ended_at(objective, status=Status.CONVERGED):
    return Solution(np.zeros(1), np.array(objective), np.zeros(1), 0.0, status, 1, 1)


@pytest.mark.parametrize(
    ("keys", "other", "expected"),
    [
        ({}, ended_at(99.0), 99),
        ({"optimum": "best", "nearest_within": 10}, ended_at(99.0), 99),
        ({"optimum": "nearest"}, ended_at(50.0), 100),
        ({"optimum": "nearest", "nearest_within": 10}, ended_at(91.0), 100),
        ({"optimum": "nearest", "nearest_within": 10}, ended_at(89.0), 89),
        ({"optimum": "nearest", "nearest_within": 10}, ended_at(50.0, Status.STALLED), 100),
    ],
)
def test_the_nearest_optimum_gives_way_only_to_one_that_is_decisively_better(keys, other, expected):
    model, solutions = assess.load("starter", keys), [ended_at(100.0), other]
    assert reported(model, solutions).objective == expected
    assert optima_check(model, solutions).outcome == "warning"


def test_the_nearest_optimum_gives_way_to_no_fit_that_stalled():
    model = assess.load("starter", {"optimum": "nearest", "nearest_within": 10})
    solutions = [ended_at(100.0), ended_at(89.0), ended_at(88.0, Status.STALLED)]
    assert reported(model, solutions).objective == 89
    assert "own starts ended 11 above" in optima_check(model, solutions).detail


def test_staging_again_keeps_the_first_stages_estimates_alone():
    model = assess.load("starter")
    start = model.parts.declared.start
    again = dict(zip(model.names, with_later_stages_restarted(model, start + 1) - start))
    assert again["recruitment.r0"] == pytest.approx(1) and min(again.values()) == 0
