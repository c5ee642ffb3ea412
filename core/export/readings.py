"""How the C takes a source's readings: as whole numbers of grid steps, or places in a list.

Markers and other special cells are not decided here. Each candidate is given to the reader of
tables, and the C lists that reader's answers.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import numpy as np

from ewcg.errors import BadReading, EwcgWarning
from ewcg.export import c
from ewcg.formats.tables import CellReader, TableFormat
from ewcg.formats.tables.cells import FILL_VALUES, MISSING, TRUTH_WORDS
from ewcg.formats.tables.convert import Markers
from ewcg.model.alphabet import Alphabet, Grid

_USUAL_MARKERS = (
    "none nil missing unavailable unknown undefined invalid offline err error m mm - -- ?"
)
_SHOWN = 12
_NO_READING, _NOT_A_VALUE = "@_NO_READING", "@_NOT_A_VALUE"
_WHOLE_ONLY = """\
    if (place > -2147483647.0 && place < 2147483647.0 && place != (int32_t)place)
        return @_NOT_A_VALUE;"""
_TO_NEAREST = """\
    place += {half};
    if (sizeof place < 8) /* Let a decimal half go upward, though it is stored a little too low. */
        place += ((reading < 0 ? -reading : reading) + {magnitude}) / step * 1.5e-7;"""


@dataclass(frozen=True)
class Reading:
    """How the exported C takes one source's reading: as an integer from `least` to `most`.

    The integer counts grid steps, or is a position in the list of values. `header` is C that
    explains it and, for numbers, defines the function named `steps_of` that converts a reading.
    `words` pairs each text that is not read as a number with its integer, as a C expression.
    """

    least: int
    most: int
    overflow: bool
    missing: bool
    header: str
    steps_of: str | None
    words: tuple[tuple[str, str], ...]


def describe(alphabet: Alphabet, form: TableFormat, suffix: str) -> Reading:
    """Return how the exported C converts readings of this alphabet to integers.

    `form` gives the log's markers for missing readings. Each C name that is defined ends in
    `suffix`.
    """
    grid, count = _grid(alphabet), len(alphabet.values) - 2 * alphabet.overflow
    least, meaning = (0, _list_meaning(alphabet)) if grid is None else _grid_meaning(alphabet, grid)
    meaning += ["For a missing reading, give @_NO_READING."] * alphabet.missing
    reader, markers = CellReader(alphabet, form, allow_missing=True), Markers(alphabet.name, form)

    def steps(cell: object) -> str:
        try:
            index = reader.index(cell)
        except BadReading:
            return _NOT_A_VALUE
        return _NO_READING if index is None else c.number(least + index - alphabet.overflow)

    with warnings.catch_warnings(action="ignore", category=EwcgWarning):
        words = {cell: steps(cell) for cell in _word_candidates(alphabet, markers)}
        numbers = dict.fromkeys(map(float, (*markers.numbers, *FILL_VALUES)))
        special = {number: steps(number) for number in numbers if alphabet.kind == "number"}
    constants = {"MIN_STEPS": least, "MAX_STEPS": least + count - 1, "HAS_GAPS": alphabet.missing}
    header = "\n".join(f" * {line}" for line in meaning)
    header = f"/{header[1:]} */\n"
    header += "".join(
        f"#define @_{name}{suffix} {f'({value}L)' if 'STEPS' in name else int(value)}\n"
        for name, value in constants.items()
    )
    if alphabet.kind == "number":
        header += "\n" + _steps_function(alphabet, grid, _special_cases(alphabet, special), suffix)
    return Reading(
        least,
        least + count - 1,
        alphabet.overflow,
        alphabet.missing,
        header,
        f"@_steps_of{suffix}" if alphabet.kind == "number" else None,
        tuple((cell, own) for cell, own in words.items() if own != _NOT_A_VALUE),
    )


def description_key(alphabet: Alphabet, form: TableFormat) -> tuple[object, ...]:
    """Return a key that two sources share only if their exported C reads values in the same way."""
    markers = frozenset(Markers(alphabet.name, form).texts)
    return alphabet.kind, alphabet.values, alphabet.step, alphabet.missing, markers


def _grid(alphabet: Alphabet) -> Grid | None:
    """Return the values as a grid, if they are one or are consecutive whole numbers."""
    values = alphabet.values
    if isinstance(values, Grid):
        return values
    if alphabet.kind == "number" and alphabet._is_range:
        return Grid(Fraction(values[0]), Fraction(1), len(values))
    return None


def _grid_meaning(alphabet: Alphabet, grid: Grid) -> tuple[int, list[str]]:
    """Return the integer that stands for the grid's first value, and comment lines on the scale."""
    least, step = grid.start / grid.spacing, _decimal(grid.spacing)
    if least.denominator == 1 and max(-least, least + grid.points) < 2**31 - 2:
        formula = "the reading" if grid.spacing == 1 else f"the reading divided by {step}"
    else:
        least, formula = Fraction(0), f"(the reading - {_decimal(grid.start)}) / {step}"
    first, last = (_decimal(grid.start + k * grid.spacing) for k in (0, grid.points - 1))
    beyond = "are sent as below or above" if grid.overflow else "are refused"
    rounded = "rounded to a whole number with halves upward"
    return int(least), [
        f"`steps` is {formula}, {rounded if alphabet.step else 'which must be a whole number'}:",
        f"{least} for {first}, and {least + grid.points - 1} for {last}. Readings beyond {beyond}.",
    ]


def _list_meaning(alphabet: Alphabet) -> list[str]:
    shown = [c.literal(v) if isinstance(v, str) else str(v) for v in alphabet.values[:_SHOWN]]
    lines = ["`steps` is the reading's place in the list of values:"]
    lines += [f"  {place} for {text}" for place, text in enumerate(shown)]
    return lines + ["  and so on"] * (len(alphabet.values) > _SHOWN)


def _word_candidates(alphabet: Alphabet, markers: Markers) -> Iterator[str]:
    """Yield the texts that may stand for a value or for a missing reading."""
    words = _USUAL_MARKERS.split()
    if alphabet.kind == "text":
        yield from map(str, alphabet.values)
    elif alphabet.kind == "boolean":
        words += [*TRUTH_WORDS, "0", "1"]
    yield from sorted(markers.texts | MISSING)
    for word in words:
        yield from (word, word.title(), word.upper())


def _special_cases(alphabet: Alphabet, steps: dict[float, str]) -> str:
    """Return C statements that catch the numbers which mark a missing or an invalid reading.

    `steps` maps each candidate number to the C expression that it must give.
    """
    text = ""
    for result in _NO_READING, _NOT_A_VALUE:
        numbers = [number for number, own in steps.items() if own == result]
        if result == _NOT_A_VALUE:
            numbers = [number for number in numbers if _is_value(alphabet, number)]
        tests = [f"reading == {number!r}" for number in numbers]
        tests += [f"reading == (float){n!r}" for n in numbers if abs(n) < 1e38 and n % 0.25]
        if tests:
            condition = c.listed(tests, 8, " ||").strip().removesuffix(" ||")
            text += f"    if ({condition})\n        return {result};\n"
    return text


def _is_value(alphabet: Alphabet, number: float) -> bool:
    try:
        alphabet.indices(np.array([number]))
    except BadReading:
        return False
    return True


def _steps_function(alphabet: Alphabet, grid: Grid | None, special: str, suffix: str) -> str:
    """Return the C function that turns a reading into grid steps, or a position in a list."""
    if grid is None:
        values = c.listed((repr(float(value)) for value in alphabet.values), 8)
        return c.template("listed.h", suffix=suffix, special=special, values=values)
    first = float(grid.start)
    nearest = _TO_NEAREST.format(half=repr(alphabet.half), magnitude=repr(abs(first)))
    return c.template(
        "grid.h",
        suffix=suffix,
        first=repr(first),
        step=repr(alphabet.step or 1.0),
        points=repr(float(grid.points)),
        special=special,
        rounding=_WHOLE_ONLY if alphabet.step is None else nearest,
        below=f"@_MIN_STEPS{suffix} - 1" if grid.overflow else _NOT_A_VALUE,
        above=f"@_MAX_STEPS{suffix} + 1" if grid.overflow else _NOT_A_VALUE,
    )


def _decimal(number: Fraction) -> str:
    return str(Decimal(number.numerator) / number.denominator)
