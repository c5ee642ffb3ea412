"""What a gateway has heard, kept in SQLite so that a kill or a full disk loses none of it."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from ewcg.errors import InputError

_VERSION = 1
_TABLES = """
CREATE TABLE IF NOT EXISTS packets (
    number INTEGER PRIMARY KEY, device TEXT, firmware BLOB, payload BLOB, last_row INTEGER,
    expect_start INTEGER, expect_stop INTEGER, UNIQUE (last_row, device, payload));
CREATE TABLE IF NOT EXISTS side (
    row INTEGER, source TEXT, reading TEXT, PRIMARY KEY (row, source)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS printed (
    row INTEGER, output TEXT, PRIMARY KEY (row, output)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS notes (key TEXT PRIMARY KEY, value TEXT) WITHOUT ROWID;
"""


class StateStore:
    """Collects changes, and writes them together in `commit`. Without a `folder` it keeps nothing.

    It holds the packets themselves, not what they mean, so it can be read with newer codebooks.
    Names are stored as JSON, which can hold any text.
    """

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._changes: list[tuple[str, tuple[Any, ...]]] = []
        self._notes: dict[str, Any] = {}
        self._database = sqlite3.connect(":memory:") if folder is None else _open(folder)
        if folder is None:
            self._database.executescript(_TABLES)

    @property
    def waiting(self) -> int:
        """The number of changes, other than notes, that are not yet written."""
        return len(self._changes)

    def add_packet(
        self, device: str, firmware: bytes, packet: bytes, last_row: int, expect: range | None
    ) -> None:
        """Keep a packet, with a digest of its firmware and the rows on which it could end."""
        window = (None, None) if expect is None else (expect.start, expect.stop)
        values = (json.dumps(device), firmware, packet, last_row, *window)
        self._change("INSERT OR IGNORE INTO packets VALUES (NULL, ?, ?, ?, ?, ?, ?)", values)

    def add_side(self, row: int, source: str, reading: Any) -> None:
        """Keep a reading of side information."""
        values = (row, json.dumps(source), json.dumps(reading))
        self._change("INSERT OR REPLACE INTO side VALUES (?, ?, ?)", values)

    def add_printed(self, row: int, output: str) -> None:
        """Keep the fact that an output's final value on a row has been printed."""
        self._change("INSERT OR IGNORE INTO printed VALUES (?, ?)", (row, json.dumps(output)))

    def set_note(self, key: str, value: Any) -> None:
        """Keep a value of JSON under a key, in place of the one before."""
        if self.folder is not None:
            self._notes[key] = value

    def forget(self, before: int) -> None:
        """Queue the deletion of all packets, readings and printed marks before row `before`."""
        self._change("DELETE FROM packets WHERE last_row < ?", (before,))
        self._change("DELETE FROM side WHERE row < ?", (before,))
        self._change("DELETE FROM printed WHERE row < ?", (before,))

    def commit(self) -> str | None:
        """Write all queued changes in one transaction. Return None, or the error's text.

        After an error the changes stay queued for the next call.
        """
        if not (self._changes or self._notes):
            return None
        notes = [(json.dumps(key), json.dumps(value)) for key, value in self._notes.items()]
        try:
            with self._database:
                for statement, values in self._changes:
                    self._database.execute(statement, values)
                self._database.executemany("INSERT OR REPLACE INTO notes VALUES (?, ?)", notes)
        except sqlite3.Error as error:
            with suppress(sqlite3.Error):  # Emptying the log may free enough room.
                self._database.rollback()
                self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            return str(error)
        self._changes, self._notes = [], {}
        return None

    def packets(self) -> Iterator[tuple[str, bytes, bytes, range | None]]:
        """Yield each stored packet's device, firmware, bytes and expected rows, oldest first."""
        query = "SELECT * FROM packets ORDER BY number"
        for _, device, firmware, packet, _, start, stop in self._select(query):
            yield (
                json.loads(device),
                firmware,
                packet,
                None if start is None else range(start, stop),
            )

    def side(self) -> Iterator[tuple[int, str, Any]]:
        """Yield each stored reading's row, source and value, in the order of the rows."""
        for row, source, reading in self._select("SELECT * FROM side ORDER BY row"):
            yield row, json.loads(source), json.loads(reading)

    def printed(self) -> Iterator[tuple[int, str]]:
        """Yield the row and the output of each final value that has been printed."""
        return ((row, json.loads(name)) for row, name in self._select("SELECT * FROM printed"))

    def note(self, key: str) -> Any:
        """Return the stored value of a key, or None."""
        for (value,) in self._select("SELECT value FROM notes WHERE key = ?", json.dumps(key)):
            return json.loads(value)
        return None

    def close(self) -> None:
        """Close the file. Changes that were not committed are lost."""
        self._database.close()

    def _change(self, statement: str, values: tuple[Any, ...]) -> None:
        if self.folder is not None:
            self._changes.append((statement, values))

    def _select(self, query: str, *values: Any) -> Iterator[Any]:
        try:
            yield from self._database.execute(query, values)
        except sqlite3.Error as error:
            raise InputError(f"cannot read the state in {self.folder}: {error}") from None


def _open(folder: Path) -> sqlite3.Connection:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        database = sqlite3.connect(folder / "state.sqlite", timeout=0.5)
        database.execute("PRAGMA locking_mode = EXCLUSIVE")
        if database.execute("PRAGMA user_version").fetchone()[0] > _VERSION:
            raise InputError(f"a newer ewcg wrote the state in {folder}. Upgrade")
        database.executescript(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "PRAGMA wal_autocheckpoint = 200; PRAGMA journal_size_limit = 1000000;"
            f"BEGIN IMMEDIATE; {_TABLES} PRAGMA user_version = {_VERSION}; COMMIT;"
        )
    except (OSError, sqlite3.Error) as error:
        if "locked" in str(error):
            raise InputError(f"another gateway is using the state in {folder}") from None
        raise InputError(f"cannot open the state in {folder}: {error}") from None
    return database
