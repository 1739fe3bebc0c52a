"""A model's stock, data and predictions at one set of parameters: what the terms of the objective are made from."""

from typing import NamedTuple

from jax import Array
from jax.typing import ArrayLike

from assess.backend.arrays import Floats
from assess.dynamics.flows import Flows
from assess.dynamics.structure import Structure
from assess.likelihoods.normal import Terms
from assess.model.parameters.values import Values
from assess.model.rates import Rates
from assess.processes.recruitment import Curve


class OwnRecruits(NamedTuple):
    """These are the fields of a `Population` in which one of several populations differs from their whole."""

    ssb: Array
    expected_recruits: Array
    deviations: Array
    curve: Curve
    recruits: Array
    recruits_at_present: Array
    deviation_sd: Array | None
    bias: Array | None


class Population(NamedTuple):
    """This is the stock in every year.

    The `flows` hold all that happened, and the next three fields sum them over areas.
    A stock of several `populations` has their totals, and a `curve` whose coefficients go by population.
    """

    rates: Rates
    flows: Flows
    f: Array  # [year, sex, class], fishing mortality from all fleets
    numbers: Array  # [year, sex, class], at the start of the year
    ssb: Array  # [year]
    expected_recruits: Array  # [year]
    deviations: Array  # [year], log recruits less log expected recruits
    curve: Curve  # of the present
    recruits: Array  # [year]
    recruits_at_present: Array
    """With no curve, what each year's deviation would give at the present R0, which may have varied."""
    deviation_sd: Array | None = None
    """The model's sigmaR, where that is truer than the scatter of the estimated deviations."""
    bias: Array | None = None
    """sigmaR^2 / 2, if the deviations are corrected so that the curve is their mean and not their median."""
    first_r0: Array | None = None
    populations: tuple[OwnRecruits, ...] = ()
    origin: ArrayLike = 0
    """In the view of one population that `each` gives, its position in the `flows`."""

    def each(self) -> list["Population"]:
        """Return the stock with the SSB and the recruitment of each population in turn; or itself, if it is one."""
        views = [
            self._replace(**own._asdict(), populations=(), origin=origin) for origin, own in enumerate(self.populations)
        ]
        return views or [self]

    @classmethod
    def of(
        cls, structure: Structure, rates: Rates, flows: Flows, expected_recruits: Array, deviations: Array, curve: Curve
    ) -> "Population":
        """Return the history that the yearly `flows` make up, for a stock whose R0 has not varied."""
        return cls(
            rates=rates,
            flows=flows,
            f=structure.partition.mean_by("sex", flows.f),
            numbers=structure.partition.total_by("sex", flows.numbers),
            ssb=flows.ssb.sum(axis=1),
            expected_recruits=expected_recruits,
            deviations=deviations,
            curve=curve,
            recruits=flows.recruits.sum(axis=1),
            recruits_at_present=flows.recruits.sum(axis=1),
        )


class Observations(NamedTuple):
    """Observations are the yearly data. A missing total has zero weight, and a missing composition has zero size."""

    totals: Floats  # [year, series]
    sd: Floats  # [year, series], the part of the SD that is given with the data
    added: Floats  # [year, series], the multiple of the variance from the series' SD parameter that adds to that
    weight: Floats  # [year, series]
    proportions: tuple[Floats, ...]  # for each group [year, series, bin]
    sizes: tuple[Floats, ...]  # for each group [year, series]


class Predictions(NamedTuple):
    """These are the expected data, laid out as in `Observations`; but a group that has `rows` holds only those."""

    totals: Array
    proportions: tuple[Array, ...]
    variance: Array | None = None
    """The variance of one fish's length [year, series], for mean sizes at age."""


class State(NamedTuple):
    """A state holds the parameter values, the stock, and the observed and predicted data that the objective scores."""

    structure: Structure
    values: Values
    stock: Population
    observed: Observations
    predicted: Predictions


class Scored:
    """A scored part adds to the objective. The objective finds every one, wherever it is held."""

    def terms(self, state: State) -> Terms:
        """Return this part's terms of the negative log-likelihood, by label."""
        raise NotImplementedError
