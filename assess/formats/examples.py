"""The examples that ship with the package."""

from pathlib import Path

from assess.errors import require_choice
from assess.formats.storage.output import Output

_PACKAGE = Path(__file__).parents[1]
FOLDER = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent / "data"


def example_files() -> dict[str, Path]:
    """Return each example's study file, or its model file if it has no study, by the example's name."""
    return {
        path.parent.name: path for name in ("model.toml", "study.toml") for path in sorted(FOLDER.glob(f"*/{name}"))
    }


def examples() -> dict[str, str]:
    """Return the examples' names, each with a line that says what it is."""
    files = sorted(example_files().items())
    return {name: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for name, path in files}


def copy_example(name: str, folder: str | Path) -> Path:
    """Copy an example into `folder` to edit, and return the path of its model or study file."""
    files = example_files()
    require_choice(name, files, "example")
    Output(folder, "example").write(
        {path.name: path.read_bytes() for path in files[name].parent.iterdir() if path.is_file()}
    )
    return Path(folder) / files[name].name
