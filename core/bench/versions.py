"""Which code a run used: version numbers, and hashes of source, which changes between releases."""

import hashlib
import importlib.util
import platform
import re
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ewcg.bench.parcels import Parcel

# They decide a coloring or the size of a message.
_LIBRARIES = ("ewcg", "numpy", "numba", "scipy", "pyomo", "highspy", "constriction", "zstandard")
_SOURCES = (".py", ".so", ".pyd")


class Versions:
    """What is installed on this machine. Each thing is looked up once."""

    def __init__(self) -> None:
        self._common = {"python": platform.python_version(), **_installed(_LIBRARIES)}
        self._packages: dict[tuple[str, str], tuple[str, dict[str, str]]] = {}

    def of(self, parcels: Iterable["Parcel"]) -> dict[str, str]:
        """Return a row's `versions`. A plugin's key is KIND:NAME."""
        versions = {**self._common, "ewcg:source": _hash_of(self._package("ewcg", "ewcg")[0])}
        for parcel in parcels:
            version = parcel.digest
            if not version:
                version, libraries = self._package(parcel.package, parcel.module.partition(".")[0])
                versions |= libraries
            versions[f"{parcel.kind}:{parcel.name}"] = f"{parcel.package} {version}"
        return versions

    def _package(self, package: str, module: str) -> tuple[str, dict[str, str]]:
        """Return a package's version with the hash of its source, and those of what it requires."""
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
    """Return the versions of ewcg's source and of the plugins, without the libraries."""
    return {key: version for key, version in versions.items() if ":" in key}


def _hash_of(version: str) -> str:
    return version.rpartition("+")[2]


def _installed(packages: Iterable[str]) -> dict[str, str]:
    found = ((name, next(iter(metadata.distributions(name=name)), None)) for name in packages)
    return {name: distribution.version for name, distribution in found if distribution}


def _source_hash(modules: Iterable[str]) -> str:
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
