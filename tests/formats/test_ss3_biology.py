"""SS3's options of biology and recruitment that no reference model uses, against NumPy from their specification."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm
from ss3_edits import (
    AGES,
    DEVIATIONS,
    GROWTH,
    K_LINE,
    LONG,
    M_LINE,
    SEASONAL_FLAGS,
    SIZES,
    SPAWNING,
    TWO_SEASONS,
    YEARS,
    age_length_key,
    components,
    lines,
    mean_length,
    short_lines,
    two_sexes,
)
from ss3_files import assert_same, at_start

import assess

pytestmark = pytest.mark.long
MATURE = expit(0.3 * (SIZES - 36))
HAS_FORECAST = {"1\n-1\n0 1\n": "1\n0\n0 1\n"}


def female_ssb(state, opening, eggs):
    """From the females' `opening` lengths [year, age], and what a fish of each size adds as [year, size]."""
    keys = np.array([age_length_key(lengths) for lengths in np.broadcast_to(opening, (15, 9))])
    each = np.einsum("yas,ys->ya", keys, np.broadcast_to(eggs, (15, len(SIZES))))
    return (state.stock.numbers[:, 0] * each)[:, 1:].sum(axis=1)


@pytest.mark.parametrize(
    ("option", "listed", "factors"),
    [
        (3, "2 5", [1, 1, 0.8, 0.8, 0.8, 1.2, 1.2, 1.2, 1.2]),
        (4, "5 2", [1.2, 1.2, 1.2, 0.8, 0.8, 0.8, 1, 1, 1]),
        (5, "5 2", [1, 1, 1.5, 1, 1, 0.8, 1, 1, 1]),
    ],
)
def test_k_by_age(option, listed, factors, converts):
    edits = {GROWTH: f"{option} 0 6 -998 0 2 {listed} 0 0\n", " # K\n": "\n" + lines(0.8, 1.5)}
    k = 0.35 * np.array(factors)
    asymptote = 12 + 44 / (1 - np.exp(-6 * (k[-1] if option == 3 else 0.35)))
    opening = asymptote - (asymptote - 12) * np.exp(k - np.cumsum(k))
    middle = asymptote - (asymptote - opening) * np.exp(-k / 2)
    np.testing.assert_allclose(at_start(converts(edits)).length_at_age[0][0, :, 0], [opening, middle], rtol=1e-9)


@pytest.mark.parametrize("plus_group", [-998, 0])
def test_cohorts_carry_their_lengths_and_never_shrink(plus_group, converts):
    """From 2008, L1 is 15, and Linf is 48, which older fish have passed. Each cohort grows at a pace of its own."""
    edits = {f"{value} 0 99 0 -1{LONG}": f"{value} 0 99 0 -1 0 0 0 0 0 1 2" for value in (12, 56)}
    edits |= {f"-99 99 1 0 99 0 -1{LONG} # cohort": "0.1 9 1 0 99 0 -1 0 2 2004 2012 2 0 0"}
    model = converts(edits | short_lines(15, 48, 0.1, 0) | {GROWTH: f"1 0 999 {plus_group} 0 0 0\n"})
    pace = dict(zip(range(2004, 2013), np.random.default_rng(0).normal(1, 0.1, 9)))
    state = at_start(model, {f"lengths.cohort_growth.deviation[{year}]": p - 1 for year, p in pace.items()})
    opening, expected = mean_length(AGES), []
    for year, numbers in zip(YEARS, state.stock.numbers[:, 0]):
        opening[0], room = (12, 56 - opening) if year < 2008 else (15, 48 - opening)
        room[0] = (56 if year < 2008 else 48) - opening[0]
        expected.append(opening.copy())
        paces = np.array([pace.get(year - age, 1.0) for age in AGES])
        grown = opening + paces * room * expit(200 * room / (1 + abs(room))) * (1 - np.exp(-0.35))
        oldest = opening[-1] if plus_group == -998 else np.average(grown[-2:], weights=numbers[-2:])
        opening = np.concatenate([[12], grown[:-2], [oldest]]) if year >= 2004 else mean_length(AGES)
    np.testing.assert_allclose(state.length_at_age[0][:, 0, 0], expected, rtol=1e-4)
    np.testing.assert_allclose(state.length_at_age[1][:, 0, 0], 0.1 * np.array(expected), rtol=1e-4)
    np.testing.assert_allclose(state.series.ssb, female_ssb(state, expected, MATURE * 1e-5 * SIZES**3), rtol=3e-4)


def test_growth_and_weight_differ_by_season(converts):
    """The catch is taken in the first quarter, and the survey is in July, in the first half of the second season."""
    effects = lines(0.1, -0.2, 0.02, -0.01, 0.5, -0.3, long="")
    model = converts(TWO_SEASONS | {SEASONAL_FLAGS: f"1 1 0 0 0 0 0 0 0 1\n{effects}3 0 0"})
    state, paces = at_start(model), np.exp([0.5, -0.3])
    ages = AGES * (paces @ [0.25, 0.75])
    weights = [1e-5 * np.exp(a) * SIZES ** (3 * np.exp(b)) for a, b in ((0.1, 0.02), (-0.2, -0.01))]
    np.testing.assert_allclose(state.series.ssb, female_ssb(state, mean_length(ages), MATURE * weights[0]), rtol=1e-9)
    in_july = state.stock.numbers[:, 0] * np.exp(-state.stock.f[:, 0] - 0.3 * 0.5)
    index = in_july @ (
        expit(np.log(19) * (AGES - 1) / 1.5) * (age_length_key(mean_length(ages + paces[0] / 4)) @ weights[1])
    )
    np.testing.assert_allclose(state.predicted.totals[:, -1], index, rtol=1e-6)


def lorenzen(time):
    length = mean_length(AGES + time)
    return np.log(length / (length + 56 * np.expm1(0.35)))


@pytest.mark.parametrize(
    ("option", "values", "by_season"),
    [
        ("1 2 1 5", (0.8, 0.2), [np.interp(AGES + start, [1, 5], [0.8, 0.2]) for start in (0, 0.25)]),
        ("2 4", (0.3,), [0.3 * lorenzen(middle) / lorenzen(0.125)[4] for middle in (0.125, 0.625)]),
        ("6 2 5", (0.3,), [0.3 * lorenzen(middle) / lorenzen(middle)[2:6].mean() for middle in (0.125, 0.625)]),
    ],
    ids=["breakpoints", "Lorenzen", "Lorenzen over ages"],
)
def test_m_differs_by_season(option, values, by_season, converts):
    edits = {"1 1 1 1 1\n0\n": f"1 1 1 1 1\n{option}\n", M_LINE: lines(*values)}
    state = at_start(converts(TWO_SEASONS | edits | {"# Simulated stock\n0 # emp": "#V3.30.23.00\n0 # emp"}))
    np.testing.assert_allclose(state.stock.rates.m[0, 0], np.array([0.25, 0.75]) @ by_season, rtol=1e-9)
    in_july = state.stock.numbers[:, 0] * np.exp(-state.stock.f[:, 0] - np.sum(by_season, axis=0) / 4)
    seen = expit(np.log(19) * (AGES - 1) / 1.5) * (age_length_key(mean_length(AGES + 0.25)) @ (1e-5 * SIZES**3))
    np.testing.assert_allclose(state.predicted.totals[:, -1], in_july @ seen, rtol=1e-6)


@pytest.mark.parametrize(("direction", "male_weight"), [(1, 0.7), (-1, 0)])
def test_hermaphrodites(direction, male_weight, converts):
    """From age 2. The yearly steps leave out the fish that enter the plus group, and the equilibrium does not."""
    edits = two_sexes(after_males=lines(4, 1.5, 0.4)) | {SPAWNING: f"1 1 1 {direction} -1.2 {male_weight} 1\n"}
    state, m = at_start(converts(edits)), np.array([[0.3], [0.4]])
    passed = norm.cdf((AGES - 4) / 1.5) - norm.cdf(-4 / 1.5)
    share = 0.4 * passed / passed[-1] * (AGES >= 2)

    def changed(numbers, shares):
        changing = numbers[int(direction < 0)] * shares
        return numbers + direction * np.array([-changing, changing])

    cohort, numbers = np.full(2, np.exp(9) / 2), np.zeros((2, 9))
    for age in range(25):
        numbers[:, min(age, 8)] += cohort / (1 - np.exp(-m[:, 0]) * (age == 24))
        cohort = changed(cohort * np.exp(-m[:, 0]), share[min(age, 8)])
    np.testing.assert_allclose(state.stock.numbers[0, :, 1:], numbers[:, 1:], rtol=1e-9)
    for opening, f, following in zip(state.stock.numbers, state.stock.f, state.stock.numbers[1:]):
        left = changed(opening * np.exp(-m - f), share * (AGES < 7))
        np.testing.assert_allclose(following[:, 1:], np.column_stack([left[:, :7], left[:, 7:].sum(axis=1)]), rtol=1e-9)
    males = state.stock.numbers[:, 1, 1:] @ (age_length_key(mean_length(AGES)) @ (1.2e-5 * SIZES**3))[1:]
    females = female_ssb(state, mean_length(AGES), MATURE * 1e-5 * SIZES**3)
    np.testing.assert_allclose(state.series.ssb, females + male_weight * males, rtol=1e-9)


@pytest.mark.parametrize(
    ("option", "p", "q", "eggs"),
    [
        (1, 0.8, 0.3, lambda w: w * (0.8 + 0.3 * w)),
        (2, 2e-6, 3.4, lambda w: 2e-6 * SIZES**3.4),
        (3, 1.1, 1.2, lambda w: 1.1 * w**1.2),
        (4, -1, 0.05, lambda w: np.maximum(0.05 * SIZES - 1, 0)),
        (5, 0.1, 0.9, lambda w: 0.1 + 0.9 * w),
    ],
    ids=range(1, 6),
)
def test_weight_and_maturity_change_in_a_block_under_each_fecundity(option, p, q, eggs, converts):
    edits = {f"{value} 0 99 0 -1{LONG}": f"{value} 0 99 0 -1 0 0 0 0 0 1 2" for value in ("1e-05", 36)}
    edits |= {f"-99 99 1 0 99 0 -1{LONG} # eggs": lines(p), f"-99 99 0 0 99 0 -1{LONG} # eggs slope": lines(q)}
    edits |= {f"-99 99 -0.3 0 99 0 -1{LONG}": f"-2 -0.1 -0.3 0 99 0 3{LONG}", SPAWNING: f"1 1 {option} 0 1\n"}
    state = at_start(converts(edits | short_lines(1.3e-5, 31)), {"lengths.maturity.slope": 0.5})
    later = (YEARS >= 2008)[:, None]
    each = expit(0.5 * (SIZES - np.where(later, 31, 36))) * eggs(np.where(later, 1.3e-5, 1e-5) * SIZES**3)
    np.testing.assert_allclose(state.series.ssb, female_ssb(state, mean_length(AGES), each), rtol=1e-9)


def test_maturity_by_age_is_estimated(converts):
    edits = {SPAWNING: "2 2 1 0 1\n", f"-99 99 36 0 99 0 -1{LONG}": f"1 6 3 0 99 0 3{LONG}"}
    state = at_start(converts(edits), {"maturity_by_age.midpoint": 4.2})
    weight = age_length_key(mean_length(AGES)) @ (1e-5 * SIZES**3)
    each = weight * expit(0.3 * (AGES - 4.2)) * (AGES >= 2)
    np.testing.assert_allclose(state.series.ssb, state.stock.numbers[:, 0] @ each, rtol=1e-9)


@pytest.mark.parametrize("line", ["0 0 0", "-5 5 0"])
def test_an_empty_line_of_cohort_growth_is_1(line, edited):
    def with_line(bounds_and_start):
        edits = {f"-99 99 1 0 99 0 -1{LONG} # cohort": f"{bounds_and_start} 0 99 0 -1 0 2 2004 2012 2 0 0"}
        return edited(edits | short_lines(0.1, 0))

    assert_same(with_line(line), with_line("0.1 10 1"))


def test_unfished_hermaphrodites_tend_to_their_ssb0(edited):
    model = edited(two_sexes(after_males=lines(7, 1.5, 0.5)) | {SPAWNING: "1 1 1 1 -1 0 1\n", M_LINE: lines(0.15)})
    fit = assess.fit(model, changes={"estimate": False})
    last = assess.forecast(fit, years=150, f=0, deterministic=True).timeseries["ssb"].iloc[-1]
    assert last == pytest.approx(fit.reference_points["SSB0"], rel=1e-4)


def test_m_option_6_follows_the_release_that_any_file_states(edited):
    option = {"1 1 1 1 1\n0\n": "1 1 1 1 1\n6 2 5\n"}
    assert any("state no release" in note for note in edited(option).spec.notes)
    assert_same(edited(option), edited(option | {"# Simulated stock\ndata": "#V3.30.24.1\ndata"}))
    with pytest.raises(assess.InputError, match="K's sign wrong"):
        edited(option | {"# Simulated stock\ndata": "#V3.30.25\ndata"})


def beverton_holt(x, h=0.9):
    return 4 * h * x / (1 - h + (5 * h - 1) * x)


def test_recruitment_option_9_has_its_curve_and_its_fished_equilibrium(converts):
    edits = {"\n3 0 0\n": "\n9 1 0\n", " # h\n": "\n" + lines(0.7), "2 1 0 1 0 0\n": "0 1 0.15 0 9 0 1\n2 1 0 1 0 0\n"}
    stock = at_start(converts(edits | {"2001 1 1 782.5": "-999 1 1 500 0.2\n2001 1 1 782.5"})).stock
    eggs = age_length_key(mean_length(AGES)) @ (MATURE * 1e-5 * SIZES**3) * (AGES > 0)

    def per_recruit(f):
        z = 0.3 + f * expit(np.log(19) * (AGES - 2) / 1.5)
        return eggs @ (np.exp(z - np.cumsum(z)) / (1 - np.exp(-z) * (AGES == 8)))

    unfished = np.exp(9) * per_recruit(0)
    first = 1 - 0.8 * (-np.log(per_recruit(0.15) / per_recruit(0)) / np.log(4.5)) ** (1 / 0.7)
    assert stock.ssb[0] == pytest.approx(first * unfished, rel=1e-7)
    x = (stock.ssb + 0.1) / unfished
    np.testing.assert_allclose(stock.recruits, np.exp(9 - 0.08) * x * 4.5 ** (((1 - x) / 0.8) ** 0.7), rtol=1e-7)


@pytest.mark.parametrize(("rho", "late_lambda"), [(0.6, 1), (0.6, 3), (0, 3)])
def test_the_penalty_on_autocorrelated_and_late_recruitment(rho, late_lambda, converts):
    """Deviations are early from 1998, main to 2012, and then late. Those of the forecast are at their optimum."""
    edits = {DEVIATIONS: f"2 2001 2012 2 1\n-3 2 0 {late_lambda} 1980 1981 2030 2031 0.9 0 -5 5 0\n"}
    model = converts(edits | HAS_FORECAST | {"0 0 0 0 99 0 -1": f"-1 1 {rho} 0 99 0 -1"})
    names = [name for name in model.names if name.startswith(("recruitment.earlier", "recruitment.deviation"))]
    d = np.random.default_rng(1).normal(0, 0.4, 18)
    state = at_start(model, {name: d[int(name[-5:-1]) - 1998] for name in names})
    squares = np.append(d[0] ** 2, (d[1:] - rho * d[:-1]) ** 2 / (1 - rho**2))
    total = squares[: 18 if rho else 15].sum() + late_lambda * np.sum(d[15:] ** 2)
    assert components(model, state)["Recruitment"] == pytest.approx(total / 0.32 + 18 * 0.9 * np.log(0.4))


def test_deviation_type_4_penalises_the_sum_of_its_residuals(converts):
    model, d = converts({DEVIATIONS: "4 2001 2015 2 0\n"}), np.random.default_rng(2).normal(0, 0.3, 15)
    state = at_start(model, {f"recruitment.deviation[{year}]": value for year, value in zip(YEARS, d)})
    np.testing.assert_allclose(state.stock.recruits, np.exp(9 + d))
    residuals = d - np.log(beverton_holt((state.series.ssb + 0.1) / state.series.ssb[0])) + 0.08
    found = components(model, state)
    assert found["Recruitment"] == pytest.approx(np.sum(residuals**2) / 0.32 + 15 * np.log(0.4))
    assert found["InitEQ_regime"] == pytest.approx(residuals.sum() ** 2)


def test_fish_that_settle_before_the_spawning_month_arrive_next_year_at_age_0(converts):
    model = converts({" 12 2 1 1 8": " 12 2 7 1 8"})
    stock = at_start(model, {"recruitment.deviation[2005]": 0.8}).stock
    assert stock.recruits.argmax() == 4
    np.testing.assert_allclose(stock.numbers[:, 0, 0], np.append(np.exp(9), stock.recruits[:-1]), rtol=1e-9)
    eggs = age_length_key(mean_length(AGES + 0.5)) @ (MATURE * 1e-5 * SIZES**3) * (AGES > 0)
    np.testing.assert_allclose(stock.ssb, stock.numbers[:, 0] * np.exp(-(0.3 + stock.f[:, 0]) / 2) @ eggs, rtol=1e-9)


def test_seasons_as_years_are_years_with_a_share_of_each_rate(converts, edited):
    quarters = {"2001 2015 1 12": "2001 2015 1 3", M_LINE: lines(1.2), K_LINE: lines(1.4), " 2.95 4": " 11.8 4"}
    model, plain = converts(quarters), edited({})
    state, expected = at_start(model), at_start(plain)
    np.testing.assert_allclose(state.series.ssb, expected.series.ssb, rtol=1e-9)
    assert components(model, state) == pytest.approx(components(plain, expected))
