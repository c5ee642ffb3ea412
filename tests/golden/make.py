"""Write the golden cases that do not exist yet. A released case is never rewritten or removed."""

import csv
import json
import warnings
from pathlib import Path

import numpy as np

import ewcg

HERE = Path(__file__).parent
SW = {"coder": "slepian-wolf"}
CASES = {
    "huffman": ("sum", {"coder": "huffman"}),
    "ans": ("sum", {"coder": "ans", "n": 2}),
    "context": ("series", {"coder": "context"}),
    "cover": ("sum", {"coder": "cover", "side": ["Y"]}),
    "cover-two-fold": ("sum", {"coder": "cover", "b": 2, "weights": "unit"}),
    "slepian-wolf": ("sum", {**SW, "options": {"slepian-wolf.corners": "X>Y/Y>X"}}),
    "slepian-wolf-top-ups": ("copy", SW),
    "min-entropy": ("copy", {**SW, "options": {"slepian-wolf.method": "min-entropy"}}),
    "max-likelihood": ("copy", {**SW, "options": {"slepian-wolf.method": "max-likelihood"}}),
    "slots": ("sum", {"coder": "huffman", "b": 2, "n": 2, "send": "slot", "weights": "unit"}),
    "lossy": ("sum", {"coder": "ans", "side": ["Y"], "max_error": 0.025}),
    "auto": ("text", {}),
    "coloring-blocks": ("sum", {"coder": "ans", "b": 2, "n": 2, "send": "slot", "weights": "unit"}),
    "coloring-tolerance": ("sum", {"scheme": "coloring", "side": ["Y"], "tolerance": 1}),
    "coloring-top-ups": ("copy", SW),
    "packets": ("series", {"packet_bytes": 11, "packet_rows": 24}),
    "packets-keyed": ("series", {"packet_bytes": 12, "options": {"packets.check_bytes": 2}}),
    "packets-kept": ("series", {"keep": HERE / "packets/code.book", "tolerance": 1}),
    "deadline": ("walks", {"deadline": 5, "heartbeat": 30, "packet_bytes": 11}),
    "formula": ("walks", {}),
    "formula-overlap": ("walks", {"tolerance": 8}),
    "linear": ("parity", {"scheme": "linear"}),
    "linear-top-ups": ("ternary", {"scheme": "linear"}),
    "linear-product": ("twelve", {"scheme": "linear"}),
    "slepian-wolf-cutoff": ("copy", SW),
    "random-sets": ("sum", {"scheme": "random-sets", "side": ["Y"]}),
    "random-sets-binned": ("sum", {"scheme": "random-sets", "rounds": 3}),
    "random-sets-lossy": ("copy", {"scheme": "random-sets", "rounds": 4, "max_error": 0.005}),
    "refine": ("rounds", {"rounds": 3}),
    "time-zone-hold": ("changes", {"scheme": "coloring", "coder": "huffman"}),
    "time": ("timed", {"scheme": "coloring", "coder": "huffman"}),
}


def write_case(folder, problem, settings):
    data = HERE / f"{problem}.csv"
    book = ewcg.design(HERE / f"{problem}.toml", **settings)
    folder.mkdir()
    book.save(folder / "code.book")
    messages = {f"0-{k}.msg": book.encode(name, data) for k, name in enumerate(book.sources)}
    requests = []
    for turn in range(1, 9):
        try:
            f = book.decode(messages.values(), data if book.side else None)
            break
        except ewcg.NeedMore as need:
            (folder / f"{turn}.request").write_bytes(need.request)
            requests.append(need.request)
            for k, name in enumerate(book.sources):
                messages[f"{turn}-{k}.msg"] = book.encode(name, data, request=requests)
    for name, message in messages.items():
        (folder / name).write_bytes(message)
    with data.open(encoding="utf-8") as file:
        truth = [json.loads(row["f"]) for row in csv.DictReader(file)]
    wrong = np.flatnonzero([a != b for a, b in zip(f.tolist(), truth, strict=True)])
    misses = [abs(f[row] - truth[row]) for row in wrong] if "tolerance" in settings else [np.inf]
    assert book.lossy or not len(wrong) or max(misses) <= settings.get("tolerance", 0)
    case = {"problem": problem, "wrong": {int(row): f.tolist()[row] for row in wrong}}
    (folder / "case.json").write_text(json.dumps(case) + "\n")


def write_boxes(folder):
    """Write each link's codebook for a box with two sensors, and its packets. Made-up data."""
    steps = np.random.default_rng(0).integers(-3, 4, (3, 300))
    walks = dict(zip("XYZ", (300 + steps.cumsum(axis=1)).tolist(), strict=True))
    sources = {name: {"min": 0, "max": 999} for name in walks}
    outputs = {"top": {"function": "max(X, Z)", "tolerance": 2}, "above": "Y > Z"}
    problem = ewcg.Problem(sources, samples=walks, outputs=outputs, devices={"box": ["X", "Y"]})
    folder.mkdir()
    for link in ("packets", "live"):
        book = ewcg.design(problem, link=link)
        book.save(folder / f"{link}.book")
        senders, receiver = {name: book.sender(name) for name in book.sources}, book.receiver()
        events = []
        for row in range(60):
            for name, columns in ("box", "XY"), ("Z", "Z"):
                senders[name].push(readings := {column: walks[column][row] for column in columns})
                events.append(["push", name, readings])
                if row == 59:
                    senders[name].flush()
            while sent := [(name, p) for name, sender in senders.items() for p in sender.outbox()]:
                for name, packet in sent:
                    receiver.receive(name, packet)
                    events.append(["up", name, packet.hex()])
                for name, packet in receiver.outbox():
                    senders[name].receive(packet)
                    events.append(["down", name, packet.hex()])
        (folder / f"{link}.jsonl").write_text("".join(json.dumps(e) + "\n" for e in events))


def write_live(folder):
    """Write all that happens on a live link, where X restarts and Y has a gap. Made-up data."""
    steps = np.random.default_rng(0).integers(-4, 5, (3, 400))
    starts = np.array([[300], [290], [200]])
    walks = dict(zip("XYZ", (starts + steps.cumsum(axis=1)).tolist(), strict=True))
    sources = {name: {"min": 0, "max": 999} for name in walks}
    book = ewcg.design(ewcg.Problem(sources, "max(X, Y, Z)", tolerance=2, samples=walks), live=True)
    folder.mkdir()
    book.save(folder / "code.book")
    senders, receiver, lines = {name: book.sender(name) for name in walks}, book.receiver(), []
    walks["Y"][30] = None
    for row in range(60):
        if row == 40:
            senders["X"] = book.sender("X")
            lines.append("restart X null")
        for name, sender in senders.items():
            sender.push(walks[name][row])
            lines.append(f"push {name} {json.dumps(walks[name][row])}")
        while reports := [(name, p) for name, sender in senders.items() for p in sender.outbox()]:
            for name, packet in reports:
                receiver.receive(name, packet)
                lines.append(f"up {name} {packet.hex()}")
            for name, packet in receiver.outbox():
                senders[name].receive(packet)
                lines.append(f"down {name} {packet.hex()}")
        lines.append("end row null")
    (folder / "link.txt").write_text("\n".join(lines) + "\n")


RULES = """samples = "log.csv"
gaps = ["t", "h"]
side = ["ref"]

[outputs]
alarm = "held(count(latch(t > 22, t < 19, False)) >= 2, 2) or previous(ref) > 7"
mean = { function = "mean(present(t))", tolerance = 0.5 }
where = { function = "argmax(rolling_max(t, 3))", tolerance = 1 }
wet = { function = "max(rolling_mean(present(h), 4) * sqrt(t) / 4)", tolerance = 2 }
rise = "sum((t - previous(t, 2)) // 1 + h % 3)"
members = "count(t > rolling_mean(mean(t), 2) + rolling_sum(present(ref - t0), 2) / 99)"

[sources]
t = { columns = ["t0", "t1", "t2"], min = 10, max = 30, step = 0.5 }
h = { columns = ["h0", "h1", "h2"], min = 0, max = 100 }
ref = { min = 0, max = 9 }

[devices]
room = ["t", "h"]
"""


def write_rules(folder):
    """Write a rule that has each kind of part, in whole messages and in packets. Made-up data."""
    rng = np.random.default_rng(0)
    walks = np.array([41, 40, 42, 50, 50, 50]) + rng.integers(-2, 3, (60, 6)).cumsum(axis=0)
    rows = np.column_stack([walks[:, :3].clip(20, 60) / 2, walks[:, 3:], rng.integers(0, 10, 60)])
    cells = rows.astype(str)
    cells[:, :6][rng.random((60, 6)) < 0.02] = ""
    folder.mkdir()
    lines = ["t0,t1,t2,h0,h1,h2,ref", *map(",".join, cells)]
    (log := folder / "log.csv").write_text("\n".join(lines) + "\n")
    (folder / "rule.toml").write_text(RULES)
    for kind, settings in {"messages": {}, "packets": {"packet_rows": 16}}.items():
        book = ewcg.design(folder / "rule.toml", scheme="formula", **settings)
        book.save(folder / f"{kind}.book")
        messages = [book.encode(name, log) for name in book.sources]
        for name, message in zip(book.sources, messages, strict=True):
            (folder / f"{kind}-{name}.msg").write_bytes(message)
        values = {name: book.decode(messages, log, output=name).tolist() for name in book.outputs}
        (folder / f"{kind}.json").write_text(json.dumps(values) + "\n")


def write_deadline(folder, series, formula, settings):
    """Write all that happens on a link with a deadline, and the final values."""
    readings = dict(zip("XYZ", series.astype(int).tolist(), strict=True))
    sources = {name: {"min": 0, "max": 999} for name in readings}
    problem = ewcg.Problem(sources, formula, tolerance=4, samples=readings)
    book = ewcg.design(problem, heartbeat=24, **settings)
    folder.mkdir()
    book.save(folder / "code.book")
    senders, receiver, events = {name: book.sender(name) for name in readings}, book.receiver(), []

    def deliver():
        for name, sender in senders.items():
            for packet in sender.outbox():
                receiver.receive(name, packet)
                events.append(["up", name, packet.hex()])

    for row in range(160):
        for name, sender in senders.items():
            sender.push(readings[name][row])
            events.append(["push", name, readings[name][row]])
        deliver()
        receiver.tick(row)
        while orders := receiver.outbox():
            for name, packet in orders:
                senders[name].receive(packet)
                events.append(["down", name, packet.hex()])
            deliver()
    for name, sender in senders.items():
        sender.flush()
        events.append(["flush", name, None])
    deliver()
    stored = {"events": events, "values": receiver.values().tolist()}
    (folder / "exchange.json").write_text(json.dumps(stored, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    waves = 500 + 400 * np.sin(np.arange(900) / 40 + np.c_[[0, 2, 4]])
    noisy = 500 + np.random.default_rng(0).normal(0, 6, waves.shape).cumsum(axis=1)
    for name, *case in [
        ("deadline-slopes", waves, "X + Y + Z", {"deadline": 1}),
        ("deadline-orders", noisy, "max(X, Y, Z)", {"deadline": 4, "live": True, "copies": 2}),
    ]:
        if not (HERE / name).exists():
            write_deadline(HERE / name, *case)
    if not (HERE / "rules").exists():
        write_rules(HERE / "rules")
    if not (HERE / "boxes").exists():
        write_boxes(HERE / "boxes")
    if not (HERE / "live").exists():
        write_live(HERE / "live")
    warnings.simplefilter("ignore", ewcg.EwcgWarning)
    for name, (problem, settings) in CASES.items():
        if not (HERE / name).exists():
            write_case(HERE / name, problem, settings)
