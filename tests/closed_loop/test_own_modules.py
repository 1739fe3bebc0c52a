"""A user's file is a real module, here and on a cluster."""

import importlib
import sys

import numpy as np
import pytest
import stocks

import assess
import mse

RULE = """
from __future__ import annotations
import dataclasses
import shares
from .shares import SHARE

@dataclasses.dataclass
class Settings:
    share: float = SHARE

def rule(view):
    {body}
    return (shares.of(view) + Settings().share * view.biomass) / 2
"""


def write_rule(folder, share, body=""):
    folder.mkdir(exist_ok=True)
    (folder / "shares.py").write_text(f"SHARE = {share}\ndef of(view):\n    return SHARE * view.biomass\n")
    (folder / "own.py").write_text(RULE.format(body=body))
    return {"rule": f"{folder / 'own.py'}:rule"}


def shares(results):
    return (results.dataset["quota"] / results.dataset["area_biomass"]).values.mean(axis=(0, 2, 3, 4))


@pytest.mark.long
def test_a_file_imports_its_own_neighbours_afresh(tmp_path):
    (tmp_path / "late.py").write_text("")
    for first in (0.1, 0.3):
        rules = {"a": write_rule(tmp_path, first, "import late"), "b": write_rule(tmp_path / "other", 0.2)}
        np.testing.assert_allclose(shares(mse.run(stocks.study(rules))), [first, 0.2], rtol=1e-5)
    assert not {"shares", "late", "own"} & sys.modules.keys() and str(tmp_path) not in sys.path


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        distributed.LocalCluster(**options, silence_logs=50) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.long
def test_workers_are_sent_modules_that_they_cannot_import(client, tmp_path, monkeypatch):
    (tmp_path / "my_share.py").write_text("SHARE = 0.1\ndef of(view):\n    return SHARE * view.biomass\n")
    (tmp_path / "my_rules.py").write_text("import my_share\ndef rule(view):\n    return my_share.of(view)\n")
    monkeypatch.syspath_prepend(tmp_path)
    module = importlib.import_module("my_rules")
    rules = {"imported": {"rule": module.rule}, "file": write_rule(tmp_path / "other", 0.2)}
    for module.my_share.SHARE in (0.1, 0.15):
        found = shares(mse.run(stocks.study(rules), scheduler=client))
        np.testing.assert_allclose(found, [module.my_share.SHARE, 0.2], rtol=1e-5)


@pytest.mark.long
def test_a_worker_that_lacks_a_package_or_has_another_version_says_so(client, tmp_path, monkeypatch):
    (tmp_path / "site-packages").mkdir()
    (tmp_path / "site-packages" / "only_here.py").write_text("def rule(view):\n    return 0.1 * view.biomass\n")
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    study = stocks.study({"one": {"rule": importlib.import_module("only_here").rule}})
    with pytest.raises(assess.InputError, match="No module named 'only_here'"):
        mse.run(study, scheduler=client)
    monkeypatch.setattr("mse.execution.cluster.fingerprint", lambda: {"jax": "0.1"})
    with pytest.raises(assess.InputError, match="a worker has jax .*, not 0.1"):
        mse.run(study, scheduler=client)
