"""No estimator, for a rule that reads only data."""

from typing import Self

from jax import Array

from assess.advice.rules.history import DataHistory
from assess.advice.surplus_production import PerceivedBiomass
from assess.backend.pytrees import part
from mse.management.estimators.estimator import EstimatorKeys, FromRecords, StockEstimate


@part
class NoEstimate(FromRecords):
    """This knows nothing of the stock."""

    gives_biomass = False

    @classmethod
    def for_data(cls, keys: EstimatorKeys, real: DataHistory) -> Self:
        """Return the estimator, which has nothing to check."""
        return cls()

    def from_records(self, data: DataHistory, quotas: Array, classes: int) -> StockEstimate:
        """Return a stock whose biomass is unknown."""
        return StockEstimate.without_classes(PerceivedBiomass.unknown(), classes)
