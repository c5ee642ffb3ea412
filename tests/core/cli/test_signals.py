"""Commands that are interrupted, or cannot write what they print."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import ewcg

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="uses signals")]
EWCG = [sys.executable, "-m", "ewcg"]
PROBLEM = 'function = "a + b"\ncounts = [[1, 1], [1, 1]]\n[sources]\na = [0, 1]\nb = [0, 1]\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("p.toml").write_text(PROBLEM)


def start(command, **streams):
    def hear():  # The tests may themselves run with signals ignored.
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    return subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=hear, **streams)


def ending(process):
    with process:
        try:
            return process.wait(120), process.stderr.read().decode()
        finally:
            process.kill()


def test_ctrl_c_while_the_modules_load():
    script = (
        "import signal, sys\n"
        "sys.addaudithook(lambda event, args: event == 'import' and args[0] == 'numpy'"
        " and signal.raise_signal(signal.SIGINT))\n"
        "from ewcg.cli import main\nsys.exit(main())"
    )
    command = [sys.executable, "-c", script, "bounds", "p.toml"]
    assert ending(start(command)) == (130, "ewcg: interrupted\n")


@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
def test_a_signal_leaves_no_draft(name):
    ewcg.design("p.toml", colorer="greedy", coder="huffman").save("book")
    process = start(
        [*EWCG, "encode", "book", "-", "--source", "a", "-o", "t"], stdin=subprocess.PIPE, bufsize=0
    )
    while not list(Path().glob(".t.*.part")):
        process.stdin.write(b"a\n" if not Path("begun").exists() else b"1\n" * 20_000)
        Path("begun").touch()
        time.sleep(0.01)
    process.send_signal(getattr(signal, name))
    assert ending(process) == (130, "ewcg: interrupted\n")
    assert not list(Path().glob("*t.*")) and not Path("t").exists()


@pytest.mark.parametrize(
    "step",
    [
        "with suppress(KeyboardInterrupt):\n        raise_signal(SIGINT)\n    time.sleep(999)",
        "Timer(0.1, os.kill, (os.getpid(), SIGINT)).start(); pbkdf2_hmac('sha1', b'', b'', 2**30)",
        "try: raise_signal(SIGINT)\n    except KeyboardInterrupt: raise SystemError",
    ],
    ids=["swallowed", "unheard", "disguised"],
)
def test_a_step_that_does_not_stop_is_stopped(step):
    Path("deaf.py").write_text(
        "import os, time\nfrom contextlib import suppress\nfrom hashlib import pbkdf2_hmac\n"
        "from signal import SIGINT, raise_signal\nfrom threading import Timer\n"
        f"from ewcg.atomic import atomic_write\nwith atomic_write('t'):\n    {step}\n"
    )
    process = start([*EWCG, "run", "p.toml", "--plugin", "deaf.py", "--colorer", "deaf"])
    assert ending(process) == (130, "ewcg: interrupted\n")
    assert not list(Path().glob("*t.*")) and not Path("t").exists()


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
@pytest.mark.parametrize("flags", [["-o", "book"], ["-o", "book", "--json"], ["-o", "-"]])
def test_a_full_standard_output_is_one_error(flags):
    command = [*EWCG, "design", "p.toml", "--colorer", "greedy", "--coder", "huffman", *flags]
    with Path("/dev/full").open("wb") as full:
        status, text = ending(start(command, stdout=full))
    assert (status, text.count("\n"), "No space left" in text) == (2, 1, True)
