"""The packets' arithmetic: whatever the readings, they fit and come back."""

import numpy as np
import pytest

from ewcg.solvers.boxes import Classes
from ewcg.solvers.links.packets.check import PacketCheck
from ewcg.solvers.links.packets.code import Packer, PacketCode
from ewcg.solvers.links.packets.fit import fit, least_size
from ewcg.solvers.links.packets.model import StepModel
from ewcg.solvers.links.packets.segments import in_order, period, segments

NONE = np.zeros(0, dtype=np.int64)


def walk(rng, count, length, stride):
    steps = rng.integers(-stride, stride + 1, length) * (rng.random(length) < 0.4)
    return (count // 2 + np.cumsum(steps)) % count


def coded(design, count, size, most, key=0):
    return PacketCode(fit(design[None], [count], size - 1, most), size, most, PacketCheck(key))


def packed(code, rows, labels):
    packer = Packer(code)
    for row, label in zip(rows, labels, strict=True):
        packer.push(int(row), np.atleast_1d(label).tolist())
    packer.flush()
    return packer.packets


@pytest.mark.parametrize("count", [1, 2, 3, 5000, 2**24 + 2, 2**31 - 2])
@pytest.mark.parametrize(("spare", "most"), [(0, 1), (0, 300), (4, 24), (40, 65535)])
def test_any_readings_fit_and_each_packet_decodes_alone(count, spare, most):
    rng, size = np.random.default_rng([count, spare]), 1 + least_size([count]) + spare
    for design in NONE, np.zeros(300, dtype=np.int64), walk(rng, count, 300, 1 + count // 50):
        code = coded(design, count, size, most)
        labels = np.concatenate([walk(rng, count, 60, 3), rng.integers(0, count, 40)])
        labels = np.where(rng.random(100) < 0.1, -1, labels).tolist() + [0, count - 1] * 5
        rows = np.cumsum(np.where(rng.random(110) < 0.06, 8 ** rng.integers(1, 10, 110), 1))
        heard = {}
        for packet in packed(code, rows, labels):
            first, found = code.unpack(packet)
            assert len(packet) <= size and len(found) <= most
            heard |= {row: label for row, (label,) in enumerate(found, first)}
        assert heard == dict(zip(rows.tolist(), labels, strict=True))


@pytest.mark.parametrize("counts", [(2, 1), (3, 5000, 2), (2**24, 7) * 10])
@pytest.mark.parametrize(("spare", "most", "check"), [(0, 1, 1), (0, 99, 4), (9, 24, 2)])
def test_any_rows_of_several_sources_fit_and_come_back(counts, spare, most, check):
    rng, size = np.random.default_rng(spare), least_size(counts) + spare
    design = np.array([walk(rng, count, 100, 1) for count in counts])
    code = PacketCode(fit(design, counts, size, most), size + check, most, PacketCheck(7, check))
    rows = np.vstack([design.T[:30], rng.integers(-1, counts, (40, len(counts)))])
    packets = packed(code, range(2**30, 2**30 + 70), rows)
    assert max(map(len, packets)) <= size + check
    assert [row for packet in packets for row in code.unpack(packet)[1]] == rows.tolist()


def test_no_two_keys_agree_on_many_packets():
    """A CRC that starts from one of 300 keys agrees on all packets for some pairs of keys."""
    code = coded(np.zeros(300, dtype=np.int64), 2, 11, 24)
    bodies = [packet[1:] for packet in packed(code, range(4800), np.zeros(4800, dtype=int))]
    keys = [*range(150), *np.random.default_rng(0).integers(0, 2**32, 150).tolist()]
    checks = np.array([[PacketCheck(key).of(body)[0] for body in bodies] for key in keys])
    agreed = (checks[:, None] == checks).sum(axis=2)[np.triu_indices(300, 1)]
    # By chance, 10 of 200 would agree for about one pair in 10^8.
    assert agreed.max() < 10 and agreed.mean() == pytest.approx(200 / 256, rel=0.05)


def test_eleven_bytes_hold_a_reading_of_any_grid():
    assert 1 + least_size([2**31 - 2]) <= 11


def test_the_rate_is_near_the_entropy_of_a_markov_chain():
    rng = np.random.default_rng(0)
    labels = np.cumsum(rng.random(40_000) < 0.1) % 2
    code = coded(labels[:20_000], 2, 242, 2000)
    bits = 8 * sum(map(len, packed(code, range(20_000), labels[20_000:])))
    assert 0.45 < bits / 20_000 < 0.469 * 1.07


def test_a_changed_bit_is_always_noticed_and_noise_does_no_harm():
    rng = np.random.default_rng(1)
    labels = walk(rng, 40, 400, 2)
    code = coded(labels, 40, 11, 24)
    for packet in packed(code, range(400), labels):
        number, size = int.from_bytes(packet), len(packet)
        for bad in [(number ^ 1 << bit).to_bytes(size) for bit in range(8 * size)]:
            with pytest.raises(ValueError, match="check fails"):
                code.unpack(bad)
    taken = 0
    for body in (rng.bytes(rng.integers(0, 12)) for _ in range(3000)):
        try:
            _, found = code.unpack(code.check.of(body) + body)
        except ValueError:
            continue
        taken += 1
        assert 1 <= len(found) <= 24 and -1 <= np.min(found) <= np.max(found) < 40
    assert 0 < taken < 1500


def test_a_model_under_which_a_reading_may_not_fit_is_refused():
    (model,) = fit(np.zeros((1, 300), dtype=np.int64), [2**24], 50, 96)
    with pytest.raises(ValueError, match="may not fit"):
        PacketCode([model], 10, 96, PacketCheck(0))
    with pytest.raises(ValueError, match="add up"):
        StepModel(model.count, 0, model.levels, model.trends, model.frequencies + 1)


@pytest.mark.parametrize("seed", range(5))
def test_segments_give_each_value_its_class(seed):
    rng = np.random.default_rng(seed)
    labels = np.concatenate([np.arange(60) // 5, rng.integers(-1, 12, 30).repeat(2), [12]])
    labels = np.where(labels < 0, -1, rng.permutation(13)[labels])
    classes, old = in_order(Classes.of_labels(labels), len(labels) - 1)
    starts, widths, firsts = segments(classes)
    at = np.searchsorted(starts, np.arange(120), "right") - 1
    found = firsts[at] + (np.arange(120) - starts[at]) // widths[at]
    assert np.append(old, -1)[found].tolist() == labels[:-1].tolist()
    assert found[:55].tolist() == (np.arange(55) // 5).tolist() and starts[1] >= 55


def test_classes_that_repeat_are_stored_once():
    rng, short = np.random.default_rng(0), 0
    for _ in range(300):
        cycle = rng.integers(0, 4, rng.integers(1, 7)).repeat(rng.integers(1, 4))
        labels = np.resize(cycle, rng.integers(1, 60))
        if rng.random() < 0.5:
            labels[rng.choice([0, -1, rng.integers(len(labels))])] = rng.integers(4)
        classes = in_order(Classes.of_labels(labels), len(labels))[0]
        starts, widths, firsts = segments(classes)
        index = np.arange(len(labels)) % period(classes)
        at = np.searchsorted(starts, index, "right") - 1
        found = firsts[at] + (index - starts[at]) // widths[at]
        assert found.tolist() == classes.of(np.arange(len(labels))).tolist()
        short += period(classes) <= len(cycle) < len(labels)
    assert short > 80
