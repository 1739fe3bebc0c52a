"""The model, its year-step, its equilibria and its refit."""

from assess.advice import equilibrium
from assess.advice.equilibrium import Supply
from assess.advice.present import fishery_years, open_years, present_rates, scatter, supply_of
from assess.inference import solve, true_minimum
from assess.inference.describe import describe
from assess.inference.optimiser import Solution
from assess.inference.solve import Carried
from assess.likelihoods import autoregression
from assess.likelihoods.compositions import FLOOR
from assess.likelihoods.normal import sd_from_cv
from assess.likelihoods.priors import beta_shapes
from assess.model import warm_starts, year
from assess.model.axes import Axes
from assess.model.fishery.fleets import with_gear
from assess.model.model import Model
from assess.model.observations.composition_series import CompositionSeries
from assess.model.observations.sampling import Sampling, most_fish
from assess.model.observations.total_series import CATCH_CV, TotalSeries
from assess.model.observations.totals import sampling_sd
from assess.model.other_years import over_years
from assess.model.parts import Parts
from assess.model.population import parents, population
from assess.model.rates import Rates
from assess.model.simulation import continued_rates, with_later_numbers
from assess.model.state import Observations, Population
from assess.model.structure import STOCK_WEIGHT, Structure
from assess.processes import selectivity
from assess.processes.recruitment import CURVES, Curve, Mean, Ricker

__all__ = [
    "Axes", "CATCH_CV", "CURVES", "Carried", "CompositionSeries", "Curve", "FLOOR", "Mean", "Model", "Observations",
    "Parts", "Population", "Rates", "Ricker", "STOCK_WEIGHT", "Sampling", "Solution", "Structure", "Supply",
    "TotalSeries", "autoregression", "beta_shapes", "continued_rates", "describe", "equilibrium", "fishery_years",
    "most_fish", "open_years", "over_years", "parents", "population", "present_rates", "sampling_sd", "scatter",
    "sd_from_cv", "selectivity", "solve", "supply_of", "true_minimum", "warm_starts", "with_gear",
    "with_later_numbers", "year",
]  # fmt: skip
