"""Running the `yearclass` command inside the tests' own process."""

import json

from typer.testing import CliRunner

from yearclass.cli import app


def run(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert result.exception is None or isinstance(result.exception, SystemExit), result.exception
    return result


def summary(folder):
    return json.loads((folder / "summary.json").read_text())
