"""Read TOML files, with advice on the syntax errors that editors and word processors cause."""

import re
import tomllib
from typing import Any

from ewcg.atomic import StrPath
from ewcg.errors import InputError
from ewcg.formats.text import read_text

_HINTS = (
    ("[“”‘’„]", "Replace the typographic quotes by straight ones"),
    ("[−–—]", "Write the minus sign as -"),
    ("[\u00a0\u202f\u2009\u3000\u200b\ufeff]", "Replace the invisible or non-breaking space"),
    (r"\\", "Write paths with /, or put them in 'single quotes'"),
    (r"(?<![\w.])\.\d", "Write .5 as 0.5"),
    (r"=\s*-?\d+,\d|\d;", "Write numbers with a decimal point, and part them by commas"),
    (r"^\s*[^\"'=#\[]*([^\x00-\x7f]|\w +\w|[()%/])[^\"'=]*=", 'Put the name in "quotes"'),
    (r"=\s*[A-Za-z]", 'Put text in "quotes"'),
)


def read_toml(path: StrPath) -> dict[str, Any]:
    """Return the content of a TOML file.

    A syntax error raises an `InputError` that quotes the line and, where it can, says what to
    change.
    """
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        message = f"{path} is not valid TOML: {error}"
        if found := re.search(r"at line (\d+)", str(error)):
            line = text.split("\n")[int(found[1]) - 1]
            hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line[:500])), "")
            message += f"\n  {line.strip()[:200]}" + (f"\n{hint}" if hint else "")
        raise InputError(message) from error
