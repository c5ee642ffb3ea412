"""`ewcg sensor` reads a line of standard input as `encode` reads a cell."""

import io
import runpy
import time
from pathlib import Path

import gateways
import pytest
from common import ROOT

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
    receiver, lines = book.receiver(), iter(["t", *CELLS, '{"t": -127}', '{"t": -2.5}', None])
    monkeypatch.setattr(feeds, "InputLines", lambda: lines)
    monkeypatch.setattr(sensor, "_LINGER", 0)
    monkeypatch.setattr(sensor.Network, "send", lambda _, e: receiver.receive("t", e.data) or True)
    flags = [] if stored else ["--marker=-127", "--decimal", "comma"]
    network = ["--plugin", gateways.__file__, "--transport", "memory", "--broker", "nowhere"]
    done = cli("sensor", "b", "--source", "t", *network, *flags)
    assert done.status == 0 and "None was confirmed" in done.out, done.err
    expected = [False, None, True, None, None, False, False, False]
    assert receiver.values().tolist() == [*expected, None, True]
    assert book.decode([book.encode("t", "log.csv", table=table)]).tolist() == expected


def test_the_manuals_own_receiver_survives_odd_names_and_bad_lines(cli, monkeypatch, capsys):
    page = (ROOT / "docs/packets.md").read_text("utf-8")
    (loop,) = [block for block in page.split("```") if "for line in sys.stdin" in block]
    book = gateways.make_book("warmest.book", names=["wind speed"], packet_rows=1)
    ((packet,),) = gateways.packets_by_row(book, "wind speed", [42], int(time.time()) // 3600)
    lines = f"\nwind%20speed zz\nnobody 00\nwind%20speed 00\nwind%20speed {packet.hex()}\n"
    monkeypatch.setattr("sys.stdin", io.StringIO(lines))
    Path("loop.py").write_text(loop.partition("\n")[2])
    runpy.run_path("loop.py")
    out, err = capsys.readouterr()
    assert out.endswith("[42]\n") and len(err.splitlines()) == 4


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("ID; Device\n0012e4; a\n1e5; b\n", None),
        ("id,name\nx,a\n", "needs the columns id and device"),
        ("id,device\nx,a\nx,b\n", "'x' twice"),
        ("id,device\nx,a\n", "no id for b"),
        ("", "needs the columns"),
    ],
)
def test_the_table_of_devices_is_read_as_text(cli, table, cause):
    gateways.make_book("b", names="ab", packet_rows=1)
    Path("ids.csv").write_text(table)
    if cause is None:
        assert gateways.Rig("b", "--devices", "ids.csv").network.setup.devices == ("0012e4", "1e5")
    else:
        with pytest.raises(ewcg.InputError, match=cause):
            gateways.Rig("b", "--devices", "ids.csv")
