"""The cache of kernels, on a small package that is imported anew for each call."""

import importlib
import shutil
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


def call():
    """Return the kernel's answer in a fresh import, and whether it came from the cache."""
    importlib.import_module("ewcg.solvers.jit")._stamp.cache_clear()
    for name in [name for name in sys.modules if name.partition(".")[0] == "kernels"]:
        del sys.modules[name]
    twice = importlib.import_module("kernels.outer").twice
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
