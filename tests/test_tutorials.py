"""The tutorials, each run by a shell from its first command to its last."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from common import ROOT

from ewcg.gateway.broker import find_mosquitto, free_port

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")]

# Packages are installed beside the environment and not into it, and nothing is fetched. A pause
# for the gateway lasts until it is ready, however busy the machine is.
PRELUDE = """
set -e
exec 2> errors.txt
python() { "$PYTHON" "$@"; }
pytest() { python -m pytest "$@"; }
pip() {
    if [ $1 = wheel ]; then python -m pip "$@" --no-build-isolation
    else python -m pip install "${@: -1}" --no-deps --no-build-isolation --target site; fi
}
sleep() {
    command sleep $1
    while [ $1 = 5 ] && ! grep -q "ewcg: connected" errors.txt; do
        kill -0 %2
        command sleep 0.2
    done
    for _ in {1..100}; do
        [ $1 = 2 ] && [ $(grep -c '"final": true' results.jsonl) -lt 480 ] || break
        command sleep 0.2
    done
}
"""


def blocks(name):
    text = (ROOT / f"docs/tutorials/{name}.md").read_text("utf-8")
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def follow(name):
    """Save the files that a tutorial shows and run its commands. Return what they print."""
    for part in ("examples/problems", "examples/data"):
        shutil.copytree(ROOT / part, part)
    script = PRELUDE
    for language, text in blocks(name):
        if language == "sh":
            script += text.replace("18830", "$PORT")
        elif text.startswith("# "):
            script += f"cat > {text.split()[1]} <<'END'\n{text}END\n"
    folders = [Path(sys.executable).parent, os.environ["PATH"], Path(find_mosquitto() or "").parent]
    environment = os.environ | {
        "PATH": os.pathsep.join(map(str, folders)),
        "PYTHON": sys.executable,
        "PYTHONPATH": os.pathsep.join([str(Path("site").resolve()), *sys.path[1:]]),
        "PORT": str(free_port()),
    }
    with Path("printed.txt").open("w") as out:
        command = ["bash", "-c", script]
        shell = subprocess.Popen(command, env=environment, stdout=out, start_new_session=True)
    try:
        assert shell.wait(900) == 0, Path("errors.txt").read_text("utf-8")
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    return Path("printed.txt").read_text("utf-8")


@pytest.mark.skipif(not (find_mosquitto() and shutil.which("cc")), reason="needs mosquitto and cc")
def test_from_a_log_to_a_gateway(cli):
    printed = follow("gateway")
    assert printed.count(": 0 of 4,347 rows are wrong") == 2
    assert re.search(r"^JFK [0-9a-f]+$", printed, re.MULTILINE)
    assert Path("run.png").stat().st_size > 10_000
    lines = [json.loads(line) for line in Path("results.jsonl").read_text().splitlines()]
    finals = {(line["time"], line["output"]): line["value"] for line in lines if line["final"]}
    with Path("days.csv").open() as file:
        log = [(row.pop("time"), list(map(int, row.values()))) for row in csv.DictReader(file)]
    for k, (time, readings) in enumerate(log):
        assert abs(finals[time, "warmest"] - max(readings)) <= 1
        recent = zip(*(row for _, row in log[max(k - 2, 0) : k + 1]), strict=True)
        assert finals[time, "frost"] == any(max(station) <= 0 for station in recent)
    (shown,) = [text for language, text in blocks("gateway") if language == "json"]
    assert all(json.loads(line) in lines for line in shown.splitlines())


def test_reproduce_the_paper_and_rank_a_colorer(cli):
    printed = follow("paper")
    assert f"Entropy: {float(printed.split()[-1]):.6f}" in printed
    assert re.search(r"1 +slepian-wolf", printed)
    assert "6 ok, 2 skipped" in printed
    assert "heavy" in Path("results/report.html").read_text("utf-8")
    file = Path("heavy.py")
    file.write_text(re.sub(".*max_b.*", "", file.read_text()))
    done = cli("plugins", "check", "heavy", "--plugin", file)
    assert done.status == 2
    assert re.search(r"b = 2.*shape", done.err)


def test_ship_a_plugin(cli):
    printed = follow("plugin")
    assert len(re.findall(r"1 +context.*\n +2 +runs.*\n +3 +ans", printed)) == 2
    assert len(list(Path("wheels").glob("ewcg_runs_coder-*.whl"))) == 1
    assert re.search(r"1 +coloring.*\n +2 +mine", printed)
    assert "passed   link batch: sound_on_a_bad_channel" in printed
    assert re.search(r"1 +packets.*\n +2 +batch", printed)
    (entry,) = [text for language, text in blocks("plugin") if language == "toml"]
    assert entry in Path("ewcg-runs/pyproject.toml").read_text()
