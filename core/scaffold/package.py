"""Write an installable package that holds one working plugin."""

import re
import shutil
from importlib import resources
from pathlib import Path
from string import Template

from ewcg.errors import InputError
from ewcg.hooks.registry import NAME, Registry

_MAX_NAME = 32  # The name appears in generated lines of code, which must stay short.


def scaffold(name: str, kind: str, folder: Path, registry: Registry) -> tuple[str, list[str]]:
    """Write a package with a working plugin of this `name` and `kind` into a new or empty folder.

    Return the package's name and the paths of its files.
    """
    if not (NAME.fullmatch(name) and name[-1].isalnum() and len(name) <= _MAX_NAME):
        raise InputError(
            f"{name!r} cannot name a plugin. Use up to {_MAX_NAME} letters, digits, - and _, "
            "with a letter first and a letter or digit last"
        )
    if name in registry.names(kind):
        raise InputError(f"there is already a {kind} plugin {name!r}. Choose another name")
    # The kind is in the package's name, since one name may serve a plugin of each kind.
    words = [*re.split(r"[-_]+", name.lower()), kind]
    fields = {
        "name": name,
        "kind": kind,
        "package": "-".join(["ewcg", *words]),
        "module": "_".join(["ewcg", *words]),
        "Class": "".join(word.capitalize() for word in words),
    }
    templates = {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        f"src/{fields['module']}/__init__.py": f"{kind}.py",
        f"tests/test_{fields['module']}.py": "test.py",
    }
    files = {path: _filled(template, fields) for path, template in templates.items()}
    try:
        _write(folder, files)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from error
    return fields["package"], list(files)


def _filled(template: str, fields: dict[str, str]) -> str:
    """Return a file's text, from the kind's own template if it has one."""
    folder = resources.files("ewcg.scaffold")
    own = folder.joinpath(f"{fields['kind']}-{template}.tmpl")
    text = (own if own.is_file() else folder.joinpath(f"{template}.tmpl")).read_text("utf-8")
    return Template(text).substitute(fields)


def _write(folder: Path, files: dict[str, str]) -> None:
    """Write all the files or, after an error or an interrupt, none."""
    folder = folder.resolve()
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder. Choose a new one")
    # An existing folder is filled and not replaced, as it may be someone's working directory.
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    ours = missing[-1:] or [folder / Path(path).parts[0] for path in files]
    try:
        for path, text in files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_text(text, encoding="utf-8")
    except BaseException:
        for made in filter(Path.exists, ours):
            (shutil.rmtree if made.is_dir() else Path.unlink)(made)
        raise
