"""Random rules with gaps, held to pandas and to completions of what is unknown."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from common import conversation
from rule_oracle import SOURCES, RandomRules, completed_values, random_log, strict_values

import ewcg
from ewcg.pipeline import assembly

ROWS = 40
LAYOUTS = [{}, {"room": ["g", "h"], "box": ["a", "b"]}, {"box": ["g0", "g1", "g2", "a"]}]
MORE = int(os.environ.get("EWCG_FUZZ_TRIALS", 0))
SEEDS = [*range(14), *(pytest.param(s, marks=pytest.mark.slow) for s in range(14, 60 + MORE))]
QUICK = {"scheme": "formula", "coder": "huffman"}


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", ewcg.EwcgWarning)
        yield


def case(seed, outputs=2, **keys):
    """Return a problem, each output's term and tolerance, and a log that it was not designed on."""
    rules, rng = RandomRules(seed), np.random.default_rng(seed)
    terms = {}
    for name in "xyz"[:outputs]:
        is_number = rules.rng.random() < 0.6
        term = (rules.number if is_number else rules.condition)(rules.rng.choice([1, 2, 2, 3]))
        terms[name] = term, rules.rng.choice([0, 0, 0.6, 1.5]) * is_number
    stated = {
        name: {"function": t.text, "tolerance": allowed} for name, (t, allowed) in terms.items()
    }
    design, log = (random_log(rng, ROWS, 0.04) for _ in range(2))
    if "time" in keys:
        for table in (design, log):
            table["at"] = pd.date_range("2024-01-01", periods=ROWS, freq="h")
    keys = {"devices": LAYOUTS[seed % 3], "gaps": list(SOURCES), **keys}
    return ewcg.Problem(SOURCES, outputs=stated, samples=design, **keys), terms, log


def hold_to_oracle(term, tolerance, found, log, complete=True, truths=None):
    """A value and its bounds fit every completion, and there is one wherever pandas has one."""
    if truths is None:
        truths = completed_values(term, log, np.random.default_rng(0))
    value = np.where(found.settled, found.value, np.nan).astype(float)
    assert not (np.abs(truths - value) > tolerance + 1e-8).any(), term.text
    assert ((found.low - 1e-8 <= truths) & (truths <= found.high + 1e-8)).all(), term.text
    assert not complete or found.settled[~np.isnan(strict_values(term, log))].all(), term.text


@pytest.mark.parametrize("seed", SEEDS)
def test_whole_messages_are_right_across_chunk_borders(seed, monkeypatch, tmp_path):
    monkeypatch.setattr(assembly, "chunk_size", lambda sources: 7)
    side = ["b"] * (seed % 4 == 1) + ["h"] * (seed % 8 == 5)
    problem, terms, log = case(seed, side=side)
    ewcg.design(problem, **QUICK).save(tmp_path / "book")
    book = ewcg.Codebook.load(tmp_path / "book")
    messages = [book.encode(name, log) for name in book.sources]
    for name, (term, tolerance) in terms.items():
        hold_to_oracle(
            term, tolerance, book.enclose(messages, log if side else None, output=name), log
        )


@pytest.mark.parametrize("seed", SEEDS[:4] + SEEDS[14:])
def test_rows_that_meet_by_time_are_right_through_holes(seed, monkeypatch):
    monkeypatch.setattr(assembly, "chunk_size", lambda sources: 16)
    problem, terms, log = case(1000 + seed, time={"column": "at", "every": "1h"})
    book, rng, messages = ewcg.design(problem, **QUICK), np.random.default_rng(seed), []
    for device in book._codec.rule.devices:
        start, columns = (
            rng.integers(1, ROWS - 9),
            [book._codec.rule.sources.names[k] for k in device.reads],
        )
        hole = log.index[start : start + rng.integers(0, 8)]
        messages.append(book.encode(device.name, log.drop(hole)))
        log.loc[hole, columns] = np.nan
    for name, (term, tolerance) in terms.items():
        found = book.enclose(messages, output=name)
        assert np.array_equal(found.time, log["at"])
        hold_to_oracle(term, tolerance, found, log)


@pytest.mark.parametrize("seed", SEEDS[:5] + SEEDS[14:])
def test_packets_are_right_under_loss_and_restarts(seed):
    problem, terms, log = case(2000 + seed)
    book, rng = (
        ewcg.design(problem, scheme=["formula", "auto"][seed % 2], packet_rows=5, time_limit=1),
        np.random.default_rng(seed),
    )
    # A device that restarts takes that for a start, so these two then have another meaning.
    restarts = not any(
        word in term.text for term, _ in terms.values() for word in ("present", "True", "False")
    )
    whole, lossy = book.receiver(), book.receiver()
    for device in book._codec.rule.devices:
        columns = [book._codec.rule.sources.names[k] for k in device.reads]
        for receiver in (whole, lossy):
            sender, packets = book.sender(device.name), []
            for row, readings in enumerate(log[columns].to_dict("records")):
                if receiver is lossy and restarts and rng.random() < 0.05:
                    sender = book.sender(device.name)
                sender.push(readings, row)
                packets += sender.outbox()
            sender.flush()
            for packet in rng.permutation(np.array(packets + sender.outbox(), dtype=object)):
                if receiver is whole or rng.random() > 0.1:
                    receiver.receive(device.name, packet)
    for name, (term, tolerance) in terms.items():
        hold_to_oracle(term, tolerance, lossy.enclose(range(ROWS), output=name), log, False)
        found = whole.enclose(range(ROWS), output=name)
        hold_to_oracle(term, tolerance, found, log)
    values = {name: whole.values(range(ROWS), output=name).tolist() for name in terms}
    for before in (0, 11, 12, 30):  # Forgotten rows live on in the rule's memory.
        whole.forget(before)
        for name in terms:
            assert whole.values(range(33, ROWS), output=name).tolist() == values[name][33:]


@pytest.mark.parametrize("seed", SEEDS[:3] + SEEDS[14:24] + SEEDS[60:])
@pytest.mark.parametrize("live", [False, True])
def test_a_deadline_is_right_under_loss_and_complete_without(seed, live):
    problem, terms, log = case(5000 + seed)
    link = {"deadline": 1 + seed % 3, "heartbeat": 8, "copies": 1 + seed % 2, "live": live}
    book = ewcg.design(problem, scheme="formula", packet_bytes=120, time_limit=1, **link)
    rule, rng = book._codec.rule, np.random.default_rng(seed)
    for loss in (0, 0.2):
        senders, receiver = {name: book.sender(name) for name in book.sources}, book.receiver()
        for row in range(ROWS):
            for device in rule.devices:
                own = {rule.sources.names[k] for k in device.reads}
                senders[device.name].push({name: log.at[row, name] for name in own}, row)
            exchange(senders, receiver, rng, loss)
            receiver.tick(row)
            exchange(senders, receiver, rng, loss)
        for sender in senders.values():
            sender.flush()
        exchange(senders, receiver, rng, 0)
        for name, (term, tolerance) in terms.items():
            found = receiver.enclose(range(ROWS), output=name)
            hold_to_oracle(term, tolerance, found, log, complete=not (loss or live))


def exchange(senders, receiver, rng, loss):
    """Pass packets both ways until no end has any."""
    while True:
        up = [(name, packet) for name, sender in senders.items() for packet in sender.outbox()]
        for name, packet in up:
            if rng.random() >= loss:
                receiver.receive(name, packet)
        for name, order in (down := receiver.outbox()):
            if rng.random() >= loss:
                senders[name].receive(order)
        if not (up or down):
            return


@pytest.mark.parametrize("seed", SEEDS[:3] + SEEDS[14:30])
@pytest.mark.parametrize(
    "settings",
    [{"scheme": "refine", "rounds": 3, "options": {"refine.effort": 0.02}}, {"scheme": "auto"}],
    ids=["refine", "auto"],
)
def test_other_schemes_get_the_same_parts(seed, settings):
    problem, terms, log = case(3000 + seed)
    book = ewcg.design(problem, coder="huffman", time_limit=1, **settings)
    messages = [
        m for sent in conversation(book, log, own=seed % 2, output="x")[1] for m in sent.values()
    ]
    for name, (term, tolerance) in terms.items():
        hold_to_oracle(term, tolerance, book.enclose(messages, output=name), log)


@pytest.mark.parametrize("seed", SEEDS[:8] + SEEDS[14:])
def test_a_value_holds_for_every_completion_of_a_short_trace(seed):
    rules, rng = RandomRules(seed, "ab", spans=(1, 2)), np.random.default_rng(seed)
    term, log = rules.condition(2), random_log(rng, 6, 0)
    gaps = [("a", 0, 2), ("b", 0, int(rng.integers(6)))]
    for name, _, row in gaps:
        log.loc[row, name] = np.nan
    sources, devices = (
        {name: SOURCES[name] for name in "ab"},
        {"box": ["a", "b"]} if seed % 2 else {},
    )
    problem = ewcg.Problem(sources, term.text, samples=log, gaps=["a", "b"], devices=devices)
    book = ewcg.design(problem, **QUICK)
    unknown = [*gaps, *((name, 0, row) for name in "ab" for row in (-1, -2))]
    truths = completed_values(term, log, rng, every=unknown)
    found = book.enclose([book.encode(name, log) for name in book.sources])
    hold_to_oracle(term, 0, found, log, truths=truths)


@pytest.mark.parametrize("seed", SEEDS[:4] + SEEDS[14:])
def test_run_finds_no_fault_with_a_right_codebook(seed):
    result = ewcg.run(case(4000 + seed, outputs=3)[0], holdout=0, **QUICK)
    assert result.measured_error == 0 and not any(own.wrong for own in result.outputs.values())
