"""Turning users' names and values into text that is safe and short enough to show."""

from collections.abc import Hashable


def label_text(label: Hashable) -> str:
    """Return a vertex's label as text. A block of samples reads "(1, 2)"."""
    if isinstance(label, bool):
        return str(label).lower()
    return "(missing)" if label is None else str(label)


def printable(text: str) -> str:
    """Return the text with control characters escaped, so that a terminal does not obey them."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shortened(label: Hashable, most: int = 16) -> str:
    """Return a label in at most `most` characters.

    The middle is cut out, because similar names usually differ at their ends.
    """
    text, keep = printable(label_text(label)), (most - 1) // 2
    return text if len(text) <= most else f"{text[:keep]}…{text[-keep:]}"
