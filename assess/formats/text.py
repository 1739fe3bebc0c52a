"""Bytes to text, for every reader."""

import codecs
import tomllib
from pathlib import Path

from assess.errors import InputError
from assess.limits import check_limit
from assess.model.document import Keys

_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's content, if it is within the size limit."""
    try:
        check_limit("bytes in a file", path.stat().st_size, str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the name and the folder.") from None


def read_text(path: Path, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """A file as text with Unix line ends. What is not marked, and is not UTF-8, is read as Windows-1252."""
    content = read_bytes(path)
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except (UnicodeError, LookupError):
        if encoding:
            raise InputError(f"{path}: this is not {encoding} text. Save it as UTF-8.") from None
        text = content.decode("cp1252", errors="replace")
        if notes is not None:
            notes.append(f"{path.name} is not UTF-8, and was read as Windows-1252.")
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as UTF-8 text, or as .xlsx if it is a table.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def read_toml(path: Path, newest: int) -> Keys:
    """A model or study file, refused if its format is newer than `newest`."""
    try:
        content = tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Put text in straight quotes, and write numbers with a decimal point."
        ) from None
    check_format(content.get("format", newest), newest, path)
    return content


def check_format(found: object, newest: int, path: object) -> None:
    """Refuse a file whose format version this release does not know."""
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise InputError(f"{path}: `format` is {found!r}. Write `format = {newest}`.")
    if found > newest:
        raise InputError(f"{path}: it has format {found}, and this yearclass reads up to {newest}. Upgrade yearclass.")
