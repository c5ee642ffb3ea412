"""Writing an exported sender into its folder: all the files, or none."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from ewcg.errors import InputError
from ewcg.export.files import Exported

_OURS = b"Written by `ewcg export`"


def write_folder(folder: Path, made: Exported) -> list[str]:
    """Write an exported sender into `folder`, and return the names of the files it skipped.

    The folder may be a project with a manifest of its own, such as a CMakeLists.txt. So a manifest
    or a sketch is replaced only if an export wrote it. If writing fails, nothing is changed and
    `InputError` is raised.
    """
    try:
        kept = [name for name in made.library if _is_foreign(folder / name)]
        library = {name: text for name, text in made.library.items() if name not in kept}
        _replace_all(folder, made.files | library)
    except OSError as error:
        place = error.filename2 or error.filename or folder
        raise InputError(f"cannot write {place}: {error.strerror}. Nothing was changed") from error
    return kept


def _is_foreign(path: Path) -> bool:
    if path.is_file():
        return _OURS not in path.read_bytes()
    return path.exists() or any(parent.is_file() for parent in path.parents[:2])


def _replace_all(folder: Path, files: Mapping[str, str]) -> None:
    """Write drafts of all files, and then move them into place. A failure undoes every move."""
    with ExitStack() as undo:
        _make_folder(folder, undo)
        with (
            tempfile.TemporaryDirectory(prefix=".export-", dir=folder) as work,
            ExitStack() as moves,
        ):
            drafts = {name: Path(work, str(number)) for number, name in enumerate(files)}
            for name, draft in drafts.items():
                with draft.open("wb") as file:
                    file.write(files[name].encode())
                    file.flush()
                    os.fsync(file.fileno())
            for name, draft in drafts.items():
                target, old = folder / name, draft.with_suffix(".old")
                _make_folder(target.parent, undo)
                if target.is_file():
                    target.replace(old)
                    moves.callback(old.replace, target)
                draft.replace(target)
                moves.callback(target.unlink)
            moves.pop_all()
        undo.pop_all()


def _make_folder(folder: Path, undo: ExitStack) -> None:
    for each in reversed([folder, *folder.parents]):
        if not each.is_dir():
            each.mkdir()
            undo.callback(_remove_folder, each)


def _remove_folder(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
