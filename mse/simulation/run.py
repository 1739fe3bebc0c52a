"""The record of one replicate."""

from typing import NamedTuple

from jax import Array


class Run(NamedTuple):
    """A run is what a metric is given: the scored years of one replicate, for one population and its area, or for all.

    The loop records the same fields as [year, population or area]. Estimates are zero in a year without one.
    """

    biomass: Array
    recruits: Array
    catch: Array
    f: Array
    quota: Array
    capped: Array
    """1 where the cap on F kept the catch below the quota."""
    assessed: Array
    failed: Array
    estimated_biomass: Array
    area_biomass: Array
    """The true value of what `estimated_biomass` estimates."""
    estimated_abundance: Array
    area_abundance: Array
    """The true numbers in the estimator's classes, in its last year of data."""
    unfished: Array
    """One number: the unfished biomass that this metric is measured against."""
    baseline: Array | None = None
    """One number: the unfished biomass of the conditioned stock, whatever the scenario changes."""
    estimated_numbers: Array | None = None
    area_numbers: Array | None = None
    """The true numbers behind `area_abundance`, as [year, class]. `estimated_numbers` are their estimates."""
    harvest_error: Array | None = None
    harvest_abs_error: Array | None = None
    """The mean relative error, and the mean absolute one, of the catches that each refit fitted."""
    ssb_msy: Array | None = None
    f_msy: Array | None = None
    """One number each: the replicate's true biomass at MSY, and its true Fmsy on the scale of `f`."""
    previous_quota: Array | None = None
    """The quota that was in force when each year's was set."""
    discards: Array | None = None
    """The weight of the directed fleets' discards that die."""
    fleet_catch: Array | None = None
    """Each fleet's landings, as [year, fleet]."""
    population_biomass: Array | None = None
    population_unfished: Array | None = None
    """If the stock's own model has `[populations]`, the biomass of each and its unfished one, as [year, population]."""
