"""`ewcg sensor` reads a line of standard input as `encode` reads a cell."""

from pathlib import Path

import gateways
import pytest

import ewcg
from ewcg.gateway import feeds, sensor

CELLS = ["20", "-127", "-3,5", "", "NA", '"21"', "-0,4", "70"]


@pytest.mark.parametrize("stored", [True, False])
def test_lines_give_the_packets_of_encode(cli, monkeypatch, stored):
    table = {"markers": [-127], "decimal": "comma"}
    source = {"t": {"min": -30, "max": 50, "step": 1, "overflow": True}}
    keys = {"samples": {"t": [1, -2, 3]}, "gaps": ["t"], "table": table if stored else {}}
    book = ewcg.design(ewcg.Problem(source, "t < 0", **keys), packet_rows=3, scheme="formula")
    book.save("b")
    Path("log.csv").write_text("n;t\n" + "".join(f"0;{cell}\n" for cell in CELLS))
    receiver, lines = book.receiver(), iter(["t", *CELLS, None])
    monkeypatch.setattr(feeds, "InputLines", lambda: lines)
    monkeypatch.setattr(sensor, "_LINGER", 0)
    monkeypatch.setattr(sensor.Network, "send", lambda _, e: receiver.receive("t", e.data) or True)
    flags = [] if stored else ["--marker=-127", "--decimal", "comma"]
    network = ["--plugin", gateways.__file__, "--transport", "memory", "--broker", "nowhere"]
    done = cli("sensor", "b", "--source", "t", *network, *flags)
    assert done.status == 0 and "None was confirmed" in done.out, done.err
    expected = [False, None, True, None, None, False, False, False]
    assert receiver.values().tolist() == expected
    assert book.decode([book.encode("t", "log.csv", table=table)]).tolist() == expected
