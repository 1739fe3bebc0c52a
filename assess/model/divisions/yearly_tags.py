"""Tags that are released year after year, as a closed loop's refits see them: by the year of their release."""

from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from assess.backend.arrays import Floats
from assess.backend.pytrees import Yearly, part
from assess.model.build.draft import Draft
from assess.model.divisions.tag_keys import YearlyTagKeys
from assess.model.divisions.tag_parameters import TagParameters
from assess.model.divisions.tags import Tags, TagSetting
from assess.model.spec.document import Table
from assess.model.state import State


@part
class YearlyTags(Tags):
    """The same groups of tags are laid out for every year, so that a refit's window can slide over them."""

    due: Yearly[Floats]  # [year], 1 if they are released in it
    recaptured: Yearly[Floats]  # [year of release, group of that year, period, fishery]
    least_recaptures: Floats | float

    label: ClassVar[str] = "recaptures of new tags"

    @classmethod
    def declare_yearly(cls, draft: Draft, keys: YearlyTagKeys, setting: TagSetting, real: TagParameters) -> Self:
        """Lay out one year's releases in every year, with the parameters of the last `real` group."""
        years, count = draft.axes.years, len(keys.each_year["age"])
        columns = {name: np.tile(column, len(years)) for name, column in keys.each_year.columns.items()}
        columns |= {"year": np.repeat(years, count), "group": np.arange(len(years) * count)}
        as_the_last = keys.replace(
            releases=Table("tags", **columns),
            recaptures=None,
            least_recaptures=0,
            emphasis=keys.emphasis[-1:],
            fleet_emphasis=keys.fleet_emphasis[-1:],
        )
        parameters = real.like_the_last(len(years) * count)
        tags = Tags.declare(draft, as_the_last, setting, parameters, int(years[-1]), keys.years_followed)
        return cls(
            **vars(tags),
            due=np.isin(years, keys.release_years) * 1.0,
            recaptured=np.zeros((len(years), count, *tags.observed.shape[1:])),
            least_recaptures=float(keys.least_recaptures),
        )

    def _recorded(self) -> Floats:
        """Return the recaptures [tags, period, fishery]."""
        return self.recaptured.reshape(self.observed.shape)

    def _counts(self, state: State) -> Array:
        """Return 1 for the periods [tags, period, 1] that lie in the years in use, of tags that were released."""
        return super()._counts(state) * jnp.repeat(self.due, self.recaptured.shape[1])[:, None, None]

    def _amounts(self, state: State, observed: Array) -> Floats:
        """Return the emphasis of each term, which is none until its period has begun."""
        begun = self._counts(state)[..., 0] @ self.pooling > 0
        return self.amounts * (begun & (observed.sum(axis=(1, 2)) >= self.least_recaptures)[:, None])[None]
