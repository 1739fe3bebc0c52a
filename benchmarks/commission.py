"""Ten rules on an index, each tuned over twelve operating models: python benchmarks/commission.py [REPLICATES]

It is one `yearclass tune`, with nothing cached, on ASAP's gb_winter. REPLICATES are for each operating model.
"""

import sys
import tempfile
from pathlib import Path

from common import SHARED, command

STUDY = """
years = 30
[scenario]
stock = "{stock}"
set = {{ "recruitment.form" = "beverton_holt" }}
indices = {{ errors = "residuals" }}
unfished = {{ basis = "baseline" }}
[scenarios.om.grid]
"set.biology.natural_mortality" = {{ values = [0.2, 0.25, 0.3, 0.35], weights = [1, 2, 2, 1] }}
"set.recruitment.steepness" = [0.6, 0.75, 0.9]
[procedure]
interval = 3
initial_quota = 1000
[procedures]
slope.rule = {{ form = "index_slope", {index}, gain = 1 }}
both.rule = {{ form = "index_slope_target", {index}, {base}, target = 1, slope_gain = 1, target_gain = 0.2 }}
target.rule = {{ form = "index_target", {index} }}
held.rule = {{ form = "index_target", {index}, max_increase = 0.5, max_decrease = 0.3 }}
steps.rule = {{ form = "stepped_ratio", {index}, steps = [0.5, 0.8, 1.3], factors = [0.4, 0.7, 1, 1.3] }}
several.rule = {{ form = "weighted_indices", indices = [{both}], sds = [0.4, 0.6], target_gain = 0.15 }}
rb.rule = {{ form = "rb", {index}, max_increase = 1 }}
chr.rule = {{ form = "chr", {index}, {base}, years = 3, max_increase = 1 }}
rate.rule = {{ form = "chr", {index}, harvest_rate = 0.4, index_trigger = 500, years = 2, max_increase = 1 }}
quick.rule = {{ form = "index_slope", {index}, gain = 0.5, years = 3, min_change = 0.02 }}
[tune]
procedure = "all"
parameters = {{ multiplier = [0.2, 8], target = [0.01, 5] }}
equal = {{ green = 0.6 }}
"""


def main(replicates: str = "100") -> None:
    names = {"index": 'index = "NEFSC_Fall.index"', "both": '"NEFSC_Fall.index", "NEFSC_Spring.index"'}
    stock = (SHARED / "asap" / "gb_winter" / "asap3.dat").as_posix()
    with tempfile.TemporaryDirectory() as folder:
        (study := Path(folder) / "study.toml").write_text(
            STUDY.format(stock=stock, base="base_years = [2007, 2016]", **names)
        )
        run = command("tune", study, "--replicates", replicates)
    print(f"{run['seconds']:.0f} s and {run['peak_mb']:.0f} MB, for {run['search_simulations']:,} simulations.")
    print(*(f"{check['outcome']}: {check['detail']}" for check in run["checks"] if check["name"] == "target"), sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
