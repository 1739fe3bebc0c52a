"""The sex ratio of recruits."""

from typing import Self

import jax.numpy as jnp
from jax import Array

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, Yearly, part
from assess.errors import InputError
from assess.likelihoods import normal
from assess.likelihoods.normal import Terms
from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.state import Scored, State
from assess.model.stock.recruitment import RecruitmentKeys
from assess.processes.default import LATE, Default

BALANCE = "balance of the sexes"
_FRACTION = Default(0.5, 0.01, 0.99, log=False, stage=LATE, unit=0.2, limits=(0.0, 1.0))


@part
class SexRatio(Scored):
    """The females' share of the recruits is a parameter, which may vary in time on the logit scale.

    A `balance` adds that many times log(all female recruits / all male recruits)^2 to the objective.
    """

    female_fraction: Static[Slot]
    balance: Floats | float | None
    counted: Yearly[Floats]
    """1 for the years that have a catch."""

    @classmethod
    def declare(cls, draft: Draft, keys: RecruitmentKeys, with_catch: Floats) -> Self | None:
        """Declare the females' share, or return None if it is one known number."""
        if not isinstance(keys.female_fraction, Parameter):
            keys.refuse(("balance",), "unless `female_fraction` is estimated")
            return None
        if draft.axes.n_sexes == 1:
            raise InputError("recruitment.female_fraction: it needs `sexes = 2` at the top of the model.")
        number = draft.registry.scalar("recruitment.female_fraction", keys.female_fraction, _FRACTION)
        entry = draft.registry.entry(number)
        if not (0 < entry.start < 1 and (entry.fixed or 0 <= entry.lower < entry.upper <= 1)):
            raise InputError("recruitment.female_fraction: it is a share. Keep its start and bounds from 0 to 1.")
        return cls(slot([number]), keys.balance or None, with_catch * 1.0)

    def by_year(self, values: Values) -> Array:
        """Return each sex's share of the recruits, as [year, sex]."""
        females = values.by_year(self.female_fraction)
        return jnp.concatenate([females, 1 - females], axis=1)

    def terms(self, state: State) -> Terms:
        """Return the penalty on the ratio of the two sexes' summed recruits, if there is one."""
        if self.balance is None:
            return {}
        recruits = state.stock.recruits * state.values.active * self.counted
        females, males = (recruits[:, None] * self.by_year(state.values)).sum(axis=0)
        return {BALANCE: normal.score(jnp.log(ratio(females, males)), 1.0, 2 * self.balance)}
