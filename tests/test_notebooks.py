"""Each notebook runs from top to bottom, with its parameters made small."""

import ast
import io

import nbformat
import pytest
import stocks
from matplotlib.figure import Figure

SMALL = {
    "1-first-assessment": {"SELF_TESTS": 3},
    "2-age-against-size": {},
    "3-posterior": {"DRAWS": 50},
    "4-policies": {"REPLICATES": 20, "PROCEDURES": ["1.1.2", "1.3.2"]},
    "5-closed-loop": {"REPLICATES": 2, "PROCEDURES": ["F40"]},
    "6-advice": {"DRAWS": 20},
    "7-jax-and-numpyro": {"DATA_SETS": 3, "DRAWS": 10},
}


def test_every_notebook_is_listed():
    assert {path.stem for path in (stocks.ROOT / "notebooks").glob("*.ipynb")} == set(SMALL)


@pytest.mark.parametrize("name", stocks.only_some_in_ci(SMALL, ["1-first-assessment", "6-advice"]))
@pytest.mark.long
def test_notebook(name, tmp_path, monkeypatch):
    path = stocks.ROOT / "notebooks" / f"{name}.ipynb"
    monkeypatch.chdir(tmp_path)
    notebook, names, pictures = nbformat.read(path, 4), {}, []
    nbformat.validate(notebook)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        statements = ast.parse(cell.source).body
        last = (
            statements.pop().value
            if isinstance(statements[-1], ast.Expr)
            else ast.Constant(None, lineno=1, col_offset=0)
        )
        exec(compile(ast.Module(statements, []), path.name, "exec"), names)
        shown = eval(compile(ast.Expression(last), path.name, "eval"), names)
        if isinstance(shown, Figure):
            shown.savefig(file := io.BytesIO(), format="png", dpi=30)
            pictures.append(file.getvalue())
        elif hasattr(shown, "_repr_html_"):
            assert "<table" in shown._repr_html_()
        if "parameters" in cell.metadata.get("tags", []):
            assert SMALL[path.stem].keys() <= names.keys()
            names |= SMALL[path.stem]
    assert len(pictures) >= 2 and all(picture.startswith(b"\x89PNG") for picture in pictures)


def test_each_notebook_keeps_small_outputs():
    for path in (stocks.ROOT / "notebooks").glob("*.ipynb"):
        assert path.read_text(encoding="utf-8").count('"image/png"') >= 2 and path.stat().st_size < 400_000
