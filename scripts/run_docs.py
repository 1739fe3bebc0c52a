"""Run every code block of the README and the manual, page by page, in a scratch folder.

python scripts/run_docs.py DATA [--write] [PAGE ...]

DATA is the folder of real stocks, some of which stand in for a reader's own files.
With --write, the pages' outputs and plots are renewed.

- A block whose first line is `# file: NAME` is saved under that name.
- A `toml` block after `<!-- keys of: EXAMPLE -->` is laid over that example's model or study, which must then load.
  If the block names a table that the example lacks, its keys alone are checked.
- A `text` block after `<!-- output -->` holds what the block before it prints.
- `<!-- plot: NAME = EXPRESSION -->` draws docs/images/NAME.
- Lines that install or test the project are left to `.ci/run`. A block marked `py` is a piece of the package's
  source, which `tests/test_structure.py` runs.
"""

import argparse
import contextlib
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from functools import partial
from pathlib import Path

from PIL import Image

import assess
from assess.formats.examples import example_files
from assess.formats.model_file.models import spec_of
from mse.study.grids import merged
from mse.study.loading import load_study

ROOT = Path(__file__).resolve().parents[1]
BLOCK = re.compile(
    r"(?ms)^(?:<!-- (?P<mark>output|keys of: \S+) -->\n)?```(?P<language>\w*)\n(?P<code>.*?)^```"
    r"|^<!-- plot: (?P<image>\S+) = (?P<figure>[^\n]+) -->"
)
STAND_INS = {
    "ices-files": "lowestoft/gom_cod",
    "ss3-files": "ss3/simple",
    "gmacs-files": "gmacs/st_matthew_blue",
    "cod": "ices/cod_2018",
}
PLOTTING = "import assess, mse\nfrom assess.plots._margins import set_margins\nset_margins(f := {})\nf.savefig({!r})"


def run(arguments: list[str], folder: Path) -> str:
    done = subprocess.run(arguments, cwd=folder, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        raise SystemExit(f"{done.stdout}\nThis ended with status {done.returncode}:\n{arguments[-1]}")
    return done.stdout


def check_keys(example: str, code: str, folder: Path) -> None:
    """Load an example with these keys laid over its own."""
    path = assess.copy_example(example, tempfile.mkdtemp(dir=folder))
    content = merged(tomllib.loads(example_files()[example].read_text(encoding="utf-8")), tomllib.loads(code))
    if not all((path.parent / table).exists() for table in re.findall(r'"([\w/]+\.(?:csv|nc|xlsx))"', code)):
        (load_study if path.name == "study.toml" else partial(spec_of, where=example))(content)
        return
    with contextlib.chdir(path.parent):
        (load_study if path.name == "study.toml" else assess.load)(content)


def draw(name: str, figure: str, folder: Path, write: bool) -> None:
    run([sys.executable, "-c", PLOTTING.format(figure, name)], folder)
    if write:
        picture = Image.open(folder / name).convert("RGB").quantize(96, Image.Quantize.FASTOCTREE)
        picture.save(ROOT / "docs" / "images" / name, optimize=True)


def run_page(page: Path, folder: Path, write: bool) -> None:
    printed = ""

    def run_block(block: re.Match[str]) -> str:
        nonlocal printed
        mark, language, code = block["mark"] or "", block["language"], block["code"]
        if block["image"]:
            draw(block["image"], block["figure"], folder, write)
        elif mark == "output":
            return f"<!-- output -->\n```text\n{printed.strip(chr(10))}\n```"
        elif mark:
            check_keys(mark.split()[-1], code, folder)
        elif named := re.match(r"# file: (\S+)", code):
            (folder / named[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            printed = run(["bash", "-e", "-c", re.sub(r"(?m)^(pip|pytest|python benchmarks/).*$", "", code)], folder)
        elif language == "python":
            (folder / "block.py").write_text(code, encoding="utf-8")
            printed = run([sys.executable, "block.py"], folder)
        elif language not in ("text", "py", "math"):
            raise SystemExit(f"{page}: a {language or 'plain'} block cannot be run. Start it with `# file: NAME`.")
        return block[0]

    renewed = BLOCK.sub(run_block, page.read_text(encoding="utf-8"))
    if write:
        page.write_text(renewed, encoding="utf-8")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("pages", type=Path, nargs="*")
    parser.add_argument("--write", action="store_true")
    given = parser.parse_intermixed_args()
    for page in given.pages or [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"== {page.name}", flush=True)
            shutil.copyfile(given.data / "asap" / "gom_cod" / "asap3.dat", Path(scratch) / "stock.dat")
            for name, source in STAND_INS.items():
                shutil.copytree(given.data / source, Path(scratch) / name, copy_function=shutil.copyfile)
            shutil.copytree(ROOT / "tests" / "invented_sam", Path(scratch) / "sam-files")
            run_page(page, Path(scratch), given.write)
