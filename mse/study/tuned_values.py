"""Putting the values that `tune` found into a study's procedures."""

from collections.abc import Mapping
from pathlib import Path

from assess.advice.rules.checks import check_rule
from assess.errors import InputError, located, require_choice
from assess.formats.tables.reading import Reading
from assess.formats.tables.sheet import read_sheet
from mse.management.keys import ProcedureKeys


def with_tuned_values(
    procedures: Mapping[str, ProcedureKeys], source: object, folder: Path
) -> dict[str, ProcedureKeys]:
    """Return the procedures with the values of a tuning's `procedures.csv` in their rules."""
    if isinstance(source, str) and not (folder / source).exists():
        raise InputError(f"there is no {folder / source}. Run `yearclass tune` first, with that folder as --out.")
    sheet, changed = read_sheet(source, folder, Reading(), ["procedure"]), dict(procedures)
    procedure, parameter, value, tuned = map(sheet.require, ("procedure", "parameter", "value", "tuned"))
    numbers = sheet.using([value]).numbers(value, complete=True, signed=True)
    for name, key, number, succeeded in zip(sheet.text(procedure), sheet.text(parameter), numbers, sheet.text(tuned)):
        require_choice(name, changed, f"{sheet.label}: procedure")
        if succeeded.lower() != "yes":
            raise InputError(f"{sheet.label}: the tuning of {name} failed. Tune it again, or remove its row.")
        rule = changed[name].rule
        rule = rule.replace(parameters=rule.parameters | {key: float(number)})
        with located(f"{sheet.label}: {name}"):
            check_rule(rule)
        changed[name] = changed[name].replace(rule=rule)
    return changed
