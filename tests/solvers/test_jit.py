"""The cache of kernels, on a small package that is imported anew for each call."""

import importlib
import os
import shutil
import subprocess
import sys

import pytest

HEAD = "from ewcg.solvers.jit import kernel\n"


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "kernels"
    folder.mkdir()
    for name, text in {
        "__init__": "",
        "unrelated": "",
        "constants": "STEP = 1\n",
        "inner": f"{HEAD}from kernels.constants import (\n    STEP,\n)\n"
        "@kernel\ndef add(x):\n    return x + STEP\n",
        "outer": f"{HEAD}from kernels import inner\n"
        "@kernel\ndef twice(x):\n    return 2 * inner.add(x)\n",
    }.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    return folder


def fresh(module):
    importlib.import_module("ewcg.solvers.jit")._stamp.cache_clear()
    for name in [name for name in sys.modules if name.partition(".")[0] == "kernels"]:
        del sys.modules[name]
    return importlib.import_module(f"kernels.{module}")


def call():
    """Return the kernel's answer in a fresh import, and whether it came from the cache."""
    twice = fresh("outer").twice
    return twice(10), bool(twice.stats.cache_hits)


def test_only_a_change_in_what_it_imports_compiles_it_again(package):
    assert call() == (22, False)
    (package / "unrelated.py").write_text("X = 1")
    assert call() == (22, True)
    (package / "constants.py").write_text("STEP = 2\n")
    assert call() == (24, False)
    (package / "inner.py").write_text((package / "inner.py").read_text().replace("x +", "x -"))
    assert [call(), call()] == [(16, False), (16, True)]


@pytest.mark.parametrize("damage", [lambda b: b[:100], lambda b: b[:900] + b"\xf1" + b[901:]])
def test_a_damaged_entry_is_replaced(package, damage):
    call()
    for entry in package.glob("__pycache__/*.nbc"):
        entry.write_bytes(damage(entry.read_bytes()))
    assert [call(), call()] == [(22, False), (22, True)]


def test_a_cache_that_cannot_be_written_costs_only_time(package):
    call()
    for entry in package.glob("__pycache__/*.nbc"):
        entry.unlink()
        entry.mkdir()  # Even root can neither read nor write this.
    assert [call(), call()] == [(22, False), (22, False)]
    twice = sys.modules["kernels.outer"].twice
    shutil.rmtree(package / "__pycache__")
    assert twice(0.5) == 3


@pytest.mark.parametrize("body", ["len(np.empty(2 * x))", "10 * (hash('a') != x)"])
def test_a_new_process_runs_a_cached_kernel(package, body):
    (package / "new.py").write_text(f"{HEAD}import numpy as np\n@kernel\ndef f(x): return {body}\n")
    assert fresh("new").f(5) == 10
    code = "from kernels.new import f; print(f(5), len(f.stats.cache_hits))"
    env = {**os.environ, "NUMBA_CACHE_DIR": ""}
    said = subprocess.check_output([sys.executable, "-c", code], cwd=package.parent, env=env)
    assert said.split() == [b"10", b"1"]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr("numba.core.caching.FunctionCache"),
        lambda patch: patch.setattr("numba.core.caching.FunctionCache", lambda function, new: None),
        lambda patch: patch.delattr("numba.core.caching.Cache._index_key"),
        lambda patch: patch.delattr("numba.core.caching.CompileResultCacheImpl.rebuild"),
    ],
)
def test_kernels_are_compiled_each_time_if_numbas_private_names_change(
    package, monkeypatch, change
):
    call()
    change(monkeypatch)
    assert call() == (22, False)


def test_a_cache_that_is_called_with_other_arguments_misses(package):
    cache = fresh("outer").twice._cache
    assert cache.load_overload("signature", "context", "new", newer=1) is None
    assert cache.save_overload("signature") is None
