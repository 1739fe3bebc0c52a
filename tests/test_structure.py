"""The package's shape: imports have no circle, and a new part takes one file and one line."""

import graphlib
import os
import re
import shutil
import subprocess
import sys

import grimp
import pytest
import stocks

POWER_INDEX = """
from assess.model.observations.indices.kind import IndexKind
from assess.processes.default import LATE, Default


class Power(IndexKind):
    name = "power"
    defaults = {"exponent": Default(1.0, 0.2, 3.0, stage=LATE)}

    @staticmethod
    def amount(fish, exponent):
        return fish.seen.sum(axis=(-2, -1)) ** exponent
"""
USE = """
import numpy as np, stocks, assess, mse
from assess.processes.recruitment import CURVES

def fitted(recruitment, index):
    content = stocks.small(recruitment=recruitment)
    content["surveys"]["autumn"]["index"] = {"data": content["surveys"]["autumn"]["index"], **index}
    return assess.fit(content)

# With both exponents at 1 the new parts are the Beverton-Holt curve and an ordinary index.
usual = fitted({"form": "beverton_holt", "steepness": 0.7}, {})
linear = {"form": "power", "parameters": {"exponent": 1}}
new = fitted({"form": "shepherd", "steepness": 0.7, "parameters": {"power": 1}}, linear)
np.testing.assert_allclose(list(new.reference_points.values()), list(usual.reference_points.values()), rtol=1e-4)

fit = fitted({"form": "shepherd", "steepness": 0.7, "parameters": {"power": 1.5}}, {"form": "power"})
assert fit.converged and "autumn.index.exponent" in fit.model.names and fit.dataset.attrs["power"] == 1.5
fit.save("out")
scenario = {"stock": "out/fit.nc", "uncertainty": False}
procedure = {"rule": {"form": "constant_f", "f": 1.0, "f_unit": "Fmsy"}, "estimator": "refit", "interval": 3}
results = mse.run({"years": 6, "replicates": 5, "scenarios": {"base": scenario}, "procedures": {"one": procedure}})
assert results.converged
np.testing.assert_allclose(results.dataset["msy"], fit.reference_points["MSY"], rtol=1e-3)
"""


def test_no_module_imports_itself_through_others():
    graph = grimp.build_graph("assess", "mse", "yearclass", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(graph.modules)


@pytest.mark.long
def test_a_new_curve_and_a_new_index_each_take_one_file_and_one_line(tmp_path):
    """The curve is that of docs/architecture.md."""
    for package in ("assess", "mse"):
        shutil.copytree(stocks.ROOT / package, tmp_path / package)
    page = (stocks.ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    curve, registering = re.findall(r"```py\n(.*?)```", page, re.DOTALL)
    for path, code, line in (
        ("processes/recruitment/shepherd.py", curve, registering),
        ("model/observations/indices/power.py", POWER_INDEX, "from .power import Power\n"),
    ):
        (file := tmp_path / "assess" / path).write_text(code)
        register = file.with_name("__init__.py")
        register.write_text(register.read_text().replace("\nfrom ", f"\n{line}from ", 1))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(stocks.ROOT / "tests")])}
    done = subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
