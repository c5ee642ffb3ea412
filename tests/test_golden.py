"""Files written by a release must open in every later one. See golden/make.py."""

import binascii
import csv
import hashlib
import json
import math
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from common import round_trip
from test_huffman import decode_from_the_page

import ewcg

pytestmark = pytest.mark.filterwarnings("ignore:this codebook is lossy")
GOLDEN = Path(__file__).parent / "golden"
CASES = sorted(path.parent.name for path in GOLDEN.glob("*/case.json"))


def expected(name):
    """Return a case's table, and f on each of its rows as the codebook gives it."""
    case = json.loads((GOLDEN / name / "case.json").read_text())
    data = GOLDEN / f"{case['problem']}.csv"
    return data, [case["wrong"].get(str(row), f) for row, f in enumerate(truth(data))]


def truth(data):
    with data.open(encoding="utf-8") as file:
        return [json.loads(row["f"]) for row in csv.DictReader(file)]


def test_every_coder_has_a_case():
    coders = {
        p["name"]
        for p in ewcg.Registry().describe()
        if (p["kind"], p["package"]) == ("coder", "ewcg")
    }
    assert coders <= set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_stored_messages_decode_and_a_stored_codebook_encodes(name):
    book, (data, f) = ewcg.Codebook.load(GOLDEN / name / "code.book"), expected(name)
    messages = [path.read_bytes() for path in (GOLDEN / name).glob("*.msg")]
    assert book.decode(messages, data if book.side else None).tolist() == f
    assert round_trip(book, data).tolist() == f


@pytest.mark.parametrize(
    "request_", sorted(GOLDEN.glob("*/*.request")), ids=lambda p: p.parent.name
)
def test_a_stored_request_gets_the_stored_answer(request_):
    book = ewcg.Codebook.load(request_.with_name("code.book"))
    so_far = [p.read_bytes() for p in sorted(request_.parent.glob("*.request")) if p <= request_]
    for k, source in enumerate(book.sources):
        answer = book.encode(source, expected(request_.parent.name)[0], request=so_far)
        assert answer == request_.with_name(f"{request_.stem}-{k}.msg").read_bytes()


@pytest.mark.parametrize("problem", sorted(GOLDEN.glob("*.toml")), ids=lambda path: path.stem)
def test_a_stored_problem_file_means_the_same(problem):
    book, data = ewcg.design(problem), problem.with_suffix(".csv")
    assert round_trip(book, data).tolist() == truth(data)


def test_stored_messages_keep_their_time_slots():
    book = ewcg.Codebook.load(GOLDEN / "time" / "code.book")
    found = book.enclose(path.read_bytes() for path in (GOLDEN / "time").glob("*.msg"))
    with (GOLDEN / "timed.csv").open() as file:
        assert found.time.astype(str).tolist() == [row["slot"] for row in csv.DictReader(file)]


def records(message, fingerprint):
    assert message[:3] == b"EM\1"
    assert message[9:15] == fingerprint
    assert zlib.crc32(message[23:] + message[:19]) == int.from_bytes(message[19:23], "little")
    at = 23
    while at < len(message):
        size = shift = 0
        while not shift or message[at - 1] >= 128:
            size, shift, at = size | (message[at] & 127) << shift, shift + 7, at + 1
        yield message[at : at + size]
        at += size


@pytest.mark.parametrize("name", ["huffman", "slots"])
def test_a_decoder_written_from_the_specification(name):
    file = (GOLDEN / name / "code.book").read_bytes()
    content = zlib.decompress(file[50:])
    digest = hashlib.sha256(content).digest()
    assert file[:50] == b"EWCGBOOK" + struct.pack("<HQ", 1, len(content)) + digest
    at = 4 + int.from_bytes(content[:4], "little")
    header, arrays = json.loads(content[4:at]), []
    for entry in header["arrays"]:
        array = np.frombuffer(content, "<" + entry["type"], math.prod(entry["shape"]), at)
        arrays.append(array.tolist())
        at += array.nbytes
    messages = {m[3]: m for m in map(Path.read_bytes, (GOLDEN / name).glob("*.msg"))}
    pieces = {axis: records(message, digest[:6]) for axis, message in messages.items()}
    n, samples = header["n"], int.from_bytes(messages[0][4:9], "little")
    schedule, values = arrays[header["schedule"]], arrays[header["outcomes"]["values"]]
    results, crc = {}, dict.fromkeys(messages, 0)
    for number, phase in enumerate(header["phases"]):
        blocks = [t for t in range(-(-samples // n)) if schedule[t % len(schedule)] == number]
        labels = {}
        for channel in phase["channels"]:
            axis, lengths = channel["source"], arrays[channel["model"]["lengths"]]
            labels[axis] = decode_from_the_page(lengths, next(pieces[axis]), len(blocks))
            crc[axis] = zlib.crc32(struct.pack(f"<{len(blocks)}i", *labels[axis]), crc[axis])
        rows = zip(*(arrays[column] for column in phase["columns"]), strict=True)
        table = dict(zip(rows, arrays[phase["outcomes"]], strict=True))
        results |= {t: table[a, b] for t, a, b in zip(blocks, labels[0], labels[1], strict=True)}
    base = len(values) + 1
    f = [values[results[t // n] // base ** (n - 1 - t % n) % base] for t in range(samples)]
    assert f == expected(name)[1]
    assert crc == {axis: int.from_bytes(m[15:19], "little") for axis, m in messages.items()}


@pytest.mark.parametrize("name", CASES)
def test_a_stored_codebook_writes_the_stored_messages(name):
    book, data = ewcg.Codebook.load(GOLDEN / name / "code.book"), expected(name)[0]
    for k, source in enumerate(book.sources):
        assert book.encode(source, data) == (GOLDEN / name / f"0-{k}.msg").read_bytes()


def live_link():
    book = ewcg.Codebook.load(GOLDEN / "live" / "code.book")
    return book, map(str.split, (GOLDEN / "live" / "link.txt").read_text().splitlines())


def test_a_stored_live_link_gives_the_stored_reports_and_f():
    """The receiver's orders may get better. What they mean to a source may not change."""
    book, lines = live_link()
    senders, receiver, now = {name: book.sender(name) for name in book.sources}, book.receiver(), {}
    for event, name, text in lines:
        if event == "restart":
            senders[name] = book.sender(name)
        elif event == "push":
            now[name] = json.loads(text)
            senders[name].push(now[name])
        elif event == "down":
            senders[name].receive(bytes.fromhex(text))
        elif event == "up":
            assert senders[name].outbox() == [bytes.fromhex(text)]
            receiver.receive(name, bytes.fromhex(text))
        elif None in now.values():
            assert receiver.value is None
        else:
            assert abs(receiver.value - max(now.values())) <= 2


def test_live_packets_are_as_specified():
    book, lines = live_link()
    fingerprint, now, kinds = bytes.fromhex(book.to_dict()["fingerprint"]), {}, set()
    for event, name, text in lines:
        if event == "push":
            now[name] = json.loads(text)
        elif event in ("up", "down"):
            body, check = bytes.fromhex(text[:-4]), int(text[-4:], 16)
            place = struct.pack(">HB", book.sources.index(name), event == "down")
            assert binascii.crc_hqx(fingerprint + place + body, 0xFFFF) == check
            kinds.add(("up", len(body)) if event == "up" else (body[0], len(body)))
        if event == "up" and now[name] is not None:
            _, reading, *interval = struct.unpack(f">{len(body) // 2}H", body)
            assert reading == now[name] and (not interval or interval[0] <= reading <= interval[1])
    assert kinds == {("up", 2), ("up", 4), ("up", 8), (0, 5), (1, 5), (2, 3)}
