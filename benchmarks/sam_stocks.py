"""Every SAM reference stock beside SAM's own answers: python benchmarks/sam_stocks.py"""

import numpy as np
import pandas as pd
from common import SHARED

import assess
from assess.diagnostics.peels import retrospective
from assess.results.diagnostic_tables import relative_errors, retrospective_table


def differences(folder) -> dict[str, object]:
    """The largest difference in each kind of answer. Those of the series and the standard error are relative."""
    fit, theirs = assess.fit(folder / "model.cfg"), pd.read_csv(folder / "series.csv")
    ours = fit.timeseries
    found = {
        "converged": fit.converged,
        "likelihood": abs(fit.objective - pd.read_csv(folder / "scalars.csv")["value"][0]),
        "series": np.abs(
            ours[["ssb", "f", "recruitment"]].values / theirs[["ssb", "fbar", "recruitment"]].values - 1
        ).max(),
        "last SE": abs((ours["ssb_se"] / ours["ssb"] / theirs["ssb_log_se"]).iloc[-1] - 1),
    }
    if (folder / "mohn.csv").exists():
        table = retrospective_table(fit.model.axes.years, retrospective(fit.model, fit.dataset["x"].values, 5))
        rho = relative_errors(table).mean()[["recruitment", "ssb", "f"]]
        found["rho"] = np.abs(rho.values - pd.read_csv(folder / "mohn.csv")["rho"]).max()
    return found | {"warnings": ", ".join(fit.checks.query("outcome != 'ok'")["name"])}


if __name__ == "__main__":
    for path in sorted((SHARED / "sam").glob("**/model.cfg")):
        try:
            found = differences(path.parent)
        except assess.InputError as error:
            print(f"{path.parent.name}: refused: {error}")
        else:
            print(
                path.parent.name, {k: f"{v:.0e}" if isinstance(v, float) else v for k, v in found.items()}, flush=True
            )
