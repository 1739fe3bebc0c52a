"""Small state-space models of the simulated example's first years, each crossing several options."""

import numpy as np
import pandas as pd
import stocks

FOLDER = stocks.ROOT / "data" / "state-space"
SAM = stocks.ROOT / "tests" / "invented_sam"
WEIGHT, MATURITY = np.array([0.12, 0.35, 0.7, 1.1, 1.5, 1.9, 2.4]), np.array([0, 0.2, 0.7, 1, 1, 1, 1])
YEARS = np.arange(1990, 2000)


def table(name, last=1999, gaps=False):
    found = pd.read_csv(FOLDER / f"{name}.csv").query("year <= @last")
    if gaps:
        found.iloc[2, 2] = found.iloc[4, 1] = found.iloc[5, 1:] = np.nan
    return found


def plain(**changes):
    return {
        "simulated": True,
        "ages": [1, 7],
        "biology": {"natural_mortality": 0.25, "weight": WEIGHT.tolist(), "maturity": MATURITY.tolist()},
        "recruitment": {"form": "random_walk"},
        "survival": {},
        "fleets": {"fishery": {"at_age": table("catch"), "f_at_age": {}}},
        "surveys": {"spring": {"time": 0.2, "at_age": table("survey")}},
    } | changes


def total(name, last=1999):
    found = table(name, last).set_index("year")
    return (found @ WEIGHT[: found.shape[1]]).rename("value").reset_index()


def curve_with_a_lag():
    """A band of three years, correlated errors with gaps, a power, an SD that follows the mean, and a walk in M."""
    survey = {"data": table("survey", gaps=True), "correlation": "unstructured", "power": {}, "plus": True}
    catch = {"data": table("catch", gaps=True), "correlation": "ar1", "variance_power": {}}
    content = plain(
        recruitment={"form": "ricker", "slope": {}, "crowding": {}, "lag": 2, "autocorrelation": {"start": 0.3}},
        fleets={"fishery": {"at_age": catch, "f_at_age": {"form": "separable"}}},
        surveys={
            "spring": {"at_age": survey},
            "eggs": {"index": {"data": total("survey"), "unit": "ssb", "power": {}}},
        },
    )
    content["biology"]["mortality_walk"] = 0.1
    return content


def sexes_fleets_and_compositions():
    """Two sexes, ageing error, a second fleet with a yearly F and discards, and a year of surveys alone."""
    ages = {"data": table("catch", 1998), "sample_size": 30}
    trawl = {"catch": total("catch", 1998), "composition": ages, "f_walk": 0.3, "released": 0.2}
    scaled = {"data": table("catch", 1998), "scaling": {"years": [1992, 1993]}}
    survey = {"data": table("survey"), "sex": "female", "catchability": {"varies": {"form": "ar1"}, "from": [1]}}
    return plain(
        sexes=2,
        plus_group=False,
        ageing_error={"slope": 1.0, "cv": 0.1},
        recruitment={"breaks": [1995]},
        initial={"sd": 1.0},
        fleets={"fishery": {"at_age": scaled, "f_at_age": {"correlation": "equal", "from": [1, 2, 4]}}, "trawl": trawl},
        surveys={"spring": {"at_age": survey}, "cpue": {"fleet": "fishery", "index": total("survey")}},
    )


def anchored_curve():
    """A curve that rests on the first year's M, which is random, ties all years together."""
    content = plain(recruitment={"form": "beverton_holt"})
    content["biology"]["mortality_scale"] = {"start": 1.0, "varies": {"form": "independent", "sd": 0.1}}
    return content


def no_survival_errors():
    return plain(survival=None, recruitment={"form": "random_walk", "random": True})


def expected_curvature():
    content = stocks.small(last=2010, laplace=True, laplace_curvature="expected")
    content["fleets"]["trawl"]["composition"] = {
        "data": content["fleets"]["trawl"]["composition"],
        "likelihood": "robust",
    }
    return content


DESIGNS = {
    "plain": plain,
    "curve with a lag": curve_with_a_lag,
    "sexes, fleets and compositions": sexes_fleets_and_compositions,
    "dense: anchored curve": anchored_curve,
    "dense: no survival errors": no_survival_errors,
    "dense: expected curvature": expected_curvature,
}
