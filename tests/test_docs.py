"""The manual keeps up with the code."""

import inspect
import re
import runpy
import shutil
import subprocess
import sys

import pytest
import stocks

import assess
import mse
from assess.advice.rules.keys import EVERY_RULE
from assess.advice.rules.limits import Limits
from assess.formats.tables.sheet import TableFile
from assess.limits import LIMITS
from assess.model.parameters.keys import Parameter
from assess.model.spec.model_keys import Spec
from mse.management.keys import ProcedureKeys
from mse.operating.keys import ScenarioKeys
from mse.simulation.metrics import METRICS, ON_REQUEST
from mse.study.spec import StudySpec

RULE_PARAMETERS = {name for rule in EVERY_RULE.values() for name in list(inspect.signature(rule).parameters)[1:]}


def keys(*tops):
    """The keys of these sections. Those of a parameter are the model file's, wherever else it is taken."""
    sections = set(stocks.sections_in(*tops)) - set(() if Spec in tops else stocks.sections_in(Parameter))
    return {f.alias or name for section in sections for name, f in section.model_fields.items()}


def quoted_words(pages):
    text = "".join((stocks.ROOT / "docs" / page).read_text(encoding="utf-8") for page in pages.split())
    return set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", text))))


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("model-file.md lengths.md ofl.md seasons-and-areas.md crabs.md gmacs.md", keys(Spec)),
        ("tables.md", set(TableFile.model_fields)),
        ("study-file.md divided-studies.md", keys(ScenarioKeys) | set(METRICS) | set(ON_REQUEST)),
        ("study-file.md commission.md divided-studies.md", keys(StudySpec)),
        (
            "procedures.md divided-studies.md",
            keys(ProcedureKeys) | set(EVERY_RULE) | set(Limits._fields) | RULE_PARAMETERS,
        ),
        ("python.md", {*assess.__all__, *mse.__all__, *assess.plots.__all__, *mse.plots.__all__}),
    ],
)
def test_every_key_and_public_name_is_documented(page, names):
    assert not names - quoted_words(page)


def test_every_limit_is_stated():
    page = (stocks.ROOT / "docs" / "files.md").read_text(encoding="utf-8")
    assert all(f"| {name} | {limit:,} |" in page for name, limit in LIMITS.items())


def test_every_public_name_has_a_docstring():
    for module in (assess, mse, assess.plots, mse.plots):
        assert all(getattr(module, name).__doc__ for name in module.__all__)


def test_the_reference_pages_are_those_that_the_source_gives():
    script = runpy.run_path(stocks.ROOT / "scripts" / "write_reference.py")
    for name, page in script["PAGES"].items():
        assert (stocks.ROOT / "docs" / name).read_text(encoding="utf-8") == page(), "Run scripts/write_reference.py."


@pytest.mark.parametrize(("link", "warnings"), [("nowhere.md", 2), ("files.md#nowhere", 1)])
@pytest.mark.long
def test_a_broken_link_fails_the_build_of_the_site(link, warnings, tmp_path):
    for folder in ("docs", "notebooks"):
        shutil.copytree(stocks.ROOT / folder, tmp_path / folder)
    shutil.copy(stocks.ROOT / "CITATION.cff", tmp_path)
    (tmp_path / "README.md").write_text(
        (stocks.ROOT / "README.md").read_text("utf-8") + f"\n[Lost](docs/{link})", "utf-8"
    )
    build = [sys.executable, "-m", "sphinx", "--quiet", "--fail-on-warning", "-b", "dummy", "docs", "site"]
    done = subprocess.run(build, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and {"nowhere" in line for line in done.stderr.splitlines() if "WARNING" in line} == {True}
    assert done.stderr.count("WARNING") == warnings
