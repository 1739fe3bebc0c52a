"""A small simulated stock, made in plain NumPy, and the place of the reference data."""

import os
import subprocess
import sys
import textwrap
import typing
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pandas as pd
import pytest

from assess.backend.programs import compiled
from assess.model.objective import state_at, terms_at
from assess.model.spec.document import Section

ROOT = Path(__file__).resolve().parents[1]
CASES = ROOT / "tests" / "cases"
YEARS, AGES = np.arange(2001, 2021), np.arange(1, 7)
WEIGHT = np.array([0.2, 0.6, 1.1, 1.6, 2.0, 2.4])
MATURITY = np.array([0.0, 0.3, 0.8, 1.0, 1.0, 1.0])
M = 0.25

jit = compiled(0, brief=True)
"""In place of `jax.jit`. It compiles quickly, and its programs are stored, so an edit elsewhere recompiles nothing."""


def shared(*parts):
    """A path in the reference data. The test is skipped where they are absent."""
    path = ROOT.parent.joinpath("shared", "data", *parts)
    if not path.exists():
        pytest.skip(f"the reference data ../shared/data/{'/'.join(parts)} are not here")
    return path


def check(result, name):
    """One of a result's checks, which must be there."""
    checks = {check["name"]: check for check in result.summary["checks"]}
    assert name in checks, f"there is no check '{name}' among {list(checks)}"
    return checks[name]


def warnings_of(result):
    """The names of the checks that did not pass."""
    return [check["name"] for check in result.summary["checks"] if check["outcome"] != "ok"]


def assert_same(model, other):
    assert model.structure == other.structure
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12), model.parts, other.parts)


def assert_predicts_its_data(model, predicted):
    """Every total and composition of a model with exact data is as `predicted`."""
    observed = model.parts.observed
    present = observed.weight > 0
    np.testing.assert_allclose(predicted.totals[present], observed.totals[present], rtol=1e-6)
    for number, group in enumerate(model.parts.sampling.compositions):
        sampled = group.pick(observed.sizes[number]) > 0
        expected = group.pick(observed.proportions[number])[sampled]
        np.testing.assert_allclose(predicted.proportions[number][sampled], expected, atol=1e-6)


def noted(result, text):
    return any(text in note for note in result.summary["notes"])


def logistic(x, midpoint, spread):
    curve = 1 / (1 + np.exp((midpoint - x) / spread))
    return curve / curve.max()


def simulate(seed=0, q=1.0, fishing=0.3):
    rng = np.random.default_rng(seed)
    f = fishing * rng.lognormal(0, 0.25, (len(YEARS), 1)) * logistic(AGES, 2.5, 0.6)
    numbers = np.zeros(f.shape)
    numbers[0], numbers[:, 0] = (1000 * np.exp(-0.45 * (AGES - 1)), rng.lognormal(np.log(1000), 0.5, len(YEARS)))
    for y in range(1, len(YEARS)):
        alive = numbers[y - 1] * np.exp(-f[y - 1] - M)
        numbers[y, 1:] = alive[:-1]
        numbers[y, -1] += alive[-1]
    caught = numbers * f / (f + M) * (1 - np.exp(-f - M))
    seen = numbers * np.exp(-0.5 * (f + M)) * logistic(AGES, 1.5, 0.5)

    def ages(fish):
        counts = rng.multinomial(100, fish / fish.sum(axis=1, keepdims=True))
        return pd.DataFrame(counts, pd.Index(YEARS, name="year"), AGES.astype(str)).reset_index()

    return SimpleNamespace(
        recruits=numbers[:, 0],
        ssb=numbers @ (WEIGHT * MATURITY),
        catch=pd.DataFrame({"year": YEARS, "catch": (caught @ WEIGHT * rng.lognormal(0, 0.05, len(YEARS))).round(2)}),
        index=pd.DataFrame(
            {"year": YEARS, "index": (q * seen @ WEIGHT * rng.lognormal(0, 0.15, len(YEARS))).round(2), "cv": 0.15}
        ),
        catch_ages=ages(caught),
        survey_ages=ages(seen),
    )


def small(seed=0, q=1.0, last=2020, fishing=0.3, **changes):
    """The keys of a model file for the simulated stock."""
    data = simulate(seed, q, fishing)
    catch, index, catch_ages, survey_ages = (
        t[t["year"] <= last] for t in (data.catch, data.index, data.catch_ages, data.survey_ages)
    )
    return {
        "simulated": True,
        "ages": [1, 6],
        "biology": {"natural_mortality": M, "weight": WEIGHT.tolist(), "maturity": MATURITY.tolist()},
        "fleets": {"trawl": {"catch": catch, "composition": catch_ages}},
        "surveys": {"autumn": {"index": index, "composition": survey_ages}},
    } | changes


MODEL_FILE = """\
format = 1
simulated = true
ages = [1, 6]

[biology]
natural_mortality = 0.25
weight = "weight.csv"
maturity = [0, 0.3, 0.8, 1, 1, 1]

[fleets.trawl]
catch = "catch.csv"
composition = "catch_ages.csv"

[surveys.autumn]
index = "index.csv"
composition = "survey_ages.csv"
"""


def write_small(folder):
    """The same stock as a model file and CSV tables."""
    folder.mkdir(exist_ok=True)
    data = simulate()
    for name in ("catch", "index", "catch_ages", "survey_ages"):
        getattr(data, name).to_csv(folder / f"{name}.csv", index=False)
    pd.DataFrame({"age": AGES, "weight": WEIGHT}).to_csv(folder / "weight.csv", index=False)
    (folder / "model.toml").write_text(MODEL_FILE)
    return folder / "model.toml"


def known(**changes):
    """A stock with known values and a Beverton-Holt curve, for operating models."""
    return {
        "ages": [1, 6],
        "biology": {
            "natural_mortality": M,
            "weight": WEIGHT.tolist(),
            "maturity": MATURITY.tolist(),
            "spawning_time": 0.3,
        },
        "recruitment": {"form": "beverton_holt", "r0": 1000, "steepness": 0.7},
        "fleets": {
            "trawl": {
                "selectivity": {"midpoint": 2.5, "spread": 0.6},
                "catch": {"cv": 0.05},
                "composition": {"sample_size": 100},
            }
        },
        "surveys": {
            "autumn": {"selectivity": {"midpoint": 1.5, "spread": 0.5}, "catchability": 1.0, "index": {"cv": 0.15}}
        },
    } | changes


def study(procedures, years=20, replicates=10, **scenario):
    base = {"stock": known(), "recruitment": {"sd": 0.5}, "unfished": {"years": 60, "skip": 20}}
    return {"years": years, "replicates": replicates, "scenarios": {"base": base | scenario}, "procedures": procedures}


def per_recruit(f, spawning_time=0.3):
    """Yield and spawning biomass for each recruit, by following a cohort for 400 years."""
    position = np.minimum(np.arange(400), 5)
    fishing = f * logistic(AGES, 2.5, 0.6)[position]
    z = fishing + M
    alive = np.exp(z - np.cumsum(z))
    return (alive * fishing / z * (1 - np.exp(-z))) @ WEIGHT[position], (alive * np.exp(-spawning_time * z)) @ (
        WEIGHT * MATURITY
    )[position]


def equilibrium_yield(f):
    """Of the `known` stock."""
    (ypr, spr), spr0 = per_recruit(f), per_recruit(0.0)[1]
    return ypr * 1000 * (4 * 0.7 - 0.3 * spr0 / spr) / (5 * 0.7 - 1)


def evaluate(parts, x):
    """The stock, its predicted data and the objective's terms."""
    state = state_at(parts, x)
    return state.stock, state.predicted, terms_at(parts, state)


def sections_in(*tops, deep=True):
    """The classes of keys that these hold, and if `deep` those that they hold in turn."""
    found, waiting = set(), list(tops)
    while waiting:
        kind = waiting.pop()
        if isinstance(kind, type) and issubclass(kind, Section) and kind not in found:
            kind.model_rebuild()
            found.add(kind)
            waiting += [field.annotation for field in kind.model_fields.values() if deep]
        waiting += typing.get_args(kind)
    return found


def give_data(content, data):
    """Put data by series name into the tables of the `small` stock."""
    for gear, name, total in (("fleets", "trawl", "catch"), ("surveys", "autumn", "index")):
        own = content[gear][name]
        own[total][total] = np.asarray(data[f"{name}.{total}"])
        own["composition"].iloc[:, 1:] = np.round(100 * np.asarray(data[f"{name}.ages"])).astype(int)


def only_some_in_ci(cases, kept):
    """The cases of a long test, with all but the `kept` ones marked as exhaustive."""
    return [
        pytest.param(*case if isinstance(case, tuple) else [case], marks=() if case in kept else pytest.mark.exhaustive)
        for case in cases
    ]


def python(code, *arguments, **environment):
    """Run code in a process of its own."""
    command = [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, timeout=600)
