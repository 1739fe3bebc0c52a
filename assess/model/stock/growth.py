"""How fish move between classes, and where recruits enter them."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import NonNegativeFloat, PositiveInt

from assess.backend.arrays import Floats, over_leading, ratio
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.parameters.keys import Parameter
from assess.model.parameters.slots import Slot, slot
from assess.model.parameters.values import Values
from assess.model.spec.document import Source
from assess.model.stock.moulting import GivenMatrix, Increment, MoultChance, MoultingKeys, Read, declare_moults
from assess.model.stock.recruit_sizes import RecruitSizes
from assess.model.stock.recruitment import RecruitmentKeys
from assess.processes import growth
from assess.processes.default import LATE, Default


class GrowthKeys(MoultingKeys):
    """These keys give growth in a model by size, and any measured increments and tag returns that inform it.

    Growth is von Bertalanffy's, unless there is an `increment` or a `matrix`, or each sex has a section of its own.
    """

    season: PositiveInt | None = None
    female: MoultingKeys | None = None
    male: MoultingKeys | None = None
    linf: Parameter | None = None
    k: Parameter | None = None
    variance_intercept: Parameter | None = None
    variance_slope: Parameter | None = None
    increments: Source = None
    tags: Source = None
    recaptured_by: str | None = None
    added: NonNegativeFloat = 0.0
    emphasis: NonNegativeFloat = 1.0

    @property
    def by_sex(self) -> dict[str, MoultingKeys]:
        """Return the keys of growth by moults under their names: each sex's, or those of both; or else none."""
        if self.female is None and self.male is None:
            return {"growth": self} if self.increment or self.matrix else {}
        if self.female is None or self.male is None or self.increment or self.matrix or self.moult or self.largest:
            raise InputError("growth: give both `female` and `male` a section, with all of that sex's growth in it.")
        return {"growth.female": self.female, "growth.male": self.male}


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
class VonBertalanffy:
    """A fish grows by a gamma increment, whose mean is a share of its distance to Linf."""

    parameters: Static[tuple[Slot, ...]]
    """The fields of `growth.Growth`, each by sex."""

    @classmethod
    def declare(cls, draft: Draft, keys: GrowthKeys) -> Self:
        """Declare Linf, K and the variance of the increment."""
        edges = np.asarray(draft.axes.edges)
        width = np.diff(edges).max()
        defaults = {
            "linf": Default(edges[-1] * 1.05, edges[len(edges) // 2], edges[-1] * 5, stage=LATE),
            "k": Default(0.2, 0.005, 3.0, stage=LATE),
            "variance_intercept": Default(width**2 / 2, width**2 / 50, 100 * width**2, stage=LATE),
            "variance_slope": Default(width / 5, width * 1e-4, 20 * width, stage=LATE),
        }
        return cls(tuple(slot(draft.registry.by_sex(f"growth.{k}", getattr(keys, k), d)) for k, d in defaults.items()))

    @property
    def numbers(self) -> tuple[int, ...]:
        """Return the registry's numbers of the parameters."""
        return tuple(number for parameter in self.parameters for number in parameter.numbers)

    def from_sizes(self, structure: Structure, read: Read, sizes: np.ndarray) -> Array:
        """Return P(class after a year | each of the `sizes`), as [year, sex, size, class]."""
        edges = np.array(structure.edges)
        return over_leading(lambda *p: growth.transition(growth.Growth(*p), sizes, edges), *map(read, self.parameters))

    def moments(self, read: Read, sizes: Floats) -> tuple[Array, Array]:
        """Return the mean and the variance of the increment from each of the `sizes`, as [year, sex, size]."""
        parameters = growth.Growth(*(read(parameter)[..., None] for parameter in self.parameters))
        return growth.increment(parameters, sizes[None, None])


@part
class GrowthBySize:
    """By size, a fish that moults grows, and the others stay in their class.

    Recruits have `recruit_sizes`; or else grow from `early_sizes`, in `early_shares`.
    """

    curve: VonBertalanffy | None
    moults: tuple[Increment | GivenMatrix, ...]
    """In place of the `curve`, the growth of both sexes or of each."""
    chances: tuple[MoultChance, ...]
    """Those of moulting, for both sexes or for each. With none, every fish grows."""
    recruit_sizes: RecruitSizes | None
    early_sizes: Static[tuple[float, ...]] = ()
    early_shares: Floats | None = None

    @classmethod
    def declare(cls, draft: Draft, keys: GrowthKeys, recruits: RecruitmentKeys) -> Self:
        """Declare the parameters of the growth increment, of any moulting, and of the recruits' sizes."""
        by_sex, early = keys.by_sex, recruits.pre_model_sizes
        _check(draft, keys, recruits)
        curve = None if by_sex else VonBertalanffy.declare(draft, keys)
        moults = tuple(declare_moults(draft, of_sex, name) for name, of_sex in by_sex.items())
        sections = by_sex or {"growth": keys}
        chances = tuple(MoultChance.declare(draft, of_sex.moult, f"{name}.moult") for name, of_sex in sections.items())
        if len(chances) > 1 and any(chance.n_sexes > 1 for chance in chances):
            raise InputError("growth: the `moult` in one sex's section goes by sex. Give that sex's alone.")
        chances = chances if any(of_sex.moult for of_sex in sections.values()) else ()
        if early is None:
            return cls(curve, moults, chances, RecruitSizes.declare(draft, recruits.sizes))
        return cls(curve, moults, chances, None, tuple(early["size"].tolist()), early["share"])

    @property
    def parameters(self) -> list[int]:
        """Return the registry's numbers of all the parameters of growth, moulting and recruits' sizes."""
        of_chances = [number for chance in self.chances for of in chance.parameters for number in of.numbers]
        return of_chances + [n for of in (self.curve, *self.moults, self.recruit_sizes) if of for n in of.numbers]

    @property
    def n_sexes(self) -> int:
        """Return 2 if the sexes grow differently, and otherwise 1."""
        of_curve = [parameter.shape[0] for parameter in self.curve.parameters] if self.curve else []
        return max([len(self.moults), *of_curve, *(chance.n_sexes for chance in self.chances)])

    def moulting(self, structure: Structure, read: Read) -> Array:
        """Return the share of each class that moults, as [year, sex, class]."""
        by_sex = [chance.by_year(structure, read) for chance in self.chances]
        return jnp.concatenate(jnp.broadcast_arrays(*by_sex or [jnp.ones((1, 1, len(structure.points)))]), axis=1)

    def matrices(self, structure: Structure, read: Read) -> tuple[Array, Array]:
        """Return the growth matrices [year, sex, from, to] of the early sizes and of the classes."""
        early = len(self.early_sizes)
        if self.curve is None:
            grown = jnp.stack(jnp.broadcast_arrays(*(of.matrices(structure, read) for of in self.moults)), axis=1)
        else:
            grown = self.curve.from_sizes(structure, read, np.concatenate([self.early_sizes, structure.points]))
        transition = grown[..., early:, :]
        if self.chances:
            with_moult = jnp.vectorize(growth.with_moult, signature="(i,j),(i)->(i,j)")
            transition = with_moult(transition, self.moulting(structure, read))
        return grown[..., :early, :], transition

    def moves(self, structure: Structure, values: Values) -> tuple[Array, Array]:
        """Return the transition [year, sex, from, to], and the sizes of recruits [year, sex, class]."""
        early, transition = self.matrices(structure, values.by_year)
        if self.recruit_sizes is None:
            entry = jnp.einsum("i,ysij->ysj", self.early_shares, early)
        else:
            entry = self.recruit_sizes.by_year(structure, values)
        return transition, ratio(entry, entry.sum(axis=-1, keepdims=True))

    def moments(self, structure: Structure, read: Read, sizes: Floats) -> tuple[Array, Array]:
        """Return the mean and the variance of the increment from each of the `sizes`, as [year, sex, size]."""
        if self.curve is not None:
            return self.curve.moments(read, sizes)
        by_sex = [of.moments(structure, read, sizes) for of in self.moults if isinstance(of, Increment)]
        means, variances = (jnp.stack(jnp.broadcast_arrays(*each), axis=1) for each in zip(*by_sex))
        return means, variances

    def smallest_sd(self, structure: Structure, values: Values) -> Array:
        """Return the smallest SD of a gamma increment, in any class that can grow and in any year."""
        if self.curve is not None:
            return jnp.sqrt(self.curve.moments(values.by_year, np.array(structure.points[-1:]))[1].min())
        gammas = (of for of in self.moults if isinstance(of, Increment) and of.distribution != "normal")
        moments = (
            of.moments(structure, values.by_year, np.array(structure.points[: of.n_classes - 1])) for of in gammas
        )
        return jnp.sqrt(jnp.array([jnp.inf, *(variance.min() for _, variance in moments)]).min())


def _check(draft: Draft, keys: GrowthKeys, recruits: RecruitmentKeys) -> None:
    """Refuse keys of growth and of the recruits' sizes that do not go together."""
    early, smallest = recruits.pre_model_sizes, draft.axes.labels()[0]
    of_curve = {key: getattr(keys, key) for key in ("linf", "k", "variance_intercept", "variance_slope")}
    for key in (key for key, given in (of_curve | {"pre_model_sizes": early}).items() if given and keys.by_sex):
        raise InputError(f"growth: `{key}` is for von Bertalanffy growth, and not an `increment` or a `matrix`.")
    if keys.largest is not None and not keys.by_sex:
        raise InputError("growth.largest: it goes with an `increment` or a `matrix`. Remove it.")
    if len(keys.by_sex) > draft.axes.n_sexes:
        raise InputError("growth: a section for each sex needs `sexes = 2` at the top of the model.")
    if keys.increments is not None and any(of_sex.matrix for of_sex in keys.by_sex.values()):
        raise InputError("growth.increments: a given `matrix` leaves them nothing to inform. Remove them.")
    if early is not None and (recruits.sizes or np.any(early["size"] >= smallest) or early["share"].sum() <= 0):
        raise InputError(
            f"recruitment.pre_model_sizes: give shares for sizes below {smallest:g}, and leave out `sizes`."
        )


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
