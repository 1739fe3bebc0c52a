"""Run every code block of the README and the manual, page by page, in a scratch folder.

python scripts/run_docs.py ASAP_FILE LOWESTOFT_FOLDER [PAGE ...]

The two inputs stand in for `stock.dat` and `ices-files`. A block whose first line is `# file: NAME` is
saved under that name. Lines that install or test the project are left to `.ci/run`. A block marked `py`
is a piece of the package's source, which `tests/test_structure.py` runs.
"""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run_page(page: Path, folder: Path) -> None:
    for language, code in re.findall(r"(?ms)^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8")):
        if named := re.match(r"# file: (\S+)", code):
            (folder / named[1]).write_text(code, encoding="utf-8")
        elif language == "sh":
            script = re.sub(r"(?m)^(pip|pytest|python benchmarks/).*$", "", code)
            subprocess.run(["bash", "-e", "-c", script], cwd=folder, check=True)
        elif language == "python":
            (folder / "block.py").write_text(code, encoding="utf-8")
            subprocess.run([sys.executable, "block.py"], cwd=folder, check=True)
        elif language not in ("text", "py"):
            raise SystemExit(f"{page}: a {language or 'plain'} block cannot be run. Start it with `# file: NAME`.")


if __name__ == "__main__":
    for page in map(Path, sys.argv[3:] or [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]):
        with tempfile.TemporaryDirectory() as scratch:
            print(f"== {page.name}", flush=True)
            shutil.copy(sys.argv[1], Path(scratch) / "stock.dat")
            shutil.copytree(sys.argv[2], Path(scratch) / "ices-files")
            shutil.copytree(ROOT / "tests" / "invented_sam", Path(scratch) / "sam-files")
            run_page(page, Path(scratch))
