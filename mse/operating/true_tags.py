"""How tags are truly lost and reported in a scenario."""

from typing import Annotated, Self

import jax.numpy as jnp
import numpy as np
from pydantic import Field, NonNegativeFloat

from assess.backend.arrays import Floats
from assess.backend.pytrees import part
from assess.errors import require_choice
from assess.model.divisions.tag_groups import fisheries
from assess.model.divisions.tag_parameters import TagRates
from assess.model.divisions.tags import Tags
from assess.model.model import Model
from assess.model.parts import Parts
from assess.model.spec.document import Fraction, Section


class TrueTagKeys(Section):
    """These keys give the true loss, reporting and overdispersion of the tags that a procedure releases."""

    initial_loss: Fraction | None = None
    loss_rate: NonNegativeFloat | None = None
    overdispersion: Annotated[float, Field(ge=1)] | None = None
    reporting: Fraction | dict[str, Fraction] = {}


def perfect_tags(fleets: int) -> TagRates:
    """Return the rates of tags that are never lost and always reported, and whose recaptures are Poisson."""
    return TagRates(jnp.zeros(()), jnp.zeros(()), jnp.ones(()), jnp.ones(fleets), jnp.zeros(fleets))


@part
class TrueTags:
    """What a scenario does not give is as the stock's model has it for its last group of tags, or else is perfect."""

    given: tuple[Floats, ...]
    """The fields of `TagRates`, by fleet where they go by fishery. NaN is not given."""

    @classmethod
    def declare(cls, keys: TrueTagKeys | None, model: Model) -> Self | None:
        """Check a scenario's keys, or return None if its tags are perfect."""
        if keys is None and model.spec.tags is None:
            return None
        keys, names = keys or TrueTagKeys(), fisheries(model.spec.fleets)
        reporting = keys.reporting if isinstance(keys.reporting, dict) else dict.fromkeys(names, keys.reporting)
        for name in reporting:
            require_choice(name, names, "tags.reporting")
        by_fleet = np.array([reporting.get(f.part_of or name, np.nan) for name, f in model.spec.fleets.items()])
        by_group = (np.array(value, float) for value in (keys.initial_loss, keys.loss_rate, keys.overdispersion))
        return cls((*by_group, by_fleet, 0 * by_fleet))

    def at(self, parts: Parts, x: Floats) -> TagRates:
        """Return the rates of the replicate whose parameters are `x`, with reporting by fleet."""
        usual = perfect_tags(parts.structure.n_fleets)
        for tags in (record for record in parts.records if isinstance(record, Tags)):
            fitted = tags.parameters.at(parts.values(x))
            usual = TagRates(*(rate[-1] for rate in fitted[:3]), *(tags.fishery_of @ rate for rate in fitted[3:]))
        return TagRates(*(jnp.where(jnp.isnan(given), rate, given) for given, rate in zip(self.given, usual)))
