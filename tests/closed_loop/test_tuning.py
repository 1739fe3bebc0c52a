from functools import partial

import numpy as np
import pytest
import stocks
from scipy import optimize

import assess
import mse
from mse.study.loading import load_study
from mse.study.plan import plan
from mse.tuning.search import Trial, ascend, best
from mse.tuning.surface import Replicates, Surface

RULE = {"form": "biomass_based", "f": 0.5, "lower": 0.1, "upper": 0.7}


@pytest.mark.parametrize("refitted", [False, True])
@pytest.mark.long
def test_gradients_through_the_loop_match_finite_differences(small_fit, refitted):
    procedure = {"rule": RULE, "interval": 2, "estimator": "refit" if refitted else {"form": "noisy", "sd": 0.2}}
    study = load_study({"years": 8, "scenarios": {"base": {"stock": small_fit}}, "procedures": {"one": procedure}})
    ready, point = plan(study, ["base"], ["one"]), np.array([0.5, 0.7])
    at = partial(Surface(ready, "one", ("f", "upper")).at, Replicates(ready, 0, 5, 0))
    differences = [(at(point + step).smooth - at(point - step).smooth) / 2e-4 for step in 1e-4 * np.eye(2)]
    checked = [
        list(study.metrics).index(name)
        for name in ("yield", "aav", "risk", "depletion", "final_depletion", "biomass_error")
    ]
    slopes = at(point).slopes[checked]
    assert np.all(slopes[:5] != 0)
    np.testing.assert_allclose(slopes, np.transpose(differences)[checked], rtol=2e-3, atol=1e-6)


def test_the_search_finds_a_constrained_optimum():
    def evaluate(p):
        return Trial(p, p[0] + 2 * p[1], np.array([p @ p - 0.5]), np.array([1.0, 2.0]), 2 * p[None])

    found = best(ascend(evaluate, np.array([0.9, 0.1]), 60))
    assert found.violation == 0
    np.testing.assert_allclose(found.position, np.sqrt(0.1) * np.array([1, 2]), atol=0.01)


@pytest.mark.long
def test_tuning_finds_f_msy_and_a_constraint_traces_the_frontier(tmp_path):
    study = stocks.study(
        {"one": {"rule": {"form": "constant_f", "f": 0.05}}}, years=120, replicates=2, recruitment={"sd": 0}
    )
    goal = {"procedure": "one", "parameters": {"f": [0, 1]}, "maximise": "yield"}
    study |= {"unscored_years": 110}
    f_msy = optimize.minimize_scalar(lambda f: -stocks.equilibrium_yield(f), bounds=(0, 2)).x
    assert mse.tune(study | {"tune": goal}).parameters["f"] == pytest.approx(f_msy, rel=0.02)
    tuned = mse.tune(
        study
        | {"tune": goal | {"at_least": {"depletion": 0.6}, "frontier": {"metric": "depletion", "limits": [0.5, 0.7]}}}
    )
    assert tuned.converged and tuned.frontier["yield"].is_monotonic_decreasing
    np.testing.assert_allclose(tuned.frontier["depletion"], [0.5, 0.6, 0.7], rtol=0.005)
    tuned.save(tmp_path)
    assert (tmp_path / "report.html").exists() and (tmp_path / "frontier.csv").exists()
    assert not mse.tune(study | {"tune": goal | {"at_least": {"depletion": 1.5}, "steps": 4}}).converged
    with pytest.raises(assess.InputError, match="Did you mean 'yield'"):
        mse.tune(study | {"tune": goal | {"maximise": "yeild"}})
