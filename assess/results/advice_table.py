"""The catch options in the columns of an ICES advice sheet."""

import numpy as np
import pandas as pd


def ices_round(value: float) -> str:
    """Round by ICES's rule: to two significant figures, or to three if the first is a 1."""
    if abs(value) < 1e-4:
        return "0"
    digits, _, exponent = f"{abs(value):e}".partition("e")
    places = (2 if digits[0] == "1" else 1) - int(exponent)
    return f"{round(value, places):.{max(places, 0)}f}"


def advice_table(
    options: pd.DataFrame, year: int, blim_risk: np.ndarray, ssb_before: float | None, rounded: bool
) -> pd.DataFrame:
    """Table the catch scenarios of the advice `year`. A row that most draws cannot reach is blank.

    An autumn spawner's change and risk are those of the SSB in that year, from the `ssb_before` it.
    """
    weights = {
        f"Total catch ({year})": options["total_catch"],
        f"Projected landings ({year})": options["catch"],
        f"Projected discards ({year})": (options["total_catch"] - options["catch"]).clip(lower=0),
    }
    fs = {"F total": "f", "F landings": "f_landings", "F discards": "f_discards"}
    ssb = (
        {f"SSB ({year})": options["ssb"]}
        if ssb_before or not np.allclose(options["ssb"], options["ssb"].iloc[0])
        else {}
    )
    ssb[f"SSB ({year + 1})"] = options["next_ssb"]
    percentages = {
        "% SSB change": options["ssb"] / ssb_before - 1 if ssb_before else options["ssb_change"],
        "% TAC change": options["tac_change"],
        "% advice change": options["advice_change"],
        f"% probability of SSB under Blim ({year + (not ssb_before)})": pd.Series(blim_risk, options.index),
    }
    columns = weights | {f"{title} ({year})": options[name] for title, name in fs.items()} | ssb
    table = pd.DataFrame(
        columns
        | {title: (100 * shares).round(4) + 0.0 for title, shares in percentages.items() if shares.notna().any()}
    )
    table = table.where(options["missed"] < 0.5, axis=0)
    if rounded:
        whole = [title for title in weights | ssb if table[title].max() >= 100]
        table = table.apply(lambda of: of.map("{:.0f}".format if of.name in whole else ices_round, "ignore"))
    return pd.concat([options["option"].rename("Basis"), table], axis=1).reset_index(drop=True)
