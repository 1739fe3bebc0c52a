"""From a fit or a posterior to catch advice."""

from collections.abc import Sequence

from assess.backend.programs import fresh_start
from assess.commands.fitting import fit_of
from assess.commands.forecasts.crab import crab_forecast
from assess.commands.forecasts.outcome import Forecasting
from assess.commands.forecasts.request import ChosenYears, Request
from assess.commands.forecasts.rules import GivenRule
from assess.commands.forecasts.schedule import Amount, Given
from assess.commands.loading import ModelSource, load, open_result, require_same_stock
from assess.commands.relabelling import relabelled
from assess.commands.results import Fit, Forecast, Posterior
from assess.errors import InputError
from assess.formats.inputs import is_result
from assess.formats.model_file.changes import Changes
from assess.limits import check_whole
from assess.model.spec.plain_values import takes_arrays


@takes_arrays("f", "catch", "total_catch", "catch_numbers", "ssb", "buffer", "cap", "allocation", tables=("source",))
def forecast(
    source: ModelSource,
    *,
    years: int | None = None,
    f: Given = None,
    catch: Given = None,
    total_catch: Given = None,
    catch_numbers: Given = None,
    ssb: Given = None,
    rule: GivenRule | None = None,
    rule_for: str = "median",
    options: Sequence[str] = (),
    advice_year: int | None = None,
    limit: float | None = None,
    recruitment_years: tuple[int, int] | None = None,
    redraw_last_recruits: bool = False,
    biology_years: ChosenYears = None,
    selectivity_years: ChosenYears = None,
    landed_years: ChosenYears = None,
    fixed_selectivity: bool = False,
    tac: float | None = None,
    last_advice: float | None = None,
    quota_of: str | None = None,
    ices_table: bool = False,
    tac_steps: Sequence[float] | None = None,
    ssb_year: str | None = None,
    ices_rounding: bool = False,
    as_filed: bool = False,
    ofl: Amount | None = None,
    buffer: Given = None,
    p_star: float | None = None,
    sigma: float | None = None,
    sigma_growth: float = 0.0,
    cap: Given = None,
    allocation: Given = None,
    deterministic: bool = False,
    draws: int | None = None,
    targets: str | None = None,
    changes: Changes | None = None,
    seed: int = 0,
) -> Forecast:
    """Project a stock beyond its last estimated year, and table the catch options of one year.

    A year with no target has the present F, which is the last estimated year's. A target is one value for all years,
    or a dictionary by year, by fleet or by (fleet, year), in which the key None serves the remaining years.

    Args:
        source: a fit or a posterior, or anything that `fit` takes.
        years: how many years after the last estimated one. The default is 3, or as filed.
        f: F on the reported scale; or `"present"` or a reference point, as in `"F40"` or `"0.75*Fmsy"`.
        catch: the directed fleets' landings in weight, even if the stock's catch data are in numbers.
        total_catch: their landings plus their dead discards, in weight.
        catch_numbers: the directed fleets' landings in numbers of fish, in the model's unit of numbers.
        ssb: the SSB to leave in the following year, or a reference point such as `"Blim"`.
        rule: a harvest rule for the remaining years, with the keys that it has in a study.
        rule_for: a rule sets one quota from the `median` of the draws, or one for `each` draw from its own stock.
        options: more rows for the table of catch options, such as `"f=0.3"`, `"total_catch=5000"` or `"rule={...}"`.
        advice_year: the year of that table. The default is the second after the last catch.
        limit: the SSB whose risk is given. The default is that below which the fit calls the stock overfished.
        recruitment_years: resample recruits from these years, or take their mean if deterministic.
        redraw_last_recruits: draw the last estimated year's recruits as the later ones are.
        biology_years, selectivity_years, landed_years: the years to average, in place of the reference points'.
        fixed_selectivity: give every draw that selectivity at the estimates, and F at age no process error.
        tac, last_advice: the quota in force in the year before the advice year, and the catch advised for it.
        quota_of: `landings` or `total_catch`: what a TAC, a rule's quota, a buffer, a cap or a share counts.
        ices_table: table ICES's catch scenarios, from the stock's given reference points.
        tac_steps: that table's changes in the TAC, as percentages.
        ssb_year: `next` or `advice`: the year of its targets for SSB. The default depends on the spawning time.
        ices_rounding: round it by ICES's rules.
        as_filed: follow the model's own forecast file, such as SS3's forecast.ss or GMACS's projection file.
        ofl: the F whose total catch is the overfishing limit, given as `f` is.
        buffer: what multiplies the catch from the advice year on, or by year.
        p_star, sigma, sigma_growth: give the buffer exp(z(P*) sigma), with a sigma that grows by a share each year.
        cap: the most that all directed fleets, or one fleet, may take.
        allocation: shares of the catch, by fleet.
        deterministic: one projection of the estimates, with mean recruitment and no errors.
        draws: otherwise, how many draws of the parameters and of the process errors: 1,000, or 4,000 for ICES's table.
        targets: met in `each` draw; or by their `median`, the default where F at age wanders and for ICES's table.
        changes: keys of the model to change first, as in `load`. A fit is then refitted, if they bear on it.
        seed: with the same seed, the draws are the replicates of a closed loop.

    Example:
        >>> assess.forecast("starter", catch={2026: 900}, f="F40").catch_options  # doctest: +SKIP
    """
    request = Request(**{name: value for name, value in locals().items() if name in Request.__dataclass_fields__})
    check_whole("seed", seed)
    for key in (key for key in changes or () if key.partition(".")[0] == "forecast" and not as_filed):
        raise InputError(f"--set {key}: only --as-filed reads the `[forecast]` section. Add that flag.")
    fresh_start()
    stock = assessment_of(source, changes, seed)
    if as_filed and stock._spec.forecast and stock._spec.forecast.crab:
        return crab_forecast(stock, request, seed)
    return Forecasting(stock, request, seed).result()


def assessment_of(source: ModelSource, changes: Changes | None, seed: int) -> Fit | Posterior:
    """Return the fit or posterior that advice rests on, fitting the `source` first if it is none or is changed."""
    source = open_result(source) if is_result(source) else source
    if isinstance(source, Fit | Posterior) and (stock := relabelled(source, changes)) is not None:
        require_same_stock(stock)
        return stock
    if isinstance(source, Posterior):
        raise InputError("--set: a posterior is of its own model. Sample again with the change, and go on from that.")
    return fit_of(source, load(source, changes), False, seed)
