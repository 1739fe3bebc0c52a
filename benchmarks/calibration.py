"""Is the stated probability of being overfished calibrated? python benchmarks/calibration.py [COUNT]

The stocks are the tests' small one, simulated in NumPy with a new F, recruitments and data each time.
"""

import sys
from pathlib import Path

import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from advice.test_status import stated_and_true  # noqa: E402

if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 600
    table = pd.DataFrame(map(stated_and_true, range(count)), columns=["stated", "overfished", "covered"])
    bins = table.groupby(pd.cut(table["stated"], [0, 0.05, 0.35, 0.65, 0.95, 1], include_lowest=True), observed=True)
    print(bins[["stated", "overfished"]].mean().assign(stocks=bins.size()).round(3))
    print(f"The 95% interval of SSB / SSB40 holds the truth in {table['covered'].mean():.1%}.")
