"""Write pieces of C source. Users' text reaches it only through `literal` or `identifier`."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from string import Template

from ewcg.solvers.arrays import IntArray

_PLAIN = re.compile(rb"[\w .,:;+=<>()\[\]{}|&^~!#'%-]")  # No quote, trigraph or end of comment.
_FETCH = {1: "byte", 2: "word", 4: "dword"}
_ARRAY_BYTES = 32_767  # The largest array that avr-gcc accepts.


def template(file: str, /, **values: object) -> str:
    """Return the text of the template `file`, with each `$name` replaced by `values[name]`."""
    text = resources.files("ewcg.export").joinpath("templates", f"{file}.tmpl").read_text("ascii")
    return Template(text).substitute(values)


def literal(text: str) -> str:
    """Return `text` as a C string literal that is safe both in code and in a comment."""
    each = (bytes([byte]) for byte in text.encode(errors="surrogatepass"))
    return '"' + "".join(b.decode() if _PLAIN.match(b) else f"\\{b[0]:03o}" for b in each) + '"'


def identifier(names: Sequence[str], source: int) -> str:
    """Return a prefix for the C names of the source `names[source]`.

    No other of these sources gets the same prefix, even if case is ignored.
    """
    words = ["_".join(re.findall("[A-Za-z0-9]+", name))[:24].strip("_") for name in names]
    word = words[source]
    if word == names[source] and [w.lower() for w in words].count(word.lower()) == 1:
        return f"ewcg_{word}"
    return f"ewcg{source}_{word}".rstrip("_")


def number(value: int) -> str:
    """Return a whole number as a C constant that keeps its value where `int` has 16 bits."""
    if value == -(2**31):
        return "(-2147483647L - 1)"
    text = f"{value}{'UL' if value >= 2**31 else 'L' * (abs(value) >= 2**15)}"
    return f"({text})" if value < 0 else text


def defines(constants: Mapping[str, int]) -> str:
    """Return a `#define` line for each constant."""
    return "\n".join(f"#define {name} {number(int(value))}" for name, value in constants.items())


def listed(items: Iterable[str], indent: int, after: str = ",") -> str:
    """Return the items, each followed by `after`, in lines that break only between them."""
    text = " ".join((item + after).replace(" ", "\0") for item in items)
    lines = textwrap.wrap(text, 100 - indent, break_long_words=False, break_on_hyphens=False)
    return "\n".join(" " * indent + line.replace("\0", " ") for line in lines)


def table_bytes(values: IntArray) -> int:
    """Return the bytes of flash that these values take as a C array, or 0 if all are equal."""
    return 0 if values.min() == values.max() else values.size * _entry_size(values)


def table(name: str, values: IntArray) -> str:
    """Return C that defines the values in flash, and a macro `name(i)` that reads entry i.

    The values are flattened. If they are all equal, no array is needed. Those that an AVR could
    hold, but not in one array, are split into two.
    """
    size, flat = _entry_size(values), values.ravel().tolist()
    kind = f"{'u' * int(values.min() >= 0)}int{8 * size}_t"
    if not table_bytes(values):
        return f"#define {name}(i) ((void)(i), ({kind}){number(flat[0])})"

    def array(ending: str, entries: Sequence[int], place: str) -> tuple[str, str]:
        called, lines = f"{name.lower()}_{ending}", listed(map(str, entries), 4)
        definition = f"static const {kind} {called}[] IN_FLASH = {{\n{lines}\n}};\n"
        return definition, f"FETCH({called}[{place}], {_FETCH[size]})"

    most = _ARRAY_BYTES // size
    if not most < len(flat) <= 2 * most:
        definition, fetch = array("table", flat, "i")
        return f"{definition}#define {name}(i) (({kind}){fetch})"
    first, fetch_first = array("table", flat[:most], "i")
    rest, fetch_rest = array("rest", flat[most:], f"(i) - {most}")
    choice = f"(i) < {most} ? {fetch_first} \\\n    : {fetch_rest}"
    return f"{first}{rest}#define {name}(i) (({kind})({choice}))"


def _entry_size(values: IntArray) -> int:
    """Return the bytes, 1, 2 or 4, of the smallest C integer type that holds all the values."""
    low, high = int(values.min()), int(values.max())
    return next(s for s in _FETCH if (max(-low - 1, high) * 2 if low < 0 else high) < 256**s)
