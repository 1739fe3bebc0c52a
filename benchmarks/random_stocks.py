"""The tests' properties of random stocks, on many more: python benchmarks/random_stocks.py FIRST END DRAWS

Each design from FIRST up to END is a set of options, which is tried with DRAWS sets of numbers.
Add the word `lengths` for stocks that have lengths inside their ages.
"""

import subprocess
import sys
import traceback
from pathlib import Path


def try_design(design: int, draws: int, lengths: bool) -> None:
    sys.path[0] = str(Path(__file__).resolve().parents[1] / "tests")
    from oracles.random_lengths import random_length_stock
    from oracles.random_stocks import random_stock
    from oracles.test_random_stocks import LENGTH_PROPERTIES, PROPERTIES

    import assess

    for draw in range(draws):
        stock, failed = (random_length_stock if lengths else random_stock)(design, draw), []
        fit = assess.fit(stock.model(stock.exact_data()))
        for holds in LENGTH_PROPERTIES if lengths else PROPERTIES:
            try:
                holds(stock, fit)
            except Exception:
                failed.append(holds.__name__)
                print(design, draw, stock.o, traceback.format_exc(limit=-2), file=sys.stderr)
        print(design, draw, *failed or ["ok"], flush=True)


if __name__ == "__main__":
    first, end, draws = map(int, sys.argv[1:4])
    if end == first + 1:
        try_design(first, draws, "lengths" in sys.argv)
    else:  # a process for each design, so that its compiled code is freed
        for design in range(first, end):
            subprocess.run([sys.executable, __file__, str(design), str(design + 1), *sys.argv[3:]], check=True)
