"""The engine against brute force, on a model that uses most options at once."""

from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import stocks
from scipy import stats
from stocks import evaluate

import assess
from assess.model.objective import information, objective

YEARS, AGES = np.arange(2000, 2008), np.arange(2, 7)
WEIGHT = np.array([[0.3, 0.7, 1.2, 1.8, 2.3], [0.3, 0.6, 1.0, 1.4, 1.7]])
MATURITY = np.array([0.1, 0.5, 0.9, 1, 1])
MISREAD = 0.8 * np.eye(5) + 0.04


def rich(**changes):
    rng = np.random.default_rng(0)

    def series(**more):
        return {"data": pd.DataFrame({"year": YEARS, "value": rng.uniform(50, 150, 8)}), "cv": 0.2, **more}

    index = pd.MultiIndex.from_product([YEARS, ["F", "M"], AGES], names=["year", "sex", "age"])
    by_sex = pd.DataFrame({"count": rng.integers(0, 20, len(index))}, index)
    return {
        "ages": [2, 6],
        "sexes": 2,
        "biology": {
            "natural_mortality": {"by_sex": True, "start": [0.2, 0.3]},
            "mortality_walk": 0.1,
            "weight": WEIGHT.tolist(),
            "maturity": MATURITY.tolist(),
            "spawning_time": 0.4,
        },
        "recruitment": {"form": "ricker", "sd": 0.6},
        "initial": {"emphasis": 0},
        "ageing_error": {"matrix": pd.DataFrame(MISREAD, pd.Index(AGES, name="true age"), AGES)},
        "fleets": {
            "net": {
                "selectivity": [{"form": "gamma"}, {"form": "logistic", "from": 2004}],
                "retention": {"midpoint": 3.0, "spread": 0.5},
                "discard_mortality": 0.4,
                "catch": [series(sex="female"), series(sex="male"), series(part="discarded", unit="numbers")],
                "effort": series(),
                "composition": {"data": by_sex, "sample_size": 30},
            }
        },
        "surveys": {
            "sonar": {"time": 0.75, "fleet": "net", "retained": True, "index": series(), "catchability_walk": 0.2}
        },
    } | changes


def brute_force(model, x, pulse):
    p = dict(zip(model.names, model.natural(x)))
    m = np.array([p["natural_mortality[female]"], p["natural_mortality[male]"]])[:, None]
    steps = [0, *(p[f"natural_mortality.step[{y}]"] for y in YEARS[1:])]
    q_steps = [0, *(p[f"sonar.catchability.step[{y}]"] for y in YEARS[1:])]
    kept, eggs = 1 / (1 + np.exp((3 - AGES) / 0.5)), WEIGHT[0] * MATURITY
    peak, spread = p["net.selectivity.peak"], p["net.selectivity.spread"]
    early = (AGES / peak) ** ((peak / spread) ** 2) * np.exp(-(AGES - peak) * peak / spread**2)
    late = stocks.logistic(AGES, p["net.selectivity.2004.midpoint"], p["net.selectivity.2004.spread"])
    spr0 = sum(0.5 * np.exp(-m[0, 0] * (a + 0.4)) * eggs[min(a, 4)] for a in range(3000))
    r0, h = p["recruitment.r0"], p["recruitment.steepness"]
    numbers = np.array([[0, *(p[f"initial.numbers[{sex},{a}]"] for a in AGES[1:])] for sex in ("female", "male")])
    total, ssb, observed = 0.0, [], model.parts.observed
    for y, label in enumerate(YEARS):
        selected, own_m = early if label < 2004 else late, m * np.exp(sum(steps[: y + 1]))
        level = np.array([p[f"net.f.{sex}[{label}]"] for sex in ("female", "male")])[:, None]
        f = level * selected * (kept + 0.4 * (1 - kept))

        def alive(time, f=f, own_m=own_m):
            return np.exp(-f * (1 if pulse else time) - own_m * time)

        if y == 0:
            before = (numbers * alive(0.4))[0] @ eggs
        spawners = ssb[y - 2] if y >= 2 else before
        deviation = p[f"recruitment.deviation[{label}]"]
        numbers[:, 0] = 0.5 * spawners / spr0 * (5 * h) ** (1.25 * (1 - spawners / (r0 * spr0))) * np.exp(deviation)
        ssb.append((numbers * alive(0.4))[0] @ eggs)
        z = f if pulse else f + own_m
        caught = numbers * level * selected * (1 - np.exp(-z)) / z
        index = (
            p["sonar.catchability"]
            * np.exp(sum(q_steps[: y + 1]))
            * np.sum(numbers * alive(0.75) * selected * kept * WEIGHT)
        )
        predicted = [
            *(caught * kept * WEIGHT).sum(axis=1),
            np.sum(caught * (1 - kept) * 0.4),
            index,
            level.mean() / p["net.catchability"],
        ]
        normals = [(np.log(observed.totals[y] / predicted), np.sqrt(np.log(1.04))), (deviation, 0.6)]
        normals += [(steps[y], 0.1), (q_steps[y], 0.2)] * (y > 0)
        total -= sum(np.sum(stats.norm.logpdf(value, 0, sd) + 0.5 * np.log(2 * np.pi)) for value, sd in normals)
        read = ((caught * kept) @ MISREAD).ravel()
        total -= 30 * observed.proportions[0][y, 0] @ np.log(read / read.sum())
        survivors = numbers * np.exp(-f - own_m)
        numbers = np.roll(survivors, 1, axis=1)
        numbers[:, -1] += survivors[:, -1]
    return total, ssb


def scattered(model, seed=1):
    return model.parts.declared.start + np.random.default_rng(seed).normal(0, 0.1, len(model.free))


@pytest.mark.parametrize("equation", ["baranov", "pulse"])
def test_objective_and_ssb_match_brute_force(equation):
    model = assess.load(rich(catch_equation=equation))
    x = scattered(model)
    value, ssb = stocks.jit(lambda x: (objective(model.parts, x), evaluate(model.parts, x)[0].ssb))(x)
    expected, expected_ssb = brute_force(model, x, equation == "pulse")
    assert value == pytest.approx(expected, rel=1e-10)
    np.testing.assert_allclose(ssb, expected_ssb, rtol=1e-10)


@pytest.mark.parametrize("source", [rich(), "cisco-size"], ids=["by age", "by size"])
@pytest.mark.long
def test_gradients_match_finite_differences(source):
    model = assess.load(source)
    function, x = (stocks.jit(jax.value_and_grad(partial(objective, model.parts))), scattered(model))
    differences = [(function(x + step)[0] - function(x - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(function(x)[1], differences, rtol=1e-5, atol=1e-5)


def test_information_is_the_hessian_when_the_data_fit_exactly():
    model = assess.load(stocks.small(initial={"emphasis": 0}))
    x = model.parts.declared.start
    predicted = stocks.jit(lambda x: evaluate(model.parts, x)[1])(x)
    exact = replace(
        model.parts, observed=model.parts.observed._replace(totals=predicted.totals, proportions=predicted.proportions)
    )
    hessian = stocks.jit(jax.hessian(partial(objective, exact)))(x)
    np.testing.assert_allclose(stocks.jit(partial(information, exact))(x), hessian, atol=1e-6)


def test_zero_catch_and_empty_bins_keep_gradients_finite():
    content = stocks.small()
    fleet = content["fleets"]["trawl"]
    fleet["catch"].loc[[0, 7, 19], "catch"] = 0.0
    fleet["composition"] = fleet["composition"].assign(**{"1": 0}).drop([0, 7, 19])
    fleet["selectivity"] = {"form": "logistic", "classes": [2, 6]}
    model = assess.load(content)
    x = model.parts.declared.start
    gradient, fisher, stock = stocks.jit(
        lambda x: tuple(f(model.parts, x) for f in (jax.grad(objective, 1), information, lambda *a: evaluate(*a)[0]))
    )(x)
    assert np.isfinite(gradient).all() and np.isfinite(fisher).all()
    assert not stock.f[np.array([0, 7, 19])].any() and "trawl.f[2008]" not in model.names


def test_size_data_in_an_age_model_and_tag_returns_match_brute_force():
    content = stocks.small(
        sizes={"first": 10, "width": 10, "bins": 5}, size_at_age={"linf": 60, "k": 0.4, "t0": 0, "sd": 4, "sd_slope": 0}
    )
    sizes = pd.DataFrame(np.ones((20, 5)), pd.Index(stocks.YEARS, name="year"), [10, 20, 30, 40, 50])
    content["fleets"]["trawl"]["composition"] = [
        content["fleets"]["trawl"]["composition"],
        {"data": sizes, "by": "size"},
    ]
    model = assess.load(content)
    by_age, by_size = stocks.jit(lambda x: evaluate(model.parts, x)[1].proportions[:2])(scattered(model))
    key = np.diff(
        stats.norm(60 * (1 - np.exp(-0.4 * stocks.AGES[:, None])), 4).cdf([20, 30, 40, 50]), prepend=0, append=1
    )
    np.testing.assert_allclose(by_size, by_age @ key, atol=1e-12)

    tags = pd.DataFrame({"release": [12, 20], "recapture": [38, 20], "years at liberty": [3, 1], "count": [2, 5]})
    content = stocks.small(
        ages=None, sizes=content["sizes"], growth={"tags": tags, "moult": {}, "recaptured_by": "trawl"}, surveys={}
    )
    content["biology"] |= {"weight": 1.0, "maturity": 1.0}
    content["fleets"]["trawl"]["composition"] = sizes
    model = assess.load(content)
    stock, _, terms = stocks.jit(partial(evaluate, model.parts))(scattered(model))
    seen = [
        np.linalg.matrix_power(stock.rates.transition[0][0], k)[row] * stock.rates.selectivity[0, 0, 0]
        for k, row in ((3, 0), (1, 1))
    ]
    assert terms["tag returns"].value.sum() == pytest.approx(
        -2 * np.log(seen[0][2] / seen[0].sum()) - 5 * np.log(seen[1][1] / seen[1].sum())
    )


def test_own_selectivity_and_likelihood_are_plain_functions():
    def curve(classes, half):
        return 1 / (1 + jnp.exp((half - classes) / 0.5))

    def counts(observed, predicted, size, inside, dispersion):
        return -size * jnp.sum(observed * jnp.log(predicted))

    own, built_in = stocks.small(), stocks.small()
    own["fleets"]["trawl"] |= {"selectivity": {"form": curve, "parameters": {"half": {"start": 2.0}}, "reference": 6}}
    own["fleets"]["trawl"]["composition"] = {"data": own["fleets"]["trawl"]["composition"], "likelihood": counts}
    built_in["fleets"]["trawl"]["selectivity"] = {"midpoint": {"start": 2.0}, "spread": 0.5}
    values = [
        stocks.jit(partial(objective, m.parts))(m.parts.declared.start) for m in map(assess.load, (own, built_in))
    ]
    assert values[0] == pytest.approx(values[1])


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("recruitmnet", {}, "Did you mean 'recruitment'"),
        ("recruitment.form", "riker", "Did you mean 'ricker'"),
        ("fleets.trawl.selectivity", "logistik", "Did you mean 'logistic'"),
        ("surveys.autumn.fleet", "trawll", "Did you mean 'trawl'"),
        ("recruitment.sd", "nowhere", "shared parameter"),
        ("parameters.spare", 1.0, "never used"),
        ("fleets.trawl.selectivity", {"peak": 3.0}, "takes only midpoint, spread"),
        ("fleets.trawl.selectivity", {"midpoint": {"start": 9, "upper": 5}}, "outside"),
        ("fleets.trawl.selectivity", {"from": 2005}, "no block covers 2001"),
        ("biology.weight", [1, 2], "a list of 6"),
        ("biology.maturity", 0.0, "no spawners"),
        ("biology.natural_mortality", -0.2, "between 0 and"),
        ("ages", [1, 10**7], "above the limit"),
        ("years", [1990, 2020], "no catch for 1990"),
        ("growth", {}, "models by size"),
        ("format", 2, "Upgrade yearclass"),
    ],
)
def test_a_faulty_model_is_refused_with_its_place_and_a_remedy(path, value, message):
    content = section = stocks.small()
    *parents, key = path.split(".")
    for parent in parents:
        section = section.setdefault(parent, {})
    section[key] = value
    with pytest.raises(assess.InputError, match=message):
        assess.load(content)


@pytest.mark.parametrize("initial", ["free", "equilibrium"])
def test_growth_and_selectivity_may_differ_by_sex(initial, tmp_path):
    path = assess.copy_example("cisco-size", tmp_path)
    text = (
        path.read_text()
        .replace('increments = "increments.csv"', "moult = {}")
        .replace('form = "gamma"\n', f'form = "{initial}"\n')
    )
    text = text.replace("linf = { start = 430,", "linf = { by_sex = true, start = [450, 400],")
    path.write_text(text.replace('{ form = "gamma", reference = 380 }', '[{ form = "gamma" }, { sex = "male" }]'))
    model = assess.load(path)
    stock, predicted, terms = stocks.jit(partial(evaluate, model.parts))(model.parts.declared.start)
    female, male = stock.rates.transition[0] @ np.arange(25.0)
    assert np.all(female[:20] > male[:20]) and all(np.isfinite(term.value).all() for term in terms.values())
    assert np.all(np.diff(stock.rates.selectivity[0, 0, 1]) > 0) and not np.allclose(*stock.rates.selectivity[0, 0])
    if initial == "equilibrium":
        settled = (
            np.einsum("si,sij->sj", stock.numbers[0] * np.exp(-stock.rates.m[0]), stock.rates.transition[0])
            + stock.recruits[0] * stock.rates.entry[0]
        )
        np.testing.assert_allclose(settled, stock.numbers[0])


def test_recruits_of_age_zero_come_from_the_same_year():
    content = stocks.known(years=[2001, 2005], ages=[0, 5])
    model = assess.load(content)
    stock = stocks.jit(partial(evaluate, model.parts))(scattered(model))[0]
    np.testing.assert_allclose(stock.expected_recruits, stock.curve.alpha * stock.ssb / (stock.curve.beta + stock.ssb))
