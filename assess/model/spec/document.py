"""Building blocks of model and study files: validated sections, loaded tables and users' functions."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeVar, cast, get_args, get_origin

import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from assess.backend.programs import note_own_function
from assess.errors import InputError, located, suggest
from assess.model.spec.plain_values import as_plain, with_plain_numbers

S = TypeVar("S", bound="Section")
T = TypeVar("T")

SEXES = ("female", "male")
Source = Any
"""Where a key takes a table: whatever the user gave, until loading puts a `Table` in its place."""
Form = Any
"""A built-in name or a user's function, until loading makes a `Function` of the latter."""
Keys = dict[str, Any]
"""The content of a file, or of one of its sections, before it is validated."""
Numbers = float | list[float]
Range = tuple[float, float]
Years = tuple[int, int]
Sex = Literal["female", "male"]
Listed = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Fraction = Annotated[float, Field(ge=0, le=1)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]


def _values_in(value: object) -> Iterator[object]:
    """Yield the single values in lists and tables, however deeply they are nested."""
    if isinstance(value, dict | list | tuple):
        for held in value.values() if isinstance(value, dict) else value:
            yield from _values_in(held)
    else:
        yield value


def has_boolean(value: object) -> bool:
    """Return whether a value is or holds true or false, which Python would take as 1 or 0."""
    return any(isinstance(item, bool) for item in _values_in(value))


def _classes_in(annotation: object) -> set[type]:
    """Return the classes that an annotation names, however deeply. A table or a function is of the class `Any`."""
    kinds = [annotation]
    for kind in kinds:
        kinds += [type(argument) if get_origin(kind) is Literal else argument for argument in get_args(kind)]
    return {kind for kind in kinds if isinstance(kind, type)}


def _as_a_file_gives(key: str, value: object, annotation: object) -> object:
    """Return a key's value with arrays as numbers and lists. A table stays whole, and a section sees to its own."""
    if any(kind is Any or issubclass(kind, BaseModel) for kind in _classes_in(annotation)):
        return with_plain_numbers(value)
    with located(f"`{key}`"):
        return as_plain(value)


def _check_numbers(key: str, value: object, annotation: object) -> None:
    """Refuse true or false for a number, and a count or a year that no array could hold.

    A key that takes a section leaves this to that section.
    """
    classes = _classes_in(annotation)
    if not classes & {int, float} or any(issubclass(kind, BaseModel) for kind in classes):
        return
    if bool not in classes and has_boolean(value):
        raise ValueError(f"`{key}` takes a number, not true or false. Correct the value.")
    if float not in classes and any(isinstance(item, int | float) and abs(item) > 1e12 for item in _values_in(value)):
        raise ValueError(f"`{key}` is impossibly large. Correct the value.")


class Section(BaseModel):
    """A section is one validated part of a model or study file. An unknown key is an error with a suggestion."""

    model_config = ConfigDict(
        extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False, defer_build=True, frozen=True
    )

    @classmethod
    def expand(cls, value: object) -> object:
        """Turn this section's short form, if it has one, into keys and values."""
        return value

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, value: object) -> object:
        """Expand any short form, and refuse unknown keys and values that cannot be the numbers asked for."""
        if isinstance(value, cls):
            return value
        known = {field.alias or name: field.annotation for name, field in cls.model_fields.items()}
        has_table = any(annotation is Any for annotation in known.values())
        value = cls.expand(value if has_table or isinstance(value, dict) else as_plain(value))
        if not isinstance(value, dict):
            return value
        for key in (key for key in value if key not in known):
            raise ValueError(f"unknown key '{key}'. {suggest(key, known)}")
        value = {key: _as_a_file_gives(key, given, known[key]) for key, given in value.items()}
        for key, given in value.items():
            _check_numbers(key, given, known[key])
        return value

    def replace(self: S, **changes: object) -> S:
        """Return a copy with some values changed, without validating them."""
        return self.model_copy(update=changes)


def one_of(choices: Collection[str]) -> AfterValidator:
    """Return a validator that allows only a name among `choices`, such as the names of the stock-recruit curves."""

    def check(name: str) -> str:
        if name not in choices:
            raise ValueError(f"{name!r} is not allowed. {suggest(name, choices)}")
        return name

    return AfterValidator(check)


def validate(section: type[S], content: object, where: str) -> S:
    """Check `content` against `section`, and word the first fault for the user."""
    try:
        return section.model_validate(content)
    except ValidationError as error:
        fault = error.errors()[0]
        keys = [str(k + 1 if isinstance(k, int) else k) for k in fault["loc"] if not _is_type_name(k)]
        message = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            message = "this key is required. Add it."
        elif fault["type"] == "model_type":
            message = f"it must be a table of keys; found {str(fault['input'])[:60]!r}. Correct the value."
        elif fault["type"] == "literal_error":
            choices = fault["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
            message = f"{fault['input']!r} is not allowed. {suggest(fault['input'], choices)}"
        elif fault["type"] != "value_error":
            message = f"{message}; found {str(fault['input'])[:60]!r}. Correct the value."
        raise InputError(f"{where}: {'.'.join(keys) or 'top level'}: {message}") from None


def _is_type_name(key: object) -> bool:
    """Return whether a step in the location of a pydantic error names a type, and not a key of the file."""
    return isinstance(key, str) and (key in ("float", "int", "bool", "str") or "[" in key or "constrained" in key)


class Table:
    """A table holds data that have been read and checked, in columns that depend on its `kind`.

    `grid` holds `values[year, sex, class]`, where an axis of length 1 stands for all. `total` holds
    `value[year]` and `sd[year]`, and `composition` holds `proportions[year, sex, bin]` and
    `sample_size[year]`, with NaN for missing. If classes are pooled or missing, it also holds
    `counted_in[year, bin]`: the bin in which each is counted, or NaN. `records` holds columns of equal
    length. `samples` holds ages at size: `year`, `sex`, `low`, `high` and `sample_size` by row, and
    `proportions[row, sex, age]`. `matrix` holds `values[true age, read age]`.
    `tags` holds releases or recaptures by row.
    """

    def __init__(self, kind: str, **columns: ArrayLike) -> None:
        self.kind = kind
        self.columns = {name: np.asarray(values, dtype=float) for name, values in columns.items()}

    def __getitem__(self, name: str) -> np.ndarray:
        return self.columns[name]


def grid(values: ArrayLike) -> Table:
    """Return a grid table from an array [year, sex, class], with each axis that does not vary cut to length 1."""
    array = np.asarray(values, dtype=float)
    for axis in range(3):
        first = array.take([0], axis=axis)
        if np.all(array == first):
            array = first
    return Table("grid", values=array)


@dataclass(frozen=True)
class Function:
    """This wraps a user's own function. A saved result keeps only its name, and so runs no code when opened."""

    name: str
    call: Callable[..., Array] | None

    def require(self) -> Callable[..., Array]:
        """Return this function if its code is at hand, or else tell the user how to supply it."""
        if self.call is None:
            raise InputError(
                f"This result was made with your own function '{self.name}', which is not stored in it. "
                f"Open it with assess.open_result(path, functions={{'{self.name}': ...}}), or use its model file."
            )
        return self

    def __call__(self, *arguments: object, **keywords: object) -> Array:
        assert self.call is not None
        note_own_function()
        try:
            return self.call(*arguments, **keywords)
        except Exception as error:
            raise InputError(
                f"your function '{self.name}' failed with {type(error).__name__}: {str(error)[:400]}. "
                "Check its arguments, and use jax.numpy and jnp.where in place of NumPy and `if`."
            ) from error


def transform(node: T, change: Callable[[object], object]) -> T:
    """Rebuild a section, passing each value and each section in it through `change`."""

    def visit(item: object) -> object:
        if isinstance(item, Section):
            # Replacing a key marks it as given, so those that stay the same are left alone.
            return change(item.replace(**{name: new for name, value in item if (new := visit(value)) is not value}))
        if isinstance(item, dict):
            return {key: visit(value) for key, value in item.items()}
        return [visit(value) for value in item] if isinstance(item, list) else change(item)

    return cast(T, visit(node))


def plain(node: object, leaf: Callable[[Table | Function, str], object], defaults: bool, path: str = "") -> Any:
    """Return a section as dictionaries and lists. Tables and functions go through `leaf` with their key path.

    Keys at their default values are left out, unless `defaults`.
    """
    if isinstance(node, Section):
        fields = type(node).model_fields
        node = {
            fields[name].alias or name: value
            for name, value in node
            if value is not None and (defaults or value != fields[name].get_default(call_default_factory=True))
        }
    if isinstance(node, dict):
        return {key: plain(value, leaf, defaults, f"{path}.{key}".lstrip(".")) for key, value in node.items()}
    if isinstance(node, list | tuple):
        return [plain(value, leaf, defaults, path) for value in node]
    return leaf(node, path) if isinstance(node, Table | Function) else node
