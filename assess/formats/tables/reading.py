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
    lines_above: list[int] = field(default_factory=list)
    """The lines of any title above the header."""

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
        unused = [note for table in self._tables.values() for note in table.unused()]
        return list(dict.fromkeys([*self.notes, *self._titles_passed_over(), *unused]))

    def _titles_passed_over(self) -> list[str]:
        """Return one note for all the tables that have a title in the same rows, as a workbook's sheets often do."""
        by_rows: dict[str, list[str]] = {}
        for table in self._tables.values():
            if table.lines_above:
                by_rows.setdefault(spans(table.lines_above), []).append(table.name)
        return [
            f"{listed(dict.fromkeys(names), 3, '; ')}: the title in row {rows} was not read."
            for rows, names in by_rows.items()
        ]
