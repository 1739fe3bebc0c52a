"""The manual keeps up with the code."""

import re

import pytest
import stocks

import assess
import mse
from assess.io.sheet import TableFile
from assess.limits import LIMITS
from assess.model import spec as model_spec
from assess.model.document import Section
from mse.management.rules import RULES
from mse.metrics import METRICS, ON_REQUEST
from mse.study import spec as study_spec


def keys(module):
    sections = [item for item in vars(module).values() if isinstance(item, type) and issubclass(item, Section)]
    return {field.alias or name for section in sections for name, field in section.model_fields.items()}


def quoted_words(page):
    return set(
        re.findall(
            r"\w+", " ".join(re.findall(r"`([^`\n]+)`", (stocks.ROOT / "docs" / page).read_text(encoding="utf-8")))
        )
    )


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("model-file.md", keys(model_spec)),
        ("tables.md", set(TableFile.model_fields)),
        ("study-file.md", keys(study_spec) | set(RULES) | set(METRICS) | set(ON_REQUEST)),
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
