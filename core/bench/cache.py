"""Finished runs on disk: one JSON file each, named by a hash of all that determines the run."""

import hashlib
import json
import os
import warnings
from pathlib import Path

from ewcg.atomic import StrPath, write_bytes
from ewcg.bench.job import Outcome
from ewcg.errors import EwcgWarning, InputError
from ewcg.hooks.settings import CACHE_FOLDER


class Cache:
    """The outcomes of earlier runs, by key, in `folder`.

    True stands for the default folder. With False or None, nothing is stored.
    """

    def __init__(self, folder: StrPath | bool | None) -> None:
        if isinstance(folder, bool):
            folder = (os.environ.get("EWCG_CACHE") or CACHE_FOLDER) if folder else None
        if not isinstance(folder, str | os.PathLike | None):
            raise InputError(f"cache must be a folder, True or False, not {folder!r}")
        self._folder = Path(folder) if folder else None
        self._writable = True

    def get(self, key: str) -> Outcome | None:
        """Return the outcome stored under `key`, or None if it is absent or damaged."""
        if self._folder is None:
            return None
        try:
            entry = json.loads(_path(self._folder, key).read_bytes())
            outcome: Outcome = entry["outcome"]
            return outcome if entry["checksum"] == _checksum(key, outcome) else None
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None

    def put(self, key: str, outcome: Outcome) -> None:
        """Store the outcome under `key`. If the folder cannot be written, warn once and go on."""
        if self._folder is None or not self._writable:
            return
        entry = {"checksum": _checksum(key, outcome), "outcome": outcome}
        try:
            if not self._folder.is_dir():
                self._folder.mkdir(parents=True, exist_ok=True)
                write_bytes(self._folder / ".gitignore", b"*\n")
            write_bytes(_path(self._folder, key), json.dumps(entry).encode())
        except (OSError, InputError) as error:
            self._writable = False
            message = f"runs are not cached: {error}. Choose a folder with --cache"
            warnings.warn(message, EwcgWarning, stacklevel=3)


def _path(folder: Path, key: str) -> Path:
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"


def _checksum(key: str, outcome: Outcome) -> str:
    return hashlib.sha256(json.dumps([key, outcome]).encode()).hexdigest()
