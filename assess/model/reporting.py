"""What is reported of a stock, and the years behind its reference points."""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt

from assess.backend.arrays import Floats, ratio
from assess.backend.pytrees import Static, part
from assess.dynamics.structure import Structure
from assess.errors import InputError
from assess.model.build.draft import Draft
from assess.model.by_group import mature_biomass, total_biomass
from assess.model.fishery import yields
from assess.model.given_points import with_usual_names
from assess.model.periods import ALL_YEARS, Period, period_of
from assess.model.spec.document import Range, Section, Years
from assess.model.state import Population


class ReportKeys(Section):
    """These keys choose the classes and weighting of Fbar, the exploitation rate's biomass, and SPR percentages."""

    f_classes: Range | None = None
    f_weighting: Literal["none", "numbers", "biomass"] = "none"
    exploitation: Literal["total", "mature"] = "total"
    spr: list[Annotated[int, Field(gt=0, lt=100)]] = []


class ReferencePointKeys(Section):
    """These keys choose the recruitment, biology and selectivity behind reference points, or give the points."""

    recruitment: Literal["mean", "median"] | Years = "mean"
    biology_years: PositiveInt | Years = 1
    selectivity_years: PositiveInt | Years = 1
    overfished: Annotated[float, Field(gt=0, le=1)] = 0.5
    limit: PositiveFloat | None = None
    landed_years: PositiveInt | Years | None = None
    given: Annotated[dict[str, PositiveFloat], BeforeValidator(with_usual_names)] = {}

    @property
    def given_limit(self) -> float | None:
        """Return the SSB below which the user calls the stock overfished: `limit`, or else a given Blim."""
        return self.limit or self.given.get("Blim")


class Series(NamedTuple):
    """These are the yearly quantities that are reported. `f` is Fbar."""

    ssb: Floats
    recruitment: Floats
    f: Floats
    biomass: Floats
    exploitation: Floats
    landings: Floats


@part
class Reporting:
    """This part says how Fbar and exploitation are reported, and which years stand behind the reference points."""

    f_classes: Floats
    """1 for the classes that the reported F describes."""
    exploit_mature: Static[bool]
    spr_percents: Static[tuple[int, ...]]
    recruitment_basis: Static[Literal["mean", "median", "period"]]
    recruitment_years: Period
    biology_years: Period
    selectivity_years: Period
    landed_years: Period | None
    """The years of the share that is landed, if they are not those of selectivity."""

    @classmethod
    def declare(cls, draft: Draft, report: ReportKeys, points: ReferencePointKeys, estimated: Floats) -> Self:
        """Check and gather the settings for reporting. `estimated` is 1 for each year with an estimated recruitment."""
        years, basis = None if draft.open_ended else draft.axes.years, points.recruitment
        period = ALL_YEARS if isinstance(basis, str) else period_of(basis, years, "reference_points.recruitment")
        if years is not None and not np.any(estimated * period.covers(years, len(years) - 1)):
            raise InputError("reference_points.recruitment: no recruitment is estimated in these years. Widen them.")
        if report.f_weighting != "none" and report.f_classes is None:
            raise InputError("report.f_weighting: a weighted mean needs `f_classes`. Add it.")
        landed = points.landed_years
        return cls(
            f_classes=draft.axes.within(report.f_classes, "report.f_classes") * 1.0,
            exploit_mature=report.exploitation == "mature",
            spr_percents=tuple(sorted({30, 40, *report.spr})),
            recruitment_basis=basis if isinstance(basis, str) else "period",
            recruitment_years=period,
            biology_years=period_of(points.biology_years, years, "reference_points.biology_years"),
            selectivity_years=period_of(points.selectivity_years, years, "reference_points.selectivity_years"),
            landed_years=period_of(landed, years, "reference_points.landed_years") if landed else None,
        )

    def series(self, structure: Structure, stock: Population) -> Series:
        """Return the yearly SSB, recruitment, Fbar, biomass, exploitation rate and landings of a history."""
        rates, flows = stock.rates, stock.flows
        biomass, landings = total_biomass(structure, rates, flows.numbers), yields.landings(structure, rates, flows)
        exploitable = mature_biomass(structure, rates, flows.numbers)[:, 0] if self.exploit_mature else biomass
        return Series(
            ssb=stock.ssb,
            recruitment=stock.recruits,
            f=yields.reported_f(structure, rates, flows.f, flows.numbers, self.f_classes),
            biomass=biomass,
            exploitation=ratio(landings.sum(axis=1), exploitable),
            landings=landings.sum(axis=1),
        )
