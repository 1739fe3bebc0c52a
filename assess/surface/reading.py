"""Keys, tables, users' functions, stocks, and errors in any of them."""

from assess.commands.fitting import fit
from assess.commands.loading import open_result, require_same_stock
from assess.commands.results import Posterior
from assess.errors import InputError, listed, located, require_choice
from assess.formats.changes import given_keys, idle_notes, with_changes
from assess.formats.functions import as_function, lies_in
from assess.formats.inputs import find, is_result, read_content
from assess.formats.model_file import load_grid, load_spec
from assess.formats.models import model_of
from assess.formats.reading import Reading
from assess.formats.sheet import Sheet, read_sheet
from assess.formats.tables import read_records
from assess.formats.text import check_format, read_toml
from assess.limits import check_limit, check_whole
from assess.model.document import (
    Correlation,
    Form,
    Fraction,
    Function,
    Keys,
    Listed,
    Section,
    Source,
    Table,
    Years,
    grid,
    one_of,
    transform,
    validate,
)

__all__ = [
    "Correlation", "Form", "Fraction", "Function", "InputError", "Keys", "Listed", "Posterior", "Reading", "Section",
    "Sheet", "Source", "Table", "Years", "as_function", "check_format", "check_limit", "check_whole",
    "find", "fit", "grid",
    "is_result", "lies_in", "listed", "load_grid", "load_spec", "located", "model_of", "one_of", "open_result",
    "read_content", "read_records", "read_sheet", "read_toml", "require_choice",
    "require_same_stock", "given_keys", "idle_notes", "with_changes", "transform", "validate",
]  # fmt: skip
