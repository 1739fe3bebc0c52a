"""Run the notebooks, and keep their outputs small: python scripts/run_notebooks.py [NOTEBOOK ...]

It needs nbclient and ipykernel. Pictures are cut to 48 colours, and progress bars and timings are dropped.
"""

import base64
import io
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
WIDEST = 800


def smaller(encoded: str) -> str:
    picture, file = Image.open(io.BytesIO(base64.b64decode(encoded))).convert("RGB"), io.BytesIO()
    picture.thumbnail((WIDEST, 3 * WIDEST))
    picture.quantize(48, Image.Quantize.FASTOCTREE).save(file, "PNG", optimize=True)
    return base64.b64encode(file.getvalue()).decode()


def run(path: Path) -> None:
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as scratch:
        NotebookClient(notebook, record_timing=False, resources={"metadata": {"path": scratch}}).execute()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [
            one for one in cell.outputs if one.output_type == "execute_result" or one.get("name") == "stdout"
        ]
        for data in (one.data for one in cell.outputs if "image/png" in one.get("data", ())):
            data["image/png"] = smaller(data["image/png"])
    notebook.metadata.language_info = {"name": "python"}
    nbformat.write(notebook, path)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or sorted(FOLDER.glob("*.ipynb"))):
        run(path)
