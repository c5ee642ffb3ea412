"""Writing a picture to a file."""

from pathlib import Path

from ewcg.atomic import StrPath, write_bytes
from ewcg.errors import InputError
from ewcg.reports.picture import Picture
from ewcg.reports.svg import as_svg


def plot_format(path: StrPath) -> str:
    """Return the format that the name of a picture file asks for."""
    suffix = Path(path).suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"cannot plot to {str(path)!r}: end the name with .png, .svg or .pdf")
    return suffix[1:]


def save_plot(picture: Picture, path: StrPath) -> None:
    form = plot_format(path)
    if form == "svg":
        write_bytes(path, as_svg(picture).encode())
    else:
        from ewcg.reports.render import render

        write_bytes(path, render(picture, form))
