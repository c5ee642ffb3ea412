import io
from contextlib import suppress

import numpy as np
import pytest
from common import CODERS, ROOT, edited, example, resealed, round_trip
from toy_schemes import Plain, with_scheme

import ewcg
from ewcg.formats.codebook import write_content
from ewcg.solvers.codes.records import pack_runs, read_runs


def draw(count, seed=0):
    """Return rows on the support of the paper's example."""
    cells = np.array(
        [(-2, -2), (-2, -1), (-1, -2), (-1, 2), (0, -1), (0, 0), (1, 0), (1, 1), (2, 1), (2, 2)]
    )
    x1, x2 = cells[np.random.default_rng(seed).integers(10, size=count)].T
    return {"X1": x1, "X2": x2}


def flips(data):
    for bit in range(8 * len(data)):
        changed = bytearray(data)
        changed[bit // 8] ^= 1 << bit % 8
        yield bytes(changed)


@pytest.fixture(scope="module")
def book():
    return ewcg.design(example("paper"), coder="huffman")


@pytest.mark.parametrize("coder", [*CODERS, "auto"])
def test_every_truncation_and_bit_flip_is_an_error(coder):
    book, rows = ewcg.design(example("paper"), coder=coder, side=["X2"]), draw(300)
    message = book.encode("X1", rows)
    for damaged in (
        *(message[:end] for end in range(len(message))),
        *flips(message),
        message + b"\0",
    ):
        with pytest.raises(ewcg.DecodeError):
            book.decode([damaged], rows)


@pytest.mark.parametrize("coder", CODERS)
def test_damage_under_a_right_checksum_is_an_error_or_harmless(coder):
    book, rows = ewcg.design(example("binary"), coder=coder), {"X": np.arange(400) // 3 % 2}
    rows["Y"] = rows["X"] ^ (np.arange(400) % 29 == 0)
    message = book.encode("X", rows)
    assert book.decode([message], rows).tolist() == rows["X"].tolist()
    assert resealed(book, message) == message
    for damaged in (*(message[:end] for end in range(5, len(message))), *flips(message)):
        try:
            with ewcg.limits(samples=1000):
                decoded = book.decode([resealed(book, damaged)], rows)
        except (ewcg.DecodeError, ewcg.InputError):
            continue
        assert decoded.tolist() == rows["X"].tolist()


def test_messages_may_come_in_any_order(book):
    rows = draw(50)
    messages = [book.encode(name, rows) for name in ("X2", "X1")]
    assert book.decode(messages).tolist() == (rows["X1"] + rows["X2"]).tolist()


def test_messages_that_do_not_belong_together_name_the_cause(book):
    one, two = (book.encode(name, draw(50)) for name in book.sources)
    foreign = ewcg.design(example("paper"), coder="ans").encode("X2", draw(50))
    claims = resealed(book, two[:1] + b"\xfc\xff\xff\xff\x7f" + two[3:])
    old = (ROOT / "tests/golden/huffman/0-1.msg").read_bytes()
    for messages, cause in [
        ({"X1": two, "X2": one}, "swapped"),
        ([one, one], "both from source X1"),
        ([one], "no message from source X2"),
        ([one, foreign], "another codebook"),
        ([one, two[:-3]], "truncated"),
        ([one, b"time,X2\n" * 9], "not an ewcg message"),
        ([one, old], "another codebook, one of format 1"),
        ([one, book.encode("X2", draw(49))], "X1 has 50, X2 has 49"),
        ([one, claims], "malformed"),
        ([one, book.encode("X2", draw(50, seed=1))], r"row \d+ is not in the codebook's table"),
    ]:
        with pytest.raises(ewcg.DecodeError, match=cause):
            book.decode(messages)


@pytest.mark.parametrize("count", [0, 49, 51])
def test_side_data_must_cover_the_same_rows(count):
    book = ewcg.design(example("paper"), side=["X2"], coder="ans")
    with pytest.raises(ewcg.InputError, match=f"have {count} rows"):
        book.decode([book.encode("X1", draw(50))], draw(count))


def test_a_value_that_the_support_lacks_is_refused_with_its_row():
    problem = ewcg.Problem({"X": [0, 1, 2], "Y": [0]}, "X", pmf=[[0.5], [0], [0.5]])
    with pytest.raises(ewcg.InputError, match="row 3: X = 1 is outside the codebook's support"):
        ewcg.design(problem, n=2).encode("X", [0, 2, 1])


def test_a_top_up_must_come_from_the_same_data():
    book, rng = ewcg.design(example("binary"), coder="slepian-wolf"), np.random.default_rng(0)
    x, y, other = rng.integers(0, 2, (3, 4000))
    message = book.encode("X", x)
    with pytest.raises(ewcg.NeedMore) as need:
        book.decode([message], y)
    with pytest.raises(ewcg.DecodeError, match="other data"):
        book.decode([message, book.encode("X", other, request=need.value.request)], y)
    with pytest.raises(ewcg.InputError, match="asks about 4,000 samples"):
        book.encode("X", x[:-1], request=need.value.request)
    assert round_trip(book, {"X": x, "Y": y}).tolist() == x.tolist()


def test_a_damaged_codebook_is_refused(book, tmp_path):
    book.save(tmp_path / "book")
    data = (tmp_path / "book").read_bytes()
    for damaged in (*(data[:end] for end in range(0, len(data), 7)), *list(flips(data))[::23]):
        (tmp_path / "book").write_bytes(damaged)
        try:
            loaded = ewcg.Codebook.load(tmp_path / "book")
        except ewcg.InputError:
            continue
        assert loaded.to_dict() == book.to_dict()  # A deflate stream has spare bits.


def test_a_table_cannot_hold_a_missing_result_unless_a_source_may_be_missing(book, tmp_path):
    def blank(tree):
        phase = tree["model"]["phases"][0]
        phase["outcomes"] = phase["outcomes"] * 0 + len(tree["model"]["values"]["values"])

    with pytest.raises(ewcg.InputError, match="missing result"):
        edited(book, tmp_path / "book", blank)


@pytest.mark.parametrize(
    "place",
    ["", "sources.0", "tolerance", "table", "partitions.0", "model", "model.phases.0.channels.1"],
)
def test_an_unknown_key_is_refused_as_a_newer_versions(book, tmp_path, place):
    def extend(node):
        for key in filter(None, place.split(".")):
            node = node[int(key) if key.isdigit() else key]
        node["novelty"] = 1

    assert edited(book, tmp_path / "book", lambda tree: None).to_dict() == book.to_dict()
    with pytest.raises(ewcg.InputError, match=r"novelty'.*a newer ewcg"):
        edited(book, tmp_path / "book", extend)


def test_a_later_format_is_refused(book, tmp_path):
    write_content(tmp_path / "book", book._codec.data, 3)
    with pytest.raises(ewcg.InputError, match="a newer ewcg wrote it"):
        ewcg.Codebook.load(tmp_path / "book")


@pytest.mark.slow
def test_the_framing_is_at_most_twelve_bytes_with_a_thousand_sources():
    rows = {f"s{k}": [0, 0] for k in range(1000)}
    with pytest.warns(ewcg.EwcgWarning):
        problem = ewcg.Problem(
            {"s": {"columns": "s*", "min": 0, "max": 0}}, "max(s)", samples=rows, support="observed"
        )
    book = ewcg.design(problem, scheme="plain", coder="huffman", registry=with_scheme(Plain))
    messages = [book.encode(name, [0] * 3000) for name in book.sources]
    assert max(map(len, messages)) == 10
    assert book.decode(messages).tolist() == [0] * 3000


@pytest.mark.parametrize("seed", range(30))
def test_gaps_come_back_from_their_runs(seed):
    rng = np.random.default_rng(seed)
    span = int(rng.integers(1, 10 ** (1 + seed % 5)))
    present = rng.random(span) < [0, 0.01, 0.5, 0.99][seed % 4]
    present[rng.integers(span)] = False
    rows = np.flatnonzero(present)
    assert read_runs(io.BytesIO(pack_runs(rows, span)), span).tolist() == rows.tolist()
    for _ in range(100):
        with suppress(ValueError):
            assert read_runs(io.BytesIO(bytes([3, 4]) + rng.bytes(5)), span).max(initial=0) < span
