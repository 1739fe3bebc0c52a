"""How fish move between classes, and where recruits enter them."""

from collections.abc import Callable
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeFloat

from assess.backend.arrays import Floats, over_leading, ratio
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.spec.document import Section, Source
from assess.model.stock.gamma_sizes import GammaSizes
from assess.model.stock.recruitment import RecruitmentKeys
from assess.processes import growth
from assess.processes.default import LATE, Default
from assess.processes.selectivity import logistic


class MoultKeys(Section):
    """These keys give the probability of moulting, a logistic that falls with size."""

    midpoint: Parameter | None = None
    spread: Parameter | None = None


class GrowthKeys(Section):
    """These keys give growth in a model by size, and any measured increments and tag returns that inform it."""

    linf: Parameter | None = None
    k: Parameter | None = None
    variance_intercept: Parameter | None = None
    variance_slope: Parameter | None = None
    moult: MoultKeys | None = None
    increments: Source = None
    tags: Source = None
    recaptured_by: str | None = None
    emphasis: NonNegativeFloat = 1.0


@part
class GrowingOlder:
    """By age, every fish moves up one class, and recruits enter the first. With no plus group, the oldest die."""

    plus_group: Static[bool]

    def moves(self, structure: Structure, values: Values) -> tuple[Array | None, Array]:
        """Return the transition [1, 1, from, to], or None with a plus group; and recruits' entry [1, 1, class]."""
        count = len(structure.points)
        transition = None if self.plus_group else jnp.asarray(np.eye(count, k=1)[None, None])
        return transition, jnp.asarray(np.eye(1, count)[None])


@part
class GrowthBySize:
    """By size, a fish that moults grows by a gamma increment.

    Recruits have `recruit_sizes` within `entering` classes; or else grow from `early_sizes`, in `entering` shares.
    """

    increment: Static[tuple[Slot, ...]]
    """The fields of `growth.Growth`, each by sex."""
    moult: Static[tuple[Slot, ...]]
    recruit_sizes: Static[GammaSizes | None]
    early_sizes: Static[tuple[float, ...]]
    entering: Floats

    @classmethod
    def declare(cls, draft: Draft, keys: GrowthKeys, recruits: RecruitmentKeys) -> Self:
        """Declare the parameters of the growth increment, of any moulting, and of the recruits' sizes."""
        edges = np.asarray(draft.axes.edges)
        width, span = np.diff(edges).max(), edges[-1] - edges[0]

        def by_sex(prefix: str, given: Section, **defaults: Default) -> tuple[Slot, ...]:
            return tuple(
                slot(draft.registry.by_sex(f"{prefix}.{k}", getattr(given, k), d)) for k, d in defaults.items()
            )

        increment = by_sex(
            "growth",
            keys,
            linf=Default(edges[-1] * 1.05, edges[len(edges) // 2], edges[-1] * 5, stage=LATE),
            k=Default(0.2, 0.005, 3.0, stage=LATE),
            variance_intercept=Default(width**2 / 2, width**2 / 50, 100 * width**2, stage=LATE),
            variance_slope=Default(width / 5, width * 1e-4, 20 * width, stage=LATE),
        )
        midpoint = Default(edges[0] + 0.6 * span, edges[1] / 10, 3 * edges[-1], log=False, stage=LATE, unit=span / 4)
        spread = Default(span / 6, width / 10, 10 * span, stage=LATE)
        moult = by_sex("growth.moult", keys.moult, midpoint=midpoint, spread=spread) if keys.moult else ()
        if (early := recruits.pre_model_sizes) is None:
            sizes = GammaSizes.declare(draft, "recruitment.sizes", recruits.sizes, 0.08, 0.1)
            classes = draft.axes.within(recruits.sizes.classes if recruits.sizes else None, "recruitment.sizes.classes")
            return cls(increment=increment, moult=moult, recruit_sizes=sizes, early_sizes=(), entering=classes * 1.0)
        if recruits.sizes or np.any(early["size"] >= edges[0]) or early["share"].sum() <= 0:
            raise InputError(
                f"recruitment.pre_model_sizes: give shares for sizes below {edges[0]:g}, and leave out `sizes`."
            )
        return cls(
            increment=increment,
            moult=moult,
            recruit_sizes=None,
            early_sizes=tuple(early["size"].tolist()),
            entering=early["share"],
        )

    @property
    def parameters(self) -> list[int]:
        """Return the registry's numbers of all the parameters of growth, moulting and recruits' sizes."""
        return [
            number
            for parameter in (*self.increment, *self.moult, *(self.recruit_sizes or ()))
            for number in parameter.numbers
        ]

    @property
    def n_sexes(self) -> int:
        """Return 2 if the sexes grow differently, and otherwise 1."""
        return max(parameter.shape[0] for parameter in (*self.increment, *self.moult))

    def matrices(self, structure: Structure, read: Callable[[Slot], Array]) -> tuple[Array, Array]:
        """Return the growth matrices [year, sex, from, to] of the early sizes and of the classes.

        `read` gives a parameter as [year, sex].
        """
        points, early = np.array(structure.points), len(self.early_sizes)
        sizes, edges = np.concatenate([self.early_sizes, points]), np.array(structure.edges)
        grown = over_leading(lambda *p: growth.transition(growth.Growth(*p), sizes, edges), *map(read, self.increment))
        transition = grown[..., early:, :]
        if self.moult:
            midpoint, spread = (read(parameter)[..., None] for parameter in self.moult)
            moulting = logistic(jnp.asarray(points)[None, None], midpoint, -spread)
            transition = jnp.vectorize(growth.with_moult, signature="(i,j),(i)->(i,j)")(transition, moulting)
        return grown[..., :early, :], transition

    def moves(self, structure: Structure, values: Values) -> tuple[Array, Array]:
        """Return the transition [year, sex, from, to], and the sizes of recruits [year, sex, class]."""
        early, transition = self.matrices(structure, values.by_year)
        if self.recruit_sizes is None:
            entry = jnp.einsum("i,ysij->ysj", self.entering, early)
        else:
            entry = (self.recruit_sizes.shares(structure, values) * self.entering[None])[:, None]
        return transition, ratio(entry, entry.sum(axis=-1, keepdims=True))

    def smallest_sd(self, structure: Structure, values: Values) -> Array:
        """Return the smallest SD of the growth increment, in any class and year."""
        parameters = growth.Growth(*map(values.by_year, self.increment))
        return jnp.sqrt(growth.increment(parameters, np.array([structure.points[-1:]]))[1].min())


def declare_growth(
    draft: Draft, keys: GrowthKeys | None, recruits: RecruitmentKeys, plus_group: bool
) -> GrowthBySize | GrowingOlder:
    """Declare growth between size classes; or in a model by age, plain ageing."""
    if draft.axes.ages is None:
        if not plus_group:
            raise InputError("plus_group: a model by size always has one. Remove this key.")
        return GrowthBySize.declare(draft, keys or GrowthKeys(), recruits)
    if keys or recruits.sizes or recruits.pre_model_sizes:
        raise InputError("growth and recruits' sizes are for models by size. Remove them, or remove `ages`.")
    return GrowingOlder(plus_group)
