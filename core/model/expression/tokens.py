"""Split the text of an expression into tokens."""

import math
import re
import reprlib
from collections.abc import Iterator
from dataclasses import dataclass

from ewcg.errors import InputError

KEYWORDS = frozenset({"and", "or", "not", "if", "else", "in", "is", "True", "False"})

_HINTS = {
    "&&": "write and",
    "||": "write or",
    "!": "write not",
    "=": "write == to compare; arguments have no names",
    "===": "write ==",
    "=<": "write <=",
    "=>": "write >=",
    "<>": "write !=",
    "≠": "write !=",
    "≤": "write <=",
    "≥": "write >=",
    "×": "write *",
    "·": "write *",
    "÷": "write /",
    "–": "write -",
    "²": "write **2",
    "?": "write a if condition else b",
    ".": "there is no attribute access; write a function's name alone, as in sqrt(x)",
    **dict.fromkeys("“”‘’", "use straight quotes"),
    **dict.fromkeys("'\"`", "it is never closed"),
}
_PATTERN = re.compile(
    r"""
      (?P<space>  \s+ | \\\r?\n | \#[^\r\n]* )
    | (?P<number> 0[xXoObB][0-9a-fA-F_]+
                | (?: [0-9][0-9_]* (?:\.[0-9_]*)? | \.[0-9][0-9_]* ) (?:[eE][-+−]?[0-9][0-9_]*)? )
    | (?P<text>   "(?:[^"\\\n]|\\.)*+" | '(?:[^'\\\n]|\\.)*+' )
    | (?P<quoted> `(?:[^`]|``)*+` )
    | (?P<wrong>  && | \|\| | === | =< | => | <> )
    | (?P<symbol> \*\* | // | << | >> | [<>=!]= | [-−+*/%&|^~<>()\[\]{},] )
    """,
    re.VERBOSE,
)
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|.)")
_ESCAPES = {"\\": "\\", "'": "'", '"': '"', "n": "\n", "r": "\r", "t": "\t"}


@dataclass(frozen=True)
class Token:
    """A word or a symbol, written as `source` from character `start` of the expression.

    `kind` is "literal", "name", "quoted" or "end", or else the keyword or symbol itself. `value` is
    that of a literal, or the name.
    """

    kind: str
    source: str
    start: int
    value: bool | int | float | str = ""

    def error(self, advice: str) -> InputError:
        """Return the error for this token, with its place and what to change."""
        if self.kind == "end":
            return InputError(f"the expression ends too soon: {advice}")
        shown = reprlib.repr(self.source)
        return InputError(f"{shown} at character {self.start + 1} of the expression: {advice}")


def tokenize(text: str) -> Iterator[Token]:
    """Yield the tokens of `text`, and then one of kind "end"."""
    start = 0
    while start < len(text):
        if text[start].isidentifier():
            token = _word(text, start)
        elif match := _PATTERN.match(text, start):
            token = _interpret(Token(str(match.lastgroup), match[0], start))
        else:
            token = _interpret(Token("wrong", text[start], start))
        if token.kind != "space":
            yield token
        start += len(token.source)
    yield Token("end", "", start)


def _word(text: str, start: int) -> Token:
    """Return the token of the name, keyword or boolean that begins at `start`."""
    stop = start + 1
    while stop < len(text) and f"_{text[stop]}".isidentifier():
        stop += 1
    word = text[start:stop]
    if word in ("True", "False"):
        return Token("literal", word, start, word == "True")
    return Token(word if word in KEYWORDS else "name", word, start, word)


def _interpret(raw: Token) -> Token:
    """Return the final token for a match of the pattern, or raise `InputError` for a wrong one."""
    match raw.kind:
        case "number":
            return Token("literal", raw.source, raw.start, _number(raw))
        case "text":
            text = _ESCAPE.sub(lambda escape: _unescape(raw, escape[1]), raw.source[1:-1])
            return Token("literal", raw.source, raw.start, text)
        case "quoted":
            return Token("quoted", raw.source, raw.start, raw.source[1:-1].replace("``", "`"))
        case "symbol":
            return Token(raw.source.replace("−", "-"), raw.source, raw.start)
        case "wrong":
            raise raw.error(_HINTS.get(raw.source, "this character has no meaning here"))
    return raw


def _number(token: Token) -> int | float:
    """Return a number token's value, or raise `InputError` if it is malformed or too large."""
    source = token.source.replace("−", "-").lower()
    try:
        is_float = "x" not in source and ("." in source or "e" in source)
        number = float(source) if is_float else int(source, 0)
    except ValueError:
        raise token.error("write a number such as 12, 0.5 or 1e-3, with no leading 0") from None
    if isinstance(number, int) and number >= 2**63:
        raise token.error("whole numbers must fit in 64 bits; write it as a float, such as 1e20")
    if not math.isfinite(number):
        raise token.error("this overflows the range of floats")
    return number


def _unescape(token: Token, escape: str) -> str:
    """Return the character that an escape in a text stands for, or raise `InputError`."""
    if escape in _ESCAPES:
        return _ESCAPES[escape]
    if len(escape) > 1 and (code := int(escape[1:], 16)) < 0x110000 and code >> 11 != 0x1B:
        return chr(code)  # The second test left out surrogates, which no file can hold.
    raise token.error(f"\\{escape} is no escape; write \\\\ for a backslash")
