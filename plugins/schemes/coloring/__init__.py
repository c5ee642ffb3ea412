"""The scheme `coloring`: each source sends a color of its characteristic graph.

Its modules import each other by relative name, so a copy of this folder works in any package.
"""

from ewcg import Plugin, hookimpl

from .scheme import ColoringScheme


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [ColoringScheme]
