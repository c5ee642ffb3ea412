"""Third parties' schemes and colorers under each link, and the links on the command line."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from common import PROBLEMS
from toy_schemes import with_scheme

import ewcg
import ewcg.testing
from ewcg.plugins.schemes import coloring
from ewcg.solvers.links.live import tuning

SOURCES = {name: {"min": 0, "max": 11} for name in "XY"}
WALKS = np.cumsum(np.random.default_rng(0).choice([-1, 0, 0, 0, 1], (2, 400)), axis=1) % 12
PROBLEM = ewcg.Problem(SOURCES, "max(X, Y) // 4", samples=dict(zip("XY", WALKS, strict=True)))
LINKS = ewcg.Registry().names("link")


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr(tuning, "_PACKETS", 60)


class Pairs(ewcg.Colorer):
    """Gives a color to the values 0 and 1, another to 2 and 3, and so on."""

    name = "pairs"
    max_b = 1

    def color(self, task):
        return ewcg.Proposal(np.arange(len(task.graph.labels))[:, None] // 2)


class Halves(ewcg.Scheme):
    """Has the same classes as `Pairs`, and nothing else."""

    name = "halves"

    def design(self, task):
        return ewcg.Design({}, {k: ewcg.Classes.of_labels(np.arange(12) // 2) for k in (0, 1)})

    def load(self, setup, model): ...
    def encode(self, source, readings): ...
    def decode(self, received): ...


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize("plugin", [Pairs, Halves])
def test_a_third_partys_classes_travel_under_every_link(plugin, link):
    settings = {"registry": with_scheme(plugin), "link": link, plugin.kind: plugin.name}
    book = ewcg.design(PROBLEM, **settings)
    assert [each["colors"] for each in book.to_dict()["sources"].values()] == [6, 6]
    result = ewcg.run(PROBLEM, **settings)
    assert result.measured_error == 0 < result.packets_up


class OnChange(ewcg.LiveScheme):
    """Sends each new reading as a byte. It uses only what the first release had."""

    name = "on-change"

    def design(self, task):
        return ewcg.Design({}, feedback=True)

    def load(self, setup, model):
        self.setup = setup

    def sender(self, source, heartbeat):
        return ChangeSender()

    def receiver(self, heartbeat):
        return ChangeReceiver(self.setup)

    def plain_packets(self, source, readings):
        return {"every row": len(readings)}


class ChangeSender:
    def __init__(self):
        self.kept, self.waiting = (1, 0), []

    def push(self, reading):
        if (reading := 255 if reading is None else reading) != self.kept[0] or reading > self.kept[
            1
        ]:
            self.kept = reading, reading
            self.waiting.append(bytes([reading]))

    def outbox(self):
        waiting, self.waiting = self.waiting, []
        return waiting

    def receive(self, packet):
        return False

    def tick(self, now): ...


class ChangeReceiver:
    def __init__(self, setup):
        self.setup, self.readings = setup, np.full((len(setup.sizes), 1), 255)

    @property
    def known(self):
        there, tops = self.readings < 255, np.array(self.setup.sizes)[:, None] - 1
        return self.setup.function.enclose(
            self.readings * there, np.where(there, self.readings, tops)
        )

    @property
    def absent(self):
        return set(np.flatnonzero(self.readings == 255).tolist())

    def push(self, k, reading):
        self.readings[k] = 255 if reading is None else reading

    def receive(self, k, packet):
        if len(packet) == 1:
            self.readings[k] = packet[0]
        return len(packet) == 1

    def outbox(self):
        return []

    def tick(self, now): ...


def test_a_third_partys_live_scheme(tmp_path):
    settings = {"registry": with_scheme(OnChange), "scheme": "on-change"}
    result = ewcg.run(PROBLEM, holdout=0, **settings)
    changes = np.count_nonzero(np.diff(WALKS, prepend=-1))
    assert (result.packets_up, result.packets_down) == (changes / 400, 0)
    assert (result.plain_packets, result.measured_error) == ({"every row": 2}, 0)

    ewcg.design(PROBLEM, **settings).save(tmp_path / "book")
    book = ewcg.Codebook.load(tmp_path / "book", registry=settings["registry"])
    sender, receiver = book.sender("X"), book.receiver()
    sender.push(9)
    for packet in [*sender.outbox(), b"stray"]:
        receiver.receive("X", packet)
    assert (receiver.value, receiver.absent, receiver.refused) == (2, ("Y",), 1)
    with pytest.raises(ewcg.Unsuitable, match="brings its own ends"):
        ewcg.design(PROBLEM, link="packets", **settings)


@pytest.mark.slow
def test_a_third_partys_live_scheme_conforms():
    ewcg.testing.check(OnChange)


def test_a_renamed_copy_of_coloring_works_as_a_third_partys_package(cli, tmp_path, monkeypatch):
    site = tmp_path / "site"
    shutil.copytree(Path(coloring.__file__).parent, site / "their_coloring")
    for file in site.glob("*/*.py"):
        text = file.read_text("utf-8").replace('name = "coloring"', 'name = "theirs"')
        assert not re.search(r"(from|import) ewcg\.(?!solvers)", text)
        file.write_text(text, "utf-8")
    (info := site / "their_coloring-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: their-coloring\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[ewcg]\ntheirs = their_coloring\n")
    monkeypatch.syspath_prepend(site)
    for flags in (["-b", 2, "--coder", "ans"], ["--link", "packets"]):
        run = ["run", PROBLEMS / "paper.toml", "--colorer", "greedy", "--samples", 999, *flags]
        ours, theirs = (
            cli(*run, "--scheme", name, "--json").json for name in ("coloring", "theirs")
        )
        assert theirs["pipeline"]["scheme"] == "theirs" and theirs["measured_error"] == 0
        assert theirs["sources"] == ours["sources"]


@pytest.mark.slow
def test_compare_ranks_whole_messages_and_links(cli):
    flags = ["--link", "none,packets,live", "--samples", 2000, "--json"]
    done = cli("compare", PROBLEMS / "paper.toml", *flags).json
    rows = {row["pipeline"]["link"]: row for row in done}
    assert rows[None]["measured_rate"] < rows["packets"]["measured_rate"] < 4
    assert rows["live"]["packets_up"] > 1 > rows["packets"]["packets_up"]
    assert [row["measured_error"] for row in done] == [0, 0, 0]


def test_a_live_run_with_loss_and_delay(cli):
    run = ["run", PROBLEMS / "paper.toml", "--live", "--samples", 300, "--time-limit", 0]
    lossy, late = (cli(*run, "--loss", 0.1, *more, "--json").json for more in ([], ["--delay", 2]))
    assert late["measured_error"] == 0 and late["loss"]["delay"] == 2
    # A live value is out of date until the next report arrives, and `run` must show that.
    assert 0 < lossy["loss"]["wrong"] < late["loss"]["wrong"]
    assert "up to 2 rows late" in cli(*run, "--loss", 0.1, "--delay", 2).out
