"""Each SS3 option that is accepted acts as in SS3, or is refused or noted by name.

The stock in invented_ss3/ is simulated. Its answers, and those of the `ss3-` cases that edit it, are SS3 3.30.25's.
"""

import re
import shutil
import sys

import jax
import numpy as np
import pandas as pd
import pytest
import stocks
from scipy import stats
from ss3_files import INVENTED, assert_same, at_start
from stocks import CASES

import assess
from assess.inference.describe import describe

SOFT_BOUNDS = 0.003
"""What SS3's soft bounds add to this stock's objective, at most."""


def test_the_invented_stock_reaches_ss3s_estimates():
    fit, theirs = assess.fit(INVENTED), pd.read_csv(INVENTED / "series.csv")
    assert fit.converged
    np.testing.assert_allclose(fit.timeseries[["ssb", "recruitment"]], theirs[["ssb", "recruitment"]], rtol=2e-5)
    np.testing.assert_allclose(fit.timeseries["ssb_se"], theirs["ssb_se"], rtol=1e-3)
    assert fit.objective == pytest.approx(pd.read_csv(INVENTED / "scalars.csv")["value"][0], abs=SOFT_BOUNDS)


@pytest.mark.parametrize(
    ("name", "ssb", "objective"),
    [
        ("centred-covariate", 2903.09, 87.679),
        ("no-forecast", 3988.98, 100.300),
        ("first-mature-age", 2778.63, 85.292),
        ("lambda-order", 3492.38, 106.554),
        ("index-error-type", 2931.39, 85.336),
        ("length-range", 3145.90, 666.515),
        ("fixed-deviations", 4858.00, 357.494),
        ("dropped-rows", 2722.24, None),
        ("short-weights", 3801.84, 85.397),
        ("extra-sd-block", 2931.39, 85.336),
        ("par-comment", 2931.39, 85.336),
    ],
)
@pytest.mark.long
def test_a_case_reaches_ss3s_estimates(name, ssb, objective):
    fit = assess.fit(CASES / f"ss3-{name}")
    assert fit.converged and fit.timeseries["ssb"].iloc[-1] == pytest.approx(ssb, rel=1e-5)
    assert objective is None or fit.objective == pytest.approx(objective, abs=SOFT_BOUNDS)


def notes(model):
    return "\n".join(model.spec.notes)


def test_each_row_that_ss3_drops_or_adds_up_is_named():
    found = notes(assess.load(CASES / "ss3-dropped-rows"))
    for remark in ("line 12, catch: the year is outside", "line 19 to 20, catch: .* added up", "line 21, .* a survey"):
        assert re.search(f"Warning: data.ss: {remark}", found)
    assert "does not let the extra SD of SURVEY vary" in notes(assess.load(CASES / "ss3-extra-sd-block"))
    with pytest.raises(assess.InputError, match="data.ss: line 37, index: a lognormal index must be positive"):
        assess.load(CASES / "ss3-negative-index")


LONG = " 0 0 0 0 0 0 0"
M_LINE, Q_LINE = f"-99 99 0.3 0 99 0 -1{LONG}", f"-7 5 0 0 99 0 1{LONG}"
Q_ROW, DEVIATIONS, LAMBDAS = "2 1 0 1 0 0\n", "2 2001 2015 2 0\n", "1 1\n-9999 1 1 1 1\n0\n"
STARTER, INDEX_UNITS, INDEX_ROW = "0 0 1 0 0 0 1 1 1 10", "1 1 0 0\n2 1 0 0\n", "2015 7 2 3100.4 0.15\n"
AGES_ROW, FISHING, NO_FORECAST = "2001 7 1 0 0 1 -1 -1 100", "0.3 -2001 3 2.95 4\n", "1\n-1\n0 1\n"
END = "-9999 1 1 1 1 1\n"
EQUILIBRIUM = {"2001 1 1 782.5": "-999 1 1 500 0.2\n2001 1 1 782.5", Q_ROW: f"0 1 0.1 0 9 0 1\n{Q_ROW}"}
POPE = {FISHING: "0.3 -2001 1 0.9\n"}
FLOATING = {Q_ROW: "2 1 0 1 0 1\n"}
CPUE = {"2001 7 2 10290.6": "2001 7 1 9 0.2\n2002 7 1 8 0.2\n2001 7 2 10290.6"}
RETENTION = {"0 0 0 0\n0 0 0 0\n12": "0 1 0 0\n0 0 0 0\n12"}
FIRST_CURVE_LINE = f"0 8 2 0 99 0 2{LONG}"


def retention(asymptote):
    lines = [f"{line} 0 9 0 -1{LONG}\n" for line in ("0 60 25", "0 9 2", asymptote, "-5 5 0")]
    return RETENTION | {FIRST_CURVE_LINE: "".join(lines) + FIRST_CURVE_LINE}


def discards(*rows):
    return retention("-10 10 10") | {"0 # discards": "1\n1 1 0\n" + "\n".join(rows) + "\n-9999 1 1 1 1"}


def walk(*steps):
    old = f"0 8 2 0 99 0 2{LONG} # trawl a50\n0.1 8 1.5 0 99 0 2{LONG} # trawl width\n"
    lines = "".join(f"-1002 9 {step} 0 9 0 -1{LONG}\n" for step in steps)
    return {"12 0 0 0\n12 0 0 0": f"17 0 0 {len(steps) - 1}\n12 0 0 0", old: lines}


def mirror(source_floats=0, floats=0, source_line=Q_LINE):
    return CPUE | {Q_ROW: f"1 1 0 0 0 {source_floats}\n2 2 1 1 0 {floats}\n", Q_LINE: f"{source_line}\n{Q_LINE}"}


def lambdas(last_phase, *rows):
    return {LAMBDAS: f"{last_phase} 1\n" + "".join(f"{row} 1\n" for row in rows) + "-9999 1 1 1 1\n0\n"}


def environment(*rows):
    slope = {" 0 0 0 0 0 0 0 0 0 0\n3 0 0": "-1 1 0.05 0 1 0 -1\n 0 0 0 0 0 0 0 0 0 0\n3 0 0"}
    rows = "".join(f"{year} 1 {value}\n" for year, value in rows)
    link = {M_LINE: "-99 99 0.3 0 99 0 -1 101 0 0 0 0 0 0"}
    return link | slope | {"0 0 0 0 0 0\n999": f"0\n1\n{rows}-9999 0 0\n0 0 0 0\n999"}


def ramp(years):
    return {DEVIATIONS: f"2 2001 2015 2 1\n0 -4 0 1 {years} 0.9 0 -5 5 0\n"}


SAME = {
    "a lambda of no component": (lambdas(1, "55 1 1 0"), {}, "the model has no such component"),
    "a deviation of no year": (
        {DEVIATIONS: "2 2001 2015 2 1\n0 -4 0 1 1990 1995 2015 2020 0.9 0 -5 5 1\n203 0.5\n"},
        ramp("1990 1995 2015 2020"),
        "deviations listed for 203 are not used",
    ),
    "a phase of 0 is estimated": ({Q_LINE: f"-7 5 0 0 99 0 0{LONG}"}, {}, None),
    "a prior type is truncated": ({Q_LINE: f"-7 5 0 0 99 0.05 1{LONG}"}, {}, None),
    "a negative prior type is none": ({Q_LINE: f"-7 5 0 0 99 -6 1{LONG}"}, {}, None),
    "q link 0 is link 1": ({Q_ROW: "2 0 0 1 0 0\n"}, {}, None),
    "the q list ends at any negative fleet": ({"-9999 0 0 0 0 0\n-7": "-1 0 0 0 0 0\n-7"}, {}, None),
    "a high fleet type is a survey": ({"3 1 1 2 0 SURVEY": "33 1 1 2 0.03 SURVEY"}, {}, None),
    "a survey's timing of -1": ({"3 1 1 2 0 SURVEY": "3 -1 1 2 0 SURVEY"}, {}, "survey with a timing of -1"),
    "index units go by position": ({INDEX_UNITS: "2 1 0 0\n1 0 0 0\n"}, {INDEX_UNITS: "1 1 0 0\n2 0 0 0\n"}, "order"),
    "an index in a later year": ({INDEX_ROW: INDEX_ROW + "2105 7 2 9 0.1\n"}, {}, "line 38, index: the year is"),
    "an index that is turned off": ({INDEX_ROW: "2015 7 -2 -1 0.15\n"}, {INDEX_ROW: ""}, None),
    "an index's SE of 0": ({INDEX_ROW: "2015 7 2 3100.4 0\n"}, {INDEX_ROW: "2015 7 2 3100.4 0.001\n"}, None),
    "ages with no sample size": ({AGES_ROW: AGES_ROW[:-3] + "0"}, {AGES_ROW: "-" + AGES_ROW}, "the row is empty"),
    "an ageing mean under -1": ({" -1 -1 -1 -1 -1 -1 -1 -1 -1": " -2" * 9}, {}, None),
    "a negative discard": (
        discards("2005 7 1 50 0.2", "2006 7 1 -50 0.2"),
        discards("2005 7 1 50 0.2"),
        "discards: the row is empty or has a negative",
    ),
    "a discard's CV of 0": (discards("2005 7 1 50 0"), discards("2005 7 1 50 0.001"), None),
    "a retention asymptote as a share": (retention("0 1 0.8"), retention(f"-10 10 {np.log(4)}"), "as a share"),
    "a lognormal prior with a bound of 0": ({FIRST_CURVE_LINE: f"0 8 2 1 0.1 3 2{LONG}"}, {}, "does not count"),
    "a lambda beyond the last phase": (lambdas(5, "1 2 4 0"), {}, "phase 4 has no effect"),
    "a lambda for no fleet": (lambdas(1, "1 0 1 0"), {}, "no such fleet"),
    "lambdas in the file's order": (lambdas(2, "5 1 2 3", "5 1 1 0.5"), lambdas(1, "5 1 1 0.5"), None),
    "late deviations add a phase": (
        lambdas(3, "1 2 3 0.5") | {NO_FORECAST: "1\n0\n0 1\n"},
        lambdas(1, "1 2 1 0.5"),
        None,
    ),
    "a depletion index has a q of 1": (
        {INDEX_UNITS: "1 1 0 0\n2 34 0 0\n", Q_ROW: "2 1 2 1 0 1\n", Q_LINE: f"-7 5 2 0 99 0 1{LONG}"},
        {INDEX_UNITS: "1 1 0 0\n2 34 0 0\n", Q_ROW: "2 1 2 1 0 0\n", Q_LINE: f"-7 5 0 0 99 0 -1{LONG}"},
        "has a catchability of 1",
    ),
    "a mirror that floats": (mirror(floats=1), mirror(floats=1) | {"2 2 1 1 0 1": "2 1 0 1 0 1"}, None),
    "a floating q has no power": (
        {Q_ROW: "2 3 0 1 0 1\n", Q_LINE: f"{Q_LINE}\n-1 1 0.3 0 9 0 -1{LONG}"},
        FLOATING,
        "its power has no effect",
    ),
    "sigma R never varies": ({f"0 2 0.4 0 99 0 -1{LONG}": "0 2 0.4 0 99 0 -1 0 0 0 0 0 1 2"}, {}, "sigma R vary"),
    "a ramp out of order has a step": (ramp("2004 1990 2012 2010"), ramp("2004 2004 2012 2012"), None),
    "-999 repeats the first step": (walk(-1000, 1, -999, -999, 0), walk(-1000, 1, 1, 1, 0), None),
    "a row for any negative year centres": (
        environment((-2005, 0), (2003, 4), (2004, 8)),
        environment((2003, -2), (2004, 2)),
        None,
    ),
    "year -1 also scales": (
        environment((-1, 0), (2003, 4), (2004, 8)),
        environment((2003, -2 / 44**0.5), (2004, 2 / 44**0.5)),
        None,
    ),
    "the F ages stop short of the oldest": ({" 4 3 0 0 0": " 4 5 3 8 0 0"}, {" 4 3 0 0 0": " 4 5 3 6 0 0"}, "3 to 6"),
    "an equilibrium catch for season 0": (
        EQUILIBRIUM | {"-999 1 1 500 0.2": "-999 0 1 500 0.2"},
        EQUILIBRIUM | {"-999 1 1 500 0.2": "-999 1 1 500 -0.01"},
        None,
    ),
    "a mistyped equilibrium year": ({"2001 1 1 782.5": "-99 1 1 5 0.2\n2001 1 1 782.5"}, {}, "It looks mistyped"),
    "an index of fleet 0": ({INDEX_ROW: "2015 7 0 3100.4 0.15\n"}, {INDEX_ROW: ""}, "there is no fleet 0"),
    "a name as on Windows": ({"data.ss\n": ".\\DATA.ss\n"}, {}, None),
}
"""Two sets of edits that SS3 takes alike, and words in a note on the first."""


@pytest.mark.parametrize("rule", SAME)
def test_what_ss3_takes_alike_is_the_same_model(rule, edited):
    edits, plain, words = SAME[rule]
    model = edited(edits)
    assert_same(model, edited(plain))
    assert words is None or words in notes(model)


REFUSED = {
    "catch units 3": {"1 -1 1 1 0 TRAWL": "1 -1 1 3 0 TRAWL"},
    "a phase of -9999": {M_LINE: f"-99 99 0.3 0 99 0 -9999{LONG}"},
    "bounds in the wrong order on q": {Q_LINE: f"5 -7 0 0 99 0 1{LONG}"},
    "a negative lambda": lambdas(1, "1 2 1 -1"),
    "steepness that is fixed under 0.2": {"0.2 1 0.9 0": "0.1 1 0.15 0"},
    "environmental link 501": {M_LINE: "-99 99 0.3 0 99 0 -1 501 0 0 0 0 0 0"},
    "a parameter in only some years": {FISHING: "0.3 -2001 4 2.95\n1 0.2 99\n-9998 1 1\n4\n1 2005 1 0.2 0.1 2\n" + END},
    "catchability link 6(.|\n)*hermaphrodites with one sex": {
        "1 1 1 0 1\n": "1 1 1 1 -1 0 1\n",
        " # cohort\n": f"\n1 9 1 0 9 0 -1{LONG}" * 3 + "\n",
        Q_ROW: "2 6 0 1 0 0\n",
        Q_LINE: f"{Q_LINE}\n" * 3,
    },
    "variable 1, which has no rows": environment(),
    "forecast recruitment rule 2": {DEVIATIONS: "0 2001 2010 2 0\n", NO_FORECAST: "1\n1\n3 1\n", "3 3 0 1": "3 3 2 1"},
    "estimated sigma R with no estimated deviation": {
        DEVIATIONS: "2 2001 2015 -2 1\n0 -4 0 1 1995 2001 2015 2018 0.9 0 -5 5 1\n2003 0.5\n",
        "0 2 0.4 0 99 0 -1": "0 2 0.4 0 99 0 1",
    },
    "mirrors a floating one": mirror(source_floats=1),
    "mirrors another kind of index's": mirror() | {INDEX_UNITS: "1 2 0 0\n2 1 0 0\n"},
    "normal errors in the effort": mirror(floats=1) | {INDEX_UNITS: "1 2 -1 0\n2 1 0 0\n"},
    "a negative equilibrium catch": EQUILIBRIUM | {"1 1 500": "1 1 -500"},
    "line 37, index: the standard error is negative": {INDEX_ROW: "2015 7 2 3100.4 -0.15\n"},
    "line 37, index: the month is 13": {INDEX_ROW: "2015 13 2 3100.4 0.15\n"},
    "line 54, .* bin numbers from 1 to 15": {AGES_ROW: "2001 7 1 0 0 1 32 32 100"},
    "line 54, .* lower edges": {"1 # length range": "3 #", AGES_ROW: "2001 7 1 0 0 1 34 34 100"},
    "line 54, .* ends before it starts": {AGES_ROW: "2001 7 1 0 0 1 9 5 100"},
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_would_act_otherwise_is_refused_by_name(words, edited):
    with pytest.raises(assess.InputError, match=words):
        edited(REFUSED[words])


def test_deviations_whose_years_are_reversed_get_a_warning(edited):
    assert "Warning: The main deviations, 2015 to 2001" in notes(edited({DEVIATIONS: "2 2015 2001 2 0\n"}))


def test_a_gamma_prior_on_a_fixed_parameter_adds_its_density(edited):
    plain, gamma = (edited({M_LINE: f"0 9 0.3 0.2 0.05 {kind} -1{LONG}"}).parts.objective_offset for kind in (0, 5))
    assert gamma - plain == pytest.approx(-stats.gamma.logpdf(0.3, 16, scale=0.0125))


def test_size_curves_are_refused_where_empirical_weights_would_ignore_them(edited):
    with pytest.raises(assess.InputError, match="size selectivity or retention of TRAWL's catch with empirical"):
        edited(retention("-10 10 10"), CASES / "ss3-short-weights")


def test_weights_fill_later_years_and_with_a_negative_season_later_fleets(edited, tmp_path):
    shutil.copytree(CASES / "ss3-short-weights", tmp_path, dirs_exist_ok=True)
    rows = {"2001 1 1 1 1 -2": 0, "1990 -1 1 1 1 -1": 1, "2010 -1 1 1 1 -1": 3, "2010 2 1 1 1 1": 9}
    rows |= {f"{year} -1 1 1 1 -1": 2 for year in range(2002, 2010)}
    lines = [f"{start} 0" + f" {weight or 1}" * 8 for start, weight in (rows | {"-9999 1 1 1 1 1": 1}).items()]
    (tmp_path / "wtatage.ss").write_text("\n".join(["8", *lines]))
    model = assess.load(tmp_path)
    for table in (model.spec.biology.weight, model.spec.fleets["TRAWL"].weight, model.spec.surveys["SURVEY"].weight):
        assert table["values"][:, 0, 4].tolist() == [1] + [2] * 8 + [3] * 6
    assert "the weights of 2010 serve the later years" in notes(model) and "line 5 is of a season" in notes(model)


def test_an_equilibrium_catch_is_scored_under_popes_method_only_before_version_22(edited):
    stated = {"# Simulated stock\n0 # emp": "#V3.30.21.00\n0 # emp"}
    new, old = (edited(EQUILIBRIUM | POPE | more).spec.initial.fleets["TRAWL"].emphasis for more in ({}, stated))
    assert (new, old) == (0, 1)


def test_a_depletion_index_frees_r0_and_has_the_first_phase_to_itself(edited):
    edits = {INDEX_UNITS: "1 1 0 0\n2 34 0 0\n", "3 15 9 0 99 0 1": "3 15 9 0 99 0 -1", STARTER: STARTER[:-2] + "1"}
    model = edited(edits)
    assert model.names == ["recruitment.r0"] and not model.compositions


@pytest.mark.long
def test_which_fixed_deviations_keep_their_bias_adjustment(edited):
    """Those that are listed, and those whose phase is only beyond the last; but none that are just turned off."""
    listed = "0 -4 -1 1 1990 1995 2015 2018 0.9 0 -5 5 2\n2003 0.5\n2004 0\n"
    for phase, adjusted in ((-2, [2003, 2004]), (11, range(2001, 2016))):
        state = at_start(edited({DEVIATIONS: f"2 2001 2015 {phase} 1\n{listed}"}))
        years = np.arange(2001, 2016)
        expected = 0.5 * (years == 2003) - np.isin(years, adjusted) * 0.9 * 0.4**2 / 2
        np.testing.assert_allclose(state.stock.deviations, expected, atol=1e-12)


@pytest.mark.long
def test_early_deviations_have_their_penalty_when_no_other_is_estimated(edited):
    model = edited({DEVIATIONS: "2 2001 2015 -2 1\n-3 3 -1 1 1980 1981 1982 1983 0.9 0 -5 5 0\n"})
    x = model.vector({"recruitment.earlier[1999]": 0.6})
    assert describe(model.parts, x).terms["recruitment deviations"].sum() == pytest.approx((0.6 / 0.4) ** 2 / 2)


@pytest.mark.long
def test_error_type_1_takes_the_prediction_as_the_mean(edited):
    edits = {INDEX_UNITS: "1 1 0 0\n2 1 1 0\n", INDEX_ROW: "2015 7 2 3100.4 0.6\n"}
    for model in (edited(edits), edited(edits | {Q_ROW: "2 1 0 1 1 1\n"})):
        state, seen = at_start(model), model.parts.observed
        sd, errors = seen.sd[:, 1] + 0.01, np.log(seen.totals[:, 1] / state.predicted.totals[:, 1])
        np.testing.assert_allclose(state.terms["totals"][:, 1], ((errors + sd**2 / 2) / sd) ** 2 / 2 + np.log(sd))
    assert (errors / sd**2).sum() == pytest.approx(-len(sd) / 2)  # the floating q with SS3's bias flag
    simulate = jax.vmap(model.parts.sampling.totals.simulate, (0, None, None, None))
    draws = simulate(jax.random.split(jax.random.key(0), 20_000), state.predicted, seen, state.stock.rates.measurement)
    assert draws[:, -1, 1].mean() == pytest.approx(state.predicted.totals[-1, 1], rel=0.015)


def test_an_unused_weights_file_and_eggs_at_age_0_get_a_warning(edited):
    unused = edited({"1 # empirical": "0 # empirical"}, CASES / "ss3-short-weights")
    assert "Warning: wtatage.ss is present, but was not used" in notes(unused)
    assert "Warning: Fish of age 0 are given eggs" in notes(edited({"1 1 1 0 1\n": "4\n" + "1 " * 9 + "\n0 1 0 1\n"}))


@pytest.mark.skipif(sys.platform != "linux", reason="caps the memory of a process")
@pytest.mark.long
def test_a_large_data_file_takes_little_memory_and_a_huge_one_is_refused_at_once(tmp_path):
    shutil.copytree(INVENTED, tmp_path, dirs_exist_ok=True)
    turned_off = "-2001 7 2 0 0 1 -1 -1 100 4 23 19 13 13 6 5 2 15\n"
    text = (INVENTED / "data.ss").read_text()
    (tmp_path / "data.ss").write_text(text.replace(AGES_ROW, turned_off * 100_000 + AGES_ROW))
    code = """
        import os, re, resource, sys, assess
        assess.load(sys.argv[1])
        held = 1024 * int(re.search(r"VmData:\\s*(\\d+)", open("/proc/self/status").read())[1])
        resource.setrlimit(resource.RLIMIT_DATA, (held + 80_000_000, resource.RLIM_INFINITY))
        print(assess.load(sys.argv[2]).names == assess.load(sys.argv[1]).names)
        os.truncate(sys.argv[2] + "/data.ss", 153_000_000)
        try:
            assess.load(sys.argv[2])
        except assess.InputError as error:
            print(error)
    """
    printed = stocks.python(code, INVENTED, tmp_path).stdout
    assert printed.startswith("True") and "153,000,000 bytes in an SS3 data or weights file is above" in printed
