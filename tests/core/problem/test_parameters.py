"""Parameters in a problem's expressions, and changing them."""

from pathlib import Path

import pytest
from common import PROBLEMS, entropy

import ewcg

XOR = PROBLEMS / "xor.toml"
BITS = {"X": [0, 1], "Y": [0, 1]}
QUICK = {"colorer": "greedy", "coder": "huffman"}


@pytest.mark.parametrize("problem", [XOR, ewcg.Problem.load(XOR)])
@pytest.mark.parametrize(("given", "p"), [({}, 0.05), ({"p": 0.2}, 0.2), ({"p": "1e-1"}, 0.1)])
def test_the_pmf_follows_its_parameter(problem, given, p):
    result = ewcg.run(problem, samples=100, parameters=given, **QUICK)
    assert result.parameters == {"p": p} and f"p = {p}" in str(result)
    assert result.lower_bound == pytest.approx(2 * entropy([p, 1 - p]))


def test_entries_of_a_table_may_be_expressions():
    pmf = [["(1 - p) / 2", "p / 2"], ["p / 2", "(1 - p) / 2"]]
    found = ewcg.bounds(ewcg.Problem(BITS, "X ^ Y", pmf=pmf, parameters={"p": 0.05}))
    assert found.lower_bound == pytest.approx(ewcg.bounds(XOR).lower_bound)


def test_the_codebook_holds_the_exact_values(cli):
    Path("p.toml").write_text(
        'function = "(a >= t) + 10 * k ** 2"\ncounts = "1"\nsupport = "a <= top"\n'
        "[parameters]\nt = 0.5\nk = 1\ntop = 1\n[sources]\na = {min = 0, max = 1, step = 0.1}\n"
    )
    Path("d.csv").write_text("a\n0.2\n0.3\n1\n")
    flags = ["--set", "t=0.3", "--set", "k=-2", "--colorer", "greedy", "--coder", "huffman"]
    assert cli("design", "p.toml", "-o", "book", *flags).status == 0
    assert "rules out" in cli("design", "p.toml", "-o", "book", "--set", "top=0.5").err
    Path("p.toml").unlink()
    cli("encode", "book", "d.csv", "--source", "a", "-o", "m")
    cli("decode", "book", "m", "-o", "f.csv")
    assert Path("f.csv").read_text().split() == ["f", "40", "41", "41"]


@pytest.mark.parametrize(("text", "shown"), [("3 * t", "0.3"), ("10 * t %", "1%"), ("0.5", "0.5")])
@pytest.mark.filterwarnings("ignore:.*changes nothing")
def test_a_tolerance_may_be_an_expression(text, shown):
    problem = ewcg.Problem(BITS, "X + Y", counts="1", tolerance=text, parameters={"t": 0.1})
    assert str(problem._statement.tolerance) == shown


def test_only_names_are_replaced():
    sources = {"p q": ["p", "max"]}
    function = "max(max, 1) if `p q` == 'p' else p"
    problem = ewcg.Problem(sources, function, counts=[1, 1], parameters={"p": 7, "max": 3})
    book = ewcg.design(problem, **QUICK)
    assert list(book.decode([book.encode("p q", ["p", "max"])])) == [3, 7]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"X": 1}, "both a source and a parameter"),
        ({"p": True}, "finite number"),
        ({"p": "much"}, "finite number"),
        ({"p": float("nan")}, "finite number"),
        ({"p": [0.1, 0.2]}, "finite number"),
        ({"if": 1}, "cannot name"),
        ([0.1], "table of numbers"),
    ],
)
def test_bad_parameters_are_refused(parameters, message):
    with pytest.raises(ewcg.InputError, match=message):
        ewcg.Problem(BITS, "X + Y", counts="1", parameters=parameters)


def test_a_change_that_does_nothing_is_noticed(cli):
    with pytest.warns(ewcg.EwcgWarning, match="p changes nothing"):
        ewcg.Problem(BITS, "X + Y", counts="1", parameters={"p": 1})
    assert "unknown parameter 'q'" in cli("bounds", XOR, "--set", "q=1").err
    assert "no [parameters]" in cli("tradeoff", PROBLEMS / "paper.toml", "--set", "p=1").err
    assert "negative" in cli("graph", XOR, "--source", "X", "--set", "p=2").err
