"""The result of a crab's OFL as filed."""

from assess.results.base import short, title_of
from assess.results.forecast import ForecastResult
from assess.results.overview import Overview

EXCHANGE = (
    "GMACS's OFL counts every crab that is caught as leaving the sea for that season, though released ones may live. "
    "The consistent OFL is the biomass that the same projection kills."
)


class CrabForecastResult(ForecastResult):
    """It holds one year's OFL, as GMACS gives it and as the projection itself does, and its parts by fishery."""

    @property
    def _headlines(self) -> list[str]:
        """Return the sentences that give the status and the OFL."""
        row, points = self.timeseries.iloc[0], self.summary["benchmarks"]
        unit = f" {self.fit._spec.units.catch}" if self.fit._spec.units.catch else ""
        return [
            f"The OFL for {row['year']} is {short(row['ofl'])}{unit} as GMACS gives it, and the consistent one is "
            f"{short(row['consistent_ofl'])}{unit}. The ABC is {short(row['abc'])}{unit}.",
            f"That leaves a mature biomass of {short(row['ssb'])}, which is {row['status']:.1%} of Bmsy "
            f"({short(points['msy']['ssb'])}). B0 is {short(points['unfished']['ssb'])}.",
        ]

    def _overview(self) -> Overview:
        """Return the OFL, the table by fishery and the assumptions, for printing."""
        s = self.summary
        lines = [f"OFL of {title_of(s)}{'' if self.converged else ': NOT RELIABLE'}.", *self._headlines]
        table = self.fleets[["fleet", "f_msy", "f_ofl", "ofl", "retained_ofl", "consistent_ofl"]]
        return Overview([*lines, table], [*s["assumptions"], EXCHANGE])
