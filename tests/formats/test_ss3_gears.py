"""SS3's options of curves, samples and links that no reference model uses, against NumPy from their specification."""

import jax
import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import expit, gammaln, logit
from ss3_edits import (
    AGES,
    EDGES,
    FIRST_CURVE_LINE,
    LAST_FLAGS,
    LONG,
    NO_LENGTHS,
    Q_LINE,
    R0_LINE,
    SIZE_PATTERNS,
    SIZES,
    SURVEY_CURVE,
    YEARS,
    age_length_key,
    components,
    lines,
    mean_length,
    survey_curve,
    varying_m,
)
from ss3_files import assert_same, at_start

from assess.advice.reference_points.present import present_rates
from assess.model.simulation import continued_rates

pytestmark = pytest.mark.long
KEY, WEIGHT = age_length_key(mean_length(AGES + 0.5)), 1e-5 * SIZES**3
TRAWL, SURVEY = (expit(np.log(19) * (AGES - half) / 1.5) for half in (2, 1))


def double_normal(peak, top, ascent, descent, first, last_age):
    """With no sixth parameter."""
    second = peak + 1 + (0.99 * last_age - peak - 1) * expit(top)
    rise, fall = np.exp(-((AGES - peak) ** 2) / np.exp(ascent)), np.exp(-((AGES - second) ** 2) / np.exp(descent))
    rise = expit(first) + (1 - expit(first)) * (rise - rise[0]) / (1 - rise[0])
    one, two = (expit(20 * (AGES - at) / (1 + abs(AGES - at))) for at in (peak, second))
    return (rise * (1 - one) + one * (1 - two + fall * two))[AGES.clip(max=last_age)]


def cut_spline():
    logs = CubicSpline([1.5, 3, 5.5], [-2, 0, -1], bc_type=((1, 0.5), (1, -0.2)))(AGES.clip(max=6))
    return np.exp(logs - logs[1:7].max()) * (AGES > 1.5)


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        (survey_curve(14, -8, -6, -2, 1, -999, -999, -7, -9, -999), expit([0, 2, 6, 9, 9, 9, 1, -1, -1])),
        (survey_curve(312, 2.5, 1.5), expit(np.log(19) * (AGES - 2.5) / 1.5) * (AGES >= 3)),
        (survey_curve(17, -1000, 0, 1, 0.5, -1, special=-4), np.exp([-99, -1.5, -0.5, 0, -1, -99, -99, -99, -99])),
        (survey_curve(20, 2.4, -1, 0.5, 1.5, -2, -1006), double_normal(2.4, -1, 0.5, 1.5, -2, 6)),
        (survey_curve(27, 10, 0.5, -0.2, 1.5, 3, 5.5, -2, 0, -1, special=3), cut_spline()),
    ],
    ids=["logits", "a first age", "a walk that ends", "a flat end", "a spline from its first knot"],
)
def test_a_curve_by_age(edits, expected, converts):
    np.testing.assert_allclose(at_start(converts(edits)).stock.rates.selectivity[0, 1, 0], expected, atol=1e-9)


def in_july(state):
    """The fish [year, age] in the middle of the year."""
    return state.stock.numbers[:, 0] * np.exp(-(0.3 + state.stock.f[:, 0]) / 2)


def test_a_domed_retention_serves_a_fleet_and_a_survey_that_mirrors_it(converts):
    edits = {
        SIZE_PATTERNS: "0 4 0 0\n0 -1 0 0\n12",
        FIRST_CURVE_LINE: lines(30, 2, 3, 0, 48, 3, 0, 20, 4, 0.4, 0) + FIRST_CURVE_LINE,
    }
    state = at_start(converts(edits))
    kept = expit(3) * expit((SIZES - 30) / 2) * (1 - expit((SIZES - 48) / 3))
    dead = TRAWL * (KEY @ (kept + (1 - kept) * (1 - 0.6 * expit((SIZES - 20) / 4))))
    f = state.stock.f[:, 0, 4:5] / dead[4]
    np.testing.assert_allclose(state.stock.f[:, 0], f * dead, rtol=1e-9)
    z, landed = 0.3 + f * dead, KEY @ (kept * WEIGHT)
    catch = f * state.stock.numbers[:, 0] * (1 - np.exp(-z)) / z @ (TRAWL * landed)
    np.testing.assert_allclose(state.predicted.totals.T, [catch, in_july(state) @ (SURVEY * landed)], rtol=1e-9)


def test_a_bycatch_fleet_that_discards_all_kills_all_that_it_catches(converts):
    """The survey becomes such a fleet, with an F of 0.1 in 2005 alone."""
    edits = {"3 1 1 2 0 SURVEY\n": "2 -1 1 1 0 SHRIMP\n2 2 1 0 0 0\n2005 1 2 1 0.1\n", "3 2.95 4": "2 2.95 0.1 1 0"}
    edits |= {SIZE_PATTERNS: "0 0 0 0\n0 3 0 0\n12", "0 # discards": "1\n2 1 -2\n2005 7 2 900 0.2\n-9999 1 1 1 1"}
    model = converts(edits | {"-9999 1 1 1 1\n0\n": "1 2 1 0 1\n-9999 1 1 1 1\n0\n"})
    state, z = at_start(model), 0.3 + 0.1 * (TRAWL + SURVEY)
    np.testing.assert_allclose(state.stock.f[4, 0], z - 0.3, rtol=1e-9)
    discards = 0.1 * state.stock.numbers[4, 0] * (1 - np.exp(-z)) / z @ (SURVEY * (KEY @ WEIGHT))
    assert components(model, state)["Discard"] == pytest.approx(np.log(900 / discards) ** 2 / 0.08 + np.log(0.2))


@pytest.mark.parametrize(("row", "held"), [("2 0 0", 0.0), ("2 0.2 0", 0.2), ("3 -4 0", 0.1 / 5), ("1 0 0", None)])
def test_a_bycatch_fleets_row_gives_its_future_f(row, held, converts):
    """It is a red tide in the last year alone."""
    edits = {"3 1 1 2 0 SURVEY\n": f"2 -1 1 1 0 TIDE\n2 2 {row} 0\n2015 1 2 1 0.1\n", "3 2.95 4": "2 2.95 0.1 1 0"}
    edits |= {SIZE_PATTERNS: "0 0 0 0\n0 3 0 0\n12", "-9999 1 1 1 1\n0\n": "1 2 1 0 1\n5 2 1 0 1\n-9999 1 1 1 1\n0\n"}
    model = converts(edits)
    assert model.structure.directed == (True, held is None)
    assert present_rates(model.parts, at_start(model).stock).f.ravel() == pytest.approx(
        [0.1, 0.1 if held is None else held]
    )


def test_a_block_holds_while_deviations_go_on(edited):
    edits = varying_m("0 2 2001 2015 2 1 2", 0.4, 0.02, 0)
    model = edited(edits)
    parts, stock = model.parts, at_start(model).stock
    present = jax.tree.map(lambda rate: rate[-1:], stock.rates)
    rates = continued_rates(parts, parts.declared.start, present, lambda _, rows: np.ones((3, rows)), 3)
    np.testing.assert_allclose(rates.m[:, 0, 0], [0.42] * 3)


def test_a_surveys_discarded_and_kept_lengths(converts):
    observed = np.array([[9, 7, 5, 3, 2, 1, 1, 1], [1, 2, 3, 5, 8, 6, 3, 1]])
    rows = "".join(f"2005 7 2 0 {part} 50 {' '.join(map(str, row))}\n" for part, row in zip((1, 2), observed))
    edits = {SIZE_PATTERNS: "0 0 0 0\n0 1 0 0\n12", FIRST_CURVE_LINE: lines(34, 3, 2, 0) + FIRST_CURVE_LINE}
    model = converts(edits | {NO_LENGTHS: rows + NO_LENGTHS})
    state, kept = at_start(model), expit(2) * expit((SIZES - 34) / 3)
    caught = (in_july(state)[4] * SURVEY) @ KEY
    expected = [np.add.reduceat(caught * part, [0, *range(6, 13)]) for part in (1 - kept, kept)]
    assert components(model, state)["Length_comp"] == pytest.approx(sum(map(multinomial, observed, expected)))


def shares(amounts, added=1e-4):
    return (amounts / amounts.sum() + added) / (1 + added * len(amounts))


def multinomial(observed, expected):
    return 50 * shares(observed) @ np.log(shares(observed) / shares(expected))


def test_length_settings_by_part_are_those_by_fleet(edited):
    row = {NO_LENGTHS: "2005 7 2 0 0 50 1 2 3 5 8 6 3 1\n" + NO_LENGTHS}
    old = "1\n-1 1e-4 0 0 0 0 1\n-1 1e-4 0 0 0 0 1\n8"
    listed = "2\n-1 0 -1 1e-4 0 0 0 0 1\n2 0 0.05 1e-3 0 0 0 0 1\n-9999 0 0 0 0 0 0 0 0\n8"
    assert_same(edited(row | {old: listed}), edited(row | {old: "1\n-1 1e-4 0 0 0 0 1\n0.05 1e-3 0 0 0 0 1\n8"}))


def walked(numbers, edges, bins, in_biomass):
    """SS3's walk up the population's bins, whose `edges` are in the units of the data's `bins`."""
    totals, place, at_edges = np.zeros(len(bins)), 0, 1e-5 * EDGES**3
    tops = [*bins[1:], np.inf]
    for i, fish in enumerate(numbers):
        place += edges[i] >= tops[place]
        above = max(edges[i + 1] - tops[place], 0) / (edges[i + 1] - edges[i])
        if edges[i + 1] < bins[0]:
            continue
        lower, upper = np.interp([(1 - above) / 2, 1 - above / 2], [0, 1], at_edges[i : i + 2])
        totals[place] += fish * (1 - above) * ((lower if above else WEIGHT[i]) if in_biomass else 1)
        if above:
            totals[place + 1] += fish * above * (upper if in_biomass else 1)
    return totals


@pytest.mark.parametrize(
    ("units", "scale", "bins", "dirichlet"),
    [(1, 2, [0.2, 0.6, 1.5, 2.2, 3.5], False), (1, 3, [18, 27, 33, 42, 50], True), (2, 4, [7, 10, 13, 16, 20], False)],
    ids=["biomass by pounds", "biomass by length", "numbers by inches"],
)
def test_generalised_sizes_in_a_super_period(units, scale, bins, dirichlet, converts):
    observed = np.array([3, 9, 7, 5, 2])
    rows = f"1 2005 -7 2 0 0 50 {' '.join(map(str, observed))}\n1 2006 -7 -2 0 0 3 1 1 1 1 1\n"
    method = f"-1 1\n5 {units} {scale} 1e-4 2 {int(dirichlet)} {int(dirichlet)}\n{' '.join(map(str, bins))}\n"
    edits = {LAST_FLAGS: f"0 0\n{method}{rows}0 0 0\n999", SURVEY_CURVE: SURVEY_CURVE + lines(0.5) * dirichlet}
    model = converts(edits)
    state, edges = at_start(model), 1e-5 * EDGES**3 if scale < 3 else EDGES
    bins = np.array(bins) * {2: 0.4536, 3: 1, 4: 2.54}[scale]
    yearly = [shares(walked((fish * SURVEY) @ KEY, edges, bins, units == 1)) for fish in in_july(state)[4:6]]
    o, p, beta = shares(observed), np.average(yearly, axis=0, weights=[1, 3]), 50 * np.exp(0.5)
    expected = 50 * o @ np.log(o / p)
    if dirichlet:
        expected = gammaln(50 + beta) - gammaln(beta) - gammaln(51) + gammaln(50 * o + 1).sum()
        expected -= np.sum(gammaln(50 * o + beta * p) - gammaln(beta * p))
    assert components(model, state)["Gen_Size_Comp"] == pytest.approx(expected)


def test_an_estimated_ageing_key_is_the_table_of_its_means_and_sds(edited, converts):
    def between(young, old, bend):
        return young + (old - young) * -np.expm1(-bend * (AGES - 2)) / -np.expm1(-bend * 6)

    mean = AGES + 0.5 + np.where(AGES < 2, 0, between(0.1, -0.6, 0.3))
    sd = np.where(AGES < 2, 0.3 * (AGES + 0.5) / 2.5, between(0.3, 1.1, -0.2))
    means, sds = " -1 -1 -1 -1 -1 -1 -1 -1 -1", " 0.001" * 9
    table = edited({means: " ".join(map(str, mean)), sds: " " + " ".join(map(str, sd))})
    seven = lines(2, 0.1, -0.6, 0.3, 0.3) + f"0.1 3 0.7 0 9 0 3{LONG}\n" + lines(-0.2)
    model = converts({sds: " -1" * 9, " # cohort\n": "\n" + seven})
    state = at_start(model, {"ageing_error.sd_old": 1.1})
    assert components(model, state) == pytest.approx(components(table, at_start(table)))


@pytest.mark.parametrize(("rho", "outside"), [((), "1 3"), ((0.5, 0.3), "0 1")])
def test_selectivity_deviates_by_year_and_age(rho, outside, converts):
    sigmas = [0.8] if rho else [0.8, 0.6]
    row = f"1 2004 2010 1 3 {len(sigmas)} {int(bool(rho))} 2 3 {outside}\n" + lines(*sigmas, *rho, long="")
    model = converts({"0 0\n-9999 1 0\n": f"1\n{row}-9999{' 0' * 10}\n0\n-9999 1 0\n"})
    sigma, d = np.array(sigmas)[[0, -1, -1]], np.random.default_rng(3).normal(0, 0.5, (7, 3))
    names = [name for name in model.names if "deviation" in name and "TRAWL" in name]
    state = at_start(model, dict(zip(names, (sigma * d).T.ravel(), strict=True)))
    before, after = (d[0], d.mean(axis=0)) if outside == "1 3" else (0 * d[0], d[-1])
    expected = TRAWL * np.exp(np.pad(sigma * np.vstack([[before] * 3, d, [after] * 5]), ((0, 0), (1, 5))))
    np.testing.assert_allclose(state.stock.rates.selectivity[:, 0, 0], expected, rtol=1e-9)
    by_year, by_age = (r ** abs(np.subtract.outer(range(n), range(n))) for r, n in zip(rho or (0, 0), (7, 3)))
    z, correlation = (d / sigma).ravel(), np.kron(by_year, by_age)
    penalty = z @ np.linalg.solve(correlation, z) / 2 + np.linalg.slogdet(correlation)[1] / 2
    assert components(model, state)["Parm_devs"] == pytest.approx(
        penalty + 7 * np.log(sigma * (2 * np.pi) ** 0.5).sum()
    )


def bounded(effect):
    return 0.1 + 0.8 * expit(logit(0.25) + effect)


@pytest.mark.parametrize("link", [3, 4])
def test_the_environment_acts_within_the_bounds_or_as_a_threshold(link, converts):
    values = np.random.default_rng(link).normal(size=15).round(2)
    rows = "".join(f"{year} 1 {value}\n" for year, value in zip(YEARS, values))
    data = {LAST_FLAGS: f"0\n1\n{rows}-9999 0 0\n0 0 0 0\n999"}
    model = converts(varying_m(f"{link}01 0 0 0 0 0 0", *[-0.4, 0.7][4 - link :], more=data))
    expected = bounded(0.7 * values) if link == 3 else 0.6 * expit(0.7 * (values + 0.4))
    np.testing.assert_allclose(at_start(model).stock.rates.m[:, 0, 3], expected, rtol=1e-6)


@pytest.mark.parametrize("link", [4, 5, 12])
def test_deviations_that_persist_and_their_penalty(link, converts):
    model, sd, rho = converts(varying_m(f"0 {link} 2004 2011 2 0 0", 0.03, 0.6)), 0.03, 0.6
    d = np.random.default_rng(link).normal(size=8)
    state = at_start(model, {f"natural_mortality.deviation[{year}]": sd * x for year, x in zip(YEARS[3:], d)})
    effects = sd * (d if link == 12 else np.array([d[: i + 1] @ rho ** np.arange(i, -1, -1) for i in range(8)]))
    effects = np.pad(effects, (3, 4))
    np.testing.assert_allclose(
        state.stock.rates.m[:, 0, 3], bounded(effects) if link == 5 else 0.3 + effects, rtol=1e-6
    )
    penalty = (d[0] ** 2 + np.sum((d[1:] - rho * d[:-1]) ** 2)) / 2 / (1 - rho**2) + (link > 10) * 8 * np.log(sd)
    assert components(model, state)["Parm_devs"] == pytest.approx(penalty)


def test_a_block_multiplies_log_q_and_logarithms_have_priors(converts):
    edits = {Q_LINE: "-7 5 -0.5 0 99 0 1 0 0 0 0 0 1 0", " # extra SD\n": "\n0.1 2 0.4 0.5 0.2 5 2\n"}
    model = converts(edits | {R0_LINE: f"3 15 9 2.1 0.1 4 1{LONG}"})
    state, q = at_start(model), np.exp(-0.5 * np.exp(0.4 * (YEARS >= 2008)))
    np.testing.assert_allclose(state.predicted.totals[:, 1], q * (in_july(state) @ (SURVEY * (KEY @ WEIGHT))))
    priors = ((np.log(9) - 2.1 + 0.005) / 0.1) ** 2 / 2 - stats.gamma.logpdf(0.4, 6.25, scale=0.08)
    assert components(model, state)["Parm_priors"] == pytest.approx(priors)
    model = converts({R0_LINE: f"3 15 9 8 2 5 1{LONG}"})
    assert components(model, at_start(model))["Parm_priors"] == pytest.approx(-stats.gamma.logpdf(9, 16, scale=0.5))
