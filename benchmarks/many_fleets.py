"""Compiling a seasonal model in two areas with ten times the fleets: python benchmarks/many_fleets.py

The simulated catch of each season and area is split evenly among its fleets. Each has its own selectivity and ages.
"""

import sys
import time
from pathlib import Path

import jax
import numpy as np

import assess
from assess.model.objective import objective

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from oracles.divided_stocks import at_truth, random_stock  # noqa: E402


def model_with(copies: int) -> assess.Model:
    stock = random_stock(0)
    content, catches = at_truth(stock), stock.catch_table()
    content["fleets"] = {
        f"{area}_{copy}": {
            "area": area,
            "catch": rows[["year", "season"]].assign(catch=rows["catch"] / copies),
            "composition": {"data": rows.drop(columns=["area", "catch"]), "sample_size": 50},
            "f_from_catch": True,
        }
        for area, rows in catches.groupby("area")
        for copy in range(copies)
    }
    del content["tags"]
    return assess.load(content)


def seconds_to_compile(model: assess.Model) -> float:
    """The time to trace and compile the gradient, which is most of a first fit."""
    started = time.perf_counter()
    jax.clear_caches()
    jax.jit(jax.value_and_grad(objective, 1)).lower(model.parts, model.parts.declared.start).compile()
    return time.perf_counter() - started


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", False)
    models = model_with(1), model_with(10)
    seconds = np.median([[seconds_to_compile(model) for model in models] for _ in range(3)], axis=0)
    for model, taken in zip(models, seconds):
        print(f"{len(model.spec.fleets)} fleets, counting each season: {taken:.1f} s")
    print(f"The ratio is {seconds[1] / seconds[0]:.2f}.")
