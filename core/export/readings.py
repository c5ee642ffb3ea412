"""How the C takes a source's readings: as whole numbers of grid steps, or places in a list."""

from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from ewcg.export import c
from ewcg.formats.tables.cells import MISSING
from ewcg.model.alphabet import Alphabet, Grid

NO_READING = [*sorted(MISSING), "None"]
_TRUTH = {True: ["true", "yes", "t", "1"], False: ["false", "no", "f", "0"]}
_SHOWN = 12


@dataclass(frozen=True)
class Steps:
    """The steps of the first value, their meaning in words, and the example's `parse` in C."""

    least: int
    meaning: list[str]
    parse: str


def steps_of(alphabet: Alphabet) -> Steps:
    values = alphabet.values
    if isinstance(values, Grid):
        return _on_grid(alphabet, values)
    if alphabet.kind == "number" and alphabet._is_range:
        return _on_grid(alphabet, Grid(Fraction(values[0]), Fraction(1), len(values)))
    shown = [c.literal(value) if isinstance(value, str) else str(value) for value in values]
    meaning = ["`steps` is the reading's place in the list of values:"]
    meaning += [f"  {place} for {text}" for place, text in enumerate(shown[:_SHOWN])]
    meaning += ["  and so on, as in example.c"] * (len(values) > _SHOWN)
    if alphabet.kind == "number":
        numbers = c.listed((repr(float(value)) for value in values), 8)
        return Steps(
            0, meaning, c.template("number.c") + c.template("parse-numbers.c", values=numbers)
        )
    words = [
        f"{{{c.literal(word)}, {place}}}"
        for place, value in enumerate(values)
        for word in _spellings(value)
    ]
    return Steps(0, meaning, c.template("parse-words.c", values=c.listed(words, 8)))


def _spellings(value: object) -> list[str]:
    if isinstance(value, bool):
        return sorted({s for word in _TRUTH[value] for s in (word, word.title(), word.upper())})
    return list(dict.fromkeys([str(value), str(value).replace('"', '""')]))


def _on_grid(alphabet: Alphabet, grid: Grid) -> Steps:
    least, step = grid.start / grid.spacing, _decimal(grid.spacing)
    if least.denominator == 1 and max(-least, least + grid.points) < 2**31 - 2:
        formula = "the reading" if grid.spacing == 1 else f"the reading divided by {step}"
    else:
        least, formula = Fraction(0), f"(the reading - {_decimal(grid.start)}) / {step}"
    first, last = (_decimal(grid.start + k * grid.spacing) for k in (0, grid.points - 1))
    beyond = "are sent as below or above" if grid.overflow else "are refused"
    meaning = [
        f"`steps` is {formula}, rounded to a whole number with halves upward:",
        f"{least} for {first}, and {least + grid.points - 1} for {last}. Readings beyond {beyond}.",
    ]
    parse = c.template(
        "parse-grid.c",
        first=repr(float(grid.start)),
        step=repr(alphabet.step or 1.0),
        half=repr(alphabet.half),
        whole_only=int(alphabet.step is None),
        overflow=int(grid.overflow),
    )
    return Steps(int(least), meaning, c.template("number.c") + parse)


def _decimal(number: Fraction) -> str:
    return str(Decimal(number.numerator) / number.denominator)
