"""Files written by a release must open in every later one. See golden/make.py."""

import binascii
import collections
import csv
import hashlib
import io
import itertools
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


@pytest.mark.parametrize("name", ["time", "time-zone-hold"])
def test_stored_messages_keep_their_time_slots(name):
    book = ewcg.Codebook.load(GOLDEN / name / "code.book")
    found = book.enclose(path.read_bytes() for path in (GOLDEN / name).glob("*.msg"))
    with expected(name)[0].open() as file:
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


def test_every_scheme_has_a_case_in_format_2():
    books = [path for path in GOLDEN.glob("*/code.book") if path.read_bytes()[8] == 2]
    schemes = {ewcg.Codebook.load(path).to_dict()["scheme"] for path in books}
    ours = {
        p["name"]
        for p in ewcg.Registry().describe()
        if p["kind"] == "scheme" and p["package"] == "ewcg"
    }
    assert schemes == ours - {"auto"}


def varint(file):
    value = shift = 0
    while (byte := file.read(1)[0]) >= 128:
        value, shift = value | (byte & 127) << shift, shift + 7
    return value | byte << shift


def rows_with_readings(file, span):
    count, size, orders = varint(file), varint(file), file.read(1)[0]
    bits = iter("".join(f"{byte:08b}" for byte in file.read(size)))
    order = [orders & 15 if i % 2 else orders >> 4 for i in range(count)]
    widths = [k + len(list(itertools.takewhile("0".__eq__, bits))) for k in order]
    numbers = [int("1" + "".join(itertools.islice(bits, w)), 2) for w in widths]
    runs = [x - 2**k + (i > 0) for i, (x, k) in enumerate(zip(numbers, order, strict=True))]
    has = [i % 2 == 0 for i, run in enumerate([*runs, span - sum(runs)]) for _ in range(run)]
    return [row for row in range(span) if has[row]]


def test_a_decoder_of_format_2_written_from_the_specification():
    content = zlib.decompress((GOLDEN / "time" / "code.book").read_bytes()[50:])
    size, fingerprint = int.from_bytes(content[:4], "little"), hashlib.sha256(content).digest()[:6]
    blobs = io.BytesIO(content[4 + size :])

    def array(entry):
        if "$" not in entry:
            return entry
        kind, *shape = entry["$"]
        return np.frombuffer(blobs.read(int(kind[1]) * math.prod(shape)), f"<{kind}").tolist()

    header = json.loads(content[4 : 4 + size], object_hook=array)
    (phase,), labels = header["model"]["phases"], {}
    for message in map(Path.read_bytes, (GOLDEN / "time").glob("*.msg")):
        check = zlib.crc32(fingerprint + message[1:-4] + message[:1])
        assert check == int.from_bytes(message[-4:], "little")
        file, more, end = io.BytesIO(message[:-4]), True, 0
        axis = varint(file) // 4
        (channel,) = (c for c in phase["channels"] if c["source"] == axis)
        labels[axis] = collections.defaultdict(lambda c=channel: c["symbols"][-1])
        while more:
            (span, flags), skip = divmod(varint(file), 4), varint(file)
            start, more = end + (-(skip + 1) // 2 if skip % 2 else skip // 2), flags % 2
            rows, end = rows_with_readings(file, span) if flags & 2 else range(span), start + span
            data = file.read(varint(file) if more else None)
            found = decode_from_the_page(channel["model"]["lengths"], data[:-2], len(rows))
            assert zlib.crc32(struct.pack(f"<{len(rows)}i", *found)) % 2**16 == int.from_bytes(
                data[-2:], "little"
            )
            labels[axis] |= {start + row: label for row, label in zip(rows, found, strict=True)}
    table = dict(zip(zip(*phase["columns"], strict=True), phase["outcomes"], strict=True))
    values, slots = [*header["model"]["values"]["values"], None], sorted({*labels[0], *labels[1]})
    assert [values[table[labels[0][s], labels[1][s]]] for s in slots] == expected("time")[1]


@pytest.mark.parametrize("name", ["packets", "packets-keyed", "packets-kept"])
def test_a_stored_codebook_gives_the_stored_packets(name):
    book = ewcg.Codebook.load(GOLDEN / name / "code.book")
    for k, source in enumerate(book.sources):
        assert book.encode(source, expected(name)[0]) == (GOLDEN / name / f"0-{k}.msg").read_bytes()


@pytest.mark.parametrize("link", ["packets", "live"])
def test_a_stored_device_with_several_sensors_gives_and_takes_the_stored_packets(link):
    book, readings = ewcg.Codebook.load(GOLDEN / "boxes" / f"{link}.book"), {}
    events = list(map(json.loads, (GOLDEN / "boxes" / f"{link}.jsonl").read_text().splitlines()))
    senders, receiver = {name: book.sender(name) for name in book.sources}, book.receiver()
    for kind, name, content in events:
        if kind == "push":
            senders[name].push(content)
            readings |= content
        elif kind == "down":
            senders[name].receive(bytes.fromhex(content))
        else:
            receiver.receive(name, bytes.fromhex(content))
    for name, sender in senders.items():
        sender.flush()
        stored = [content for kind, own, content in events if (kind, own) == ("up", name)]
        assert [packet.hex() for packet in sender.outbox()] == stored
    assert receiver.values(output="above")[-1] == (readings["Y"] > readings["Z"])
    assert abs(receiver.values(output="top")[-1] - max(readings["X"], readings["Z"])) <= 2
