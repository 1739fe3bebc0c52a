"""Fleets, series and readers are axes of arrays, so more of them make a program no longer."""

import jax
import numpy as np
import stocks

import assess
from assess.formats.model_file.models import model_of
from assess.model.objective import objective
from assess.model.observations.conversions import Readers


def test_each_sample_is_read_by_its_own_reader_whether_there_are_few_or_many():
    rng = np.random.default_rng(0)
    for count in (2, 9):
        matrices, amounts = rng.dirichlet(np.ones(5), (count, 5)), rng.uniform(size=(6, 3, 2, 5))
        for chosen in (rng.integers(count, size=(6, 3)), rng.integers(count, size=(1, 3))):
            expected = [[amounts[y, j] @ matrices[chosen[y % len(chosen), j]] for j in range(3)] for y in range(6)]
            np.testing.assert_allclose(stocks.jit(Readers.read)(Readers(matrices, chosen), amounts, chosen), expected)


def test_four_times_the_fleets_and_surveys_make_hardly_more_operations():
    spec = assess.load(stocks.ROOT / "tests" / "invented_ss3" / "starter.ss").spec

    def unnamed(gear):
        series = {key: value for key, value in gear if isinstance(value, list) and value and hasattr(value[0], "name")}
        return gear.replace(**{key: [keys.replace(name=None) for keys in value] for key, value in series.items()})

    def operations(copies):
        gears = {
            section: {
                name + "b" * i: unnamed(gear) for i in range(copies) for name, gear in getattr(spec, section).items()
            }
            for section in ("fleets", "surveys")
        }
        parts = model_of(spec.replace(**gears)).parts
        return len(jax.make_jaxpr(objective)(parts, parts.declared.start).eqns)

    assert operations(4) < 1.15 * operations(1)
