"""An equilibrium whose plus group is cut short, as SS3's is. tests/parity/ has one with movement."""

import numpy as np
import pytest
import stocks

import assess
from assess.backend.arrays import in_year
from assess.model.by_group import per_recruit


def test_the_rest_of_the_plus_group_dies_at_the_last_seasons_z():
    content = stocks.small(seasons=2, plus_group_years=3)
    content["fleets"]["trawl"] |= {"season": 2, "selectivity": {"form": "by_class", "values": [1.0] * 6}}
    parts = assess.load(content).parts

    def numbers(parts):
        rates = in_year(parts.rates(parts.values(parts.declared.start)), 0)
        return per_recruit(parts.structure, rates._replace(f=np.full((1, 1, 1), 0.2))).numbers[0]

    alive = np.exp(-(stocks.M + 0.2) * np.arange(9))
    oldest = alive[5:8].sum() + alive[8] / (1 - np.exp(-stocks.M - 0.4))
    np.testing.assert_allclose(stocks.jit(numbers)(parts), [*alive[:5], oldest])


def test_it_needs_a_plus_group():
    with pytest.raises(assess.InputError, match="plus_group_years"):
        assess.load(stocks.small(plus_group=False, plus_group_years=3))
