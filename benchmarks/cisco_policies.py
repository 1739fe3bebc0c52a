"""`cisco-policies` against Table 1 of its paper, which is read in place: python benchmarks/cisco_policies.py"""

import re
from pathlib import Path

import pandas as pd

import mse

PAPER = Path(__file__).resolve().parents[2] / "shared" / "papers" / "fisch-2019-cisco-harvest-policies.txt"
METRICS = {"yield": 1, "risk": 100, "aav": 1, "final_depletion": 100}


def published(scenario: str) -> pd.DataFrame:
    """The 51 policies' medians, with risk and final biomass as fractions."""
    side, rows = ("4yr", "7yr").index(scenario), {}
    for line in PAPER.read_text(encoding="utf-8").splitlines():
        if name := re.match(r"\s*([12]\.\d\.\d+)\t", line):
            pairs = re.findall(r"\t([\d.]+) +([\d.]+)(?=\t|$)", line)
            rows[name[1]] = [float(pair[side]) / scale for pair, scale in zip(pairs, METRICS.values())]
    return pd.DataFrame.from_dict(rows, orient="index", columns=list(METRICS))


def main() -> None:
    results = mse.run("cisco-policies")
    for scenario in ("4yr", "7yr"):
        paper = published(scenario)
        ours = results.medians(scenario).loc[paper.index, list(METRICS)]
        table = {"rank correlation": ours.corrwith(paper, method="spearman")}
        for name in ("1.1.2", "1.1.5", "2.1.5"):
            table |= {name: ours.loc[name], f"{name} paper": paper.loc[name]}
        print(f"{scenario}, {len(paper)} policies\n{pd.DataFrame(table).round(3).to_string()}\n")


if __name__ == "__main__":
    main()
