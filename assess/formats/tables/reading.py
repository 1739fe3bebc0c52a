"""The account of what was read: every cell of a table is used, or a note says that it was not."""

from dataclasses import dataclass, field

import numpy as np

from assess.errors import listed, spans


@dataclass
class Usage:
    """One table, and the columns and rows that anything has taken from it."""

    name: str
    titles: list[str]
    lines: np.ndarray
    body: np.ndarray
    notes: list[str]
    columns: set[int] = field(default_factory=set)
    rows: set[int] = field(default_factory=set)

    def note(self, remark: str) -> None:
        """Add a remark on this table to the model's notes."""
        self.notes.append(f"{self.name}: {remark}")

    def unused(self) -> list[str]:
        """Return notes that name the columns and rows that nothing has used."""
        idle = [i for i in range(len(self.titles)) if i not in self.columns and any(self.body[:, i] != "")]
        # An unnamed first column only numbers the rows.
        columns, rows = [self.titles[i] for i in idle if self.titles[i]], set(self.lines.tolist()) - self.rows
        notes = []
        if columns:
            notes.append(f"the columns {listed(columns, 12)} were not used.")
        if rows:
            notes.append(f"row {spans(rows)} was not used.")
        return [f"{self.name}: {note}" for note in notes]


class Reading:
    """The tables that one model, scenario or logbook reads. Several parts of a model may share a table."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self._tables: dict[tuple[str, object, tuple[str, ...]], Usage] = {}

    def table(self, name: str, source: object, titles: list[str], lines: np.ndarray, body: np.ndarray) -> Usage:
        """Return the record of what has been used from a table, and start one if this is its first reading."""
        return self._tables.setdefault(
            (name, source, tuple(titles)), Usage(name=name, titles=titles, lines=lines, body=body, notes=self.notes)
        )

    @property
    def has_tables(self) -> bool:
        """Return whether any table has been read."""
        return bool(self._tables)

    def report(self) -> list[str]:
        """Return the notes on how the tables were read, and then those on what was left unused."""
        notes = dict.fromkeys(self.notes + [note for table in self._tables.values() for note in table.unused()])
        return _with_titles_merged(list(notes))


def _with_titles_merged(notes: list[str]) -> list[str]:
    """Return the notes with one in place of all that say the same of the title above a table."""
    alike: dict[str, list[str]] = {}
    for note in notes:
        table, opening, rest = note.partition(": the title in row")
        alike.setdefault(opening + rest or note, []).append(table if opening else "")
    return [listed(tables, 3, "; ") + remark for remark, tables in alike.items()]
