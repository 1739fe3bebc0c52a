import asap_files
import jax
import numpy as np
import pytest
import stocks
from stocks import evaluate

import assess
from assess.model.objective import total


def load(tmp_path, text):
    (tmp_path / "stock.dat").write_text(text)
    return assess.load(tmp_path / "stock.dat")


@pytest.mark.parametrize(
    "options",
    [
        {"month": 0},
        {"fecundity": 1, "f_weighting": 2, "units": 1, "month": -1, "numbers_flag": 2},
        {"f_weighting": 3, "constants": 1, "link": 1, "q_phase": 2},
    ],
)
def test_every_option_matches_an_independent_objective_and_survives_conversion(tmp_path, options):
    settings = asap_files.settings(**options)
    model = load(tmp_path, asap_files.text(settings))
    converted = assess.load(assess.convert(model, tmp_path / "converted"))
    x = model.parts.declared.start + np.random.default_rng(1).normal(0, 0.05, len(model.free))
    assert converted.structure == model.structure
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-12), converted.parts, model.parts)
    stock, _, terms = stocks.jit(lambda x: evaluate(model.parts, x))(x)
    expected, ssb, f = asap_files.reference(settings, dict(zip(model.names, model.natural(x))))
    assert total(model.parts, terms) == pytest.approx(expected, rel=1e-10)
    np.testing.assert_allclose(stock.ssb, ssb, rtol=1e-10)
    np.testing.assert_allclose(
        stocks.jit(lambda s: model.parts.reporting.series(model.structure, s).f)(stock), f, rtol=1e-10
    )


def test_an_option_that_cannot_be_honoured_is_refused_by_name(tmp_path):
    with pytest.raises(assess.InputError, match="ignore-starts flag"):
        load(tmp_path, asap_files.text(asap_files.settings(ignore=1)))


def test_any_negative_fleet_link_means_none(tmp_path):
    one, two = (load(tmp_path, asap_files.text(asap_files.settings(link=link))) for link in (-1, -2))
    assert jax.tree.structure(one.parts) == jax.tree.structure(two.parts) and "survey" in two.gears


def test_a_file_of_another_program_is_named(tmp_path):
    with pytest.raises(assess.InputError, match="this is a VPA/ADAPT file"):
        load(tmp_path, "VPA/ADAPT V3.0\nMODEL ID\nCod\nPARAM\n 1982 2016 9 4\n")


@pytest.mark.parametrize(
    ("key", "place", "value"),
    [("m", (2, 1), -0.1), ("weights", (0, 2, 1), -1), ("catch", (2, -1), -5), ("released", (2, 0), 7)],
)
def test_a_refused_value_has_its_line_and_year(tmp_path, key, place, value):
    settings = asap_files.settings()
    settings[key][place] = value - 1 / 512
    text = asap_files.text(settings)
    line = text[: text.index(f"{value - 1 / 512:.17g}")].count("\n") + 1
    with pytest.raises(assess.InputError, match=f"line {line}, year 2003, section"):
        load(tmp_path, text)


def test_a_missing_age_or_a_last_year_without_catch_costs_nothing_else(tmp_path):
    settings = asap_files.settings()
    settings["catch"][1, 0] = settings["catch"][-1] = settings["discards"][-1] = -999
    model = load(tmp_path, asap_files.text(settings))
    assert model.parts.sampling.compositions[0].bins.used[:3, 0].tolist() == [[1, 1, 1, 1], [0, 1, 1, 1], [1, 1, 1, 1]]
    assert model.parts.observed.weight[-1].tolist() == [0, 0, 2] and "boats.f[2006]" not in model.names


def test_a_truncated_or_shifted_file_names_the_section(tmp_path):
    settings = asap_files.settings()
    text = asap_files.text(settings)
    value = f"{settings['catch'][2, 1]:.17g} "
    with pytest.raises(assess.InputError, match="section 'catch at age': the file ends"):
        load(tmp_path, text[: text.index(value)])
    for damaged in (text.replace(value, ""), text.replace(value, value * 2)):
        with pytest.raises(assess.InputError, match="Section 'catch at age' ends in the middle"):
            load(tmp_path, damaged)


def test_any_lost_or_extra_value_is_refused_and_no_damage_crashes(tmp_path):
    words, rng = (
        asap_files.text(asap_files.settings()).replace("# next", "").partition("#$")[0].split(" "),
        np.random.default_rng(0),
    )
    for position in rng.integers(len(words) - 1, size=60):
        for damaged in (words[:position] + words[position + 1 :], [*words[:position], "1", *words[position:]]):
            with pytest.raises(assess.InputError, match="stock.dat"):
                load(tmp_path, " ".join(damaged))
    words = " ".join(words).split()
    for position in range(len(words)):
        damaged = [
            *words[:position],
            rng.choice(["0", "-1", "2", "1e9", "x", "nan", "0.5", "-999"]),
            *words[position + 1 :],
        ]
        try:
            model = load(tmp_path, " ".join(damaged))
        except assess.InputError as error:
            assert "stock.dat" in str(error)
        else:
            assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(model.parts))
