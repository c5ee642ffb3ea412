"""What a user can say about a table that leaves it open."""

from dataclasses import dataclass

from ewcg.errors import InputError
from ewcg.formats.text import check_encoding

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DECIMALS = {".": ".", ",": ",", "point": ".", "comma": ","}


@dataclass(frozen=True)
class TableFormat:
    """Answers for an ambiguous file. Whatever is None is detected.

    `delimiter` is one character, or "comma", "semicolon", "tab" or "space". `decimal` is "." or
    ",", also spelled "point" and "comma". `sheet` is a worksheet's name, or its number from 1.
    """

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if self.encoding is not None:
            check_encoding(self.encoding)
        if self.delimiter is not None:
            delimiter = _DELIMITERS.get(str(self.delimiter), str(self.delimiter))
            if not is_delimiter(delimiter):
                raise InputError(
                    "the delimiter must be one ASCII punctuation mark, or comma, semicolon, tab "
                    f"or space, not {self.delimiter!r}"
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal is not None:
            if str(self.decimal) not in _DECIMALS:
                raise InputError(f"the decimal mark must be point or comma, not {self.decimal!r}")
            object.__setattr__(self, "decimal", _DECIMALS[self.decimal])
        if self.sheet is not None and type(self.sheet) not in (str, int):
            raise InputError(f"the sheet must be a name or a number, not {self.sheet!r}")


def is_delimiter(text: str) -> bool:
    """Tell whether the text can separate fields."""
    return len(text) == 1 and text in "\t !#$%&'*+,/:;<=>?@\\^_`|~"


def option(key: str, value: str) -> str:
    """Return how a message tells the user to set a field of `TableFormat`."""
    return f'--{key} {value} (or {key} = "{value}" under [table] in the problem file)'
