"""Record the versions and source hashes of the code that a run used, to detect changes."""

import hashlib
import importlib.util
import platform
import re
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ewcg.bench.packing import PackedPlugin

# The libraries whose versions can change a coloring or the size of a message.
_LIBRARIES = ("ewcg", "numpy", "numba", "scipy", "pyomo", "highspy", "constriction", "zstandard")
_SOURCES = (".py", ".so", ".pyd")


class Versions:
    """Looks up the versions of what is installed on this machine, each only once."""

    def __init__(self) -> None:
        self._common = {"python": platform.python_version(), **_installed(_LIBRARIES)}
        self._packages: dict[tuple[str, str], tuple[str, dict[str, str]]] = {}

    def of(self, plugins: Iterable["PackedPlugin"]) -> dict[str, str]:
        """Return the versions of Python, the libraries, ewcg's source and these plugins.

        A plugin's key is KIND:NAME.
        """
        versions = {**self._common, "ewcg:source": _hash_of(self._package("ewcg", "ewcg")[0])}
        for packed in plugins:
            version = packed.digest
            if not version:
                version, libraries = self._package(packed.package, packed.module.partition(".")[0])
                versions |= libraries
            versions[f"{packed.kind}:{packed.name}"] = f"{packed.package} {version}"
        return versions

    def _package(self, package: str, module: str) -> tuple[str, dict[str, str]]:
        """Return a package's version joined to the hash of its source, and its requirements'
        versions.
        """
        if (package, module) not in self._packages:
            ours = module == "ewcg"
            version = _installed([package]).get(package, "")
            needs = [] if package == "ewcg" or not version else metadata.requires(package) or []
            # An editable ewcg keeps its sub-packages in folders of their own.
            digest = _source_hash(["ewcg", "ewcg.plugins", "ewcg.solvers"] if ours else [module])
            libraries = _installed(re.split(r"[^\w.-]", need)[0].lower() for need in needs)
            self._packages[package, module] = f"{version}+{digest}", libraries
        return self._packages[package, module]


def code_of(versions: dict[str, str]) -> dict[str, str]:
    """Return only the entries of `versions` for ewcg's source and the plugins."""
    return {key: version for key, version in versions.items() if ":" in key}


def _hash_of(version: str) -> str:
    """Return the part of "VERSION+HASH" after the plus sign."""
    return version.rpartition("+")[2]


def _installed(packages: Iterable[str]) -> dict[str, str]:
    """Return the version of each of these packages that is installed."""
    found = ((name, next(iter(metadata.distributions(name=name)), None)) for name in packages)
    return {name: distribution.version for name, distribution in found if distribution}


def _source_hash(modules: Iterable[str]) -> str:
    """Return a short hash of the names and contents of all code files of these modules."""
    files: dict[tuple[str, ...], Path] = {}
    for module in modules:
        spec = importlib.util.find_spec(module)
        if spec and spec.origin and spec.submodule_search_locations is None:
            files[module,] = Path(spec.origin)
        for folder in (spec and spec.submodule_search_locations) or ():
            for path in Path(folder).rglob("*"):
                if path.suffix in _SOURCES and path.is_file():
                    files[*module.split("."), *path.relative_to(folder).parts] = path
    digest = hashlib.sha256()
    for name, path in sorted(files.items()):
        source = path.read_bytes() if path.is_file() else b""
        digest.update(ascii((name, len(source))).encode() + source)
    return digest.hexdigest()[:12]
