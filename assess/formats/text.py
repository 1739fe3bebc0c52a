"""Bytes to text, for every reader."""

import codecs
import tomllib
from pathlib import Path

from assess.errors import InputError
from assess.limits import check_limit
from assess.model.spec.document import Keys

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def visible_files(folder: Path) -> list[Path]:
    """List a folder's files, without hidden ones (such as the `._` files of macOS) and editors' lock files."""
    try:
        return [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith((".", "~$"))]
    except OSError:  # a folder may let its files be read, but not listed
        return []


def file_named(folder: Path, name: str) -> Path | None:
    """Return the file of this name in upper or lower case, as Windows would find it, or None if there is none."""
    matches = [path for path in visible_files(folder) if path.name.lower() == name.lower()]
    if len(matches) > 1:
        raise InputError(f"{folder}: {matches[0].name} and {matches[1].name} differ only in case. Move one away.")
    return next(iter(matches), None)


def read_bytes(path: Path, limit: str) -> bytes:
    """Read a file, and refuse it if it is above the named `limit`. A pipe or a device is read no further than that."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is no name of a file. Correct it.")
    try:
        check_limit(limit, path.stat().st_size, str(path))
        content = bytearray()
        with path.open("rb") as file:
            while piece := file.read(2**20):
                content += piece
                check_limit(limit, len(content), str(path))
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name and the folder.") from None
    return bytes(content)


def read_text(path: Path, limit: str, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """Read a file as text with Unix line ends. What is not marked, and is not UTF-8, is read as Windows-1252."""
    content = read_bytes(path, limit)
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except (ValueError, LookupError):
        if encoding:
            raise InputError(f"{path}: this is not {encoding} text. Save it as UTF-8.") from None
        text = content.decode("cp1252", errors="replace")
        if notes is not None:
            notes.append(f"{path.name} is not UTF-8, and was read as Windows-1252.")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text, or as .xlsx if it is a table.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path, newest: int) -> Keys:
    """Read a model or study file, and refuse it if its format is newer than `newest`."""
    text = read_text(path, "bytes in a model or study file")
    try:
        content = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Put text in straight quotes, and write numbers with a decimal point."
        ) from None
    check_format(content.get("format", newest), newest, path)
    return content


def check_format(stated: object, newest: int, path: object) -> None:
    """Refuse a file whose format version this release does not know."""
    if isinstance(stated, bool) or not isinstance(stated, int) or stated < 1:
        raise InputError(f"{path}: `format` is {stated!r}. Write `format = {newest}`.")
    if stated > newest:
        raise InputError(f"{path}: it has format {stated}, and this yearclass reads up to {newest}. Upgrade yearclass.")
