"""The study that is run on a fit or a posterior when no study file is given."""

from assess.model.spec.document import Keys
from assess.results.base import StockResult


def default_study(stock: StockResult) -> Keys:
    """Return a study of no fishing and of four harvest control rules on F40, each with a refit every third year."""
    f40 = {"f_unit": "F40", "f": 1.0}
    return {
        "name": stock.summary["name"],
        "simulated": stock.summary["simulated"],
        "scenarios": {"base": {"stock": stock, "unfished": {"basis": "baseline"}}},
        "procedure": {"estimator": "refit", "interval": 3},
        "procedures": {
            "no fishing": {"rule": "none", "estimator": "perfect"},
            "F40": {"rule": {"form": "constant_f", **f40}},
            "75% of F40": {"rule": {"form": "constant_f", **f40, "f": 0.75}},
            "F40, change under 20%": {"rule": {"form": "constant_f", **f40, "max_change": 0.2}},
            "40-10": {"rule": {"form": "forty_ten", **f40}},
        },
        "tune": {
            "procedure": "40-10",
            "parameters": {"f": (0.2, 2.0)},
            "maximise": "yield",
            "at_least": {"final_depletion": 0.4},
            "replicates": 20,
            "steps": 15,
        },
    }
