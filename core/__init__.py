"""Distributed functional compression. The names in `__all__` are the whole public API."""

import importlib as _importlib

# Each name is imported on first use, so that a command starts fast and can handle Ctrl-C at once.
_LAZY = {
    "Bounds": "analysis.bounds",
    "bounds": "analysis.bounds",
    "Reproduction": "analysis.reproduce",
    "reproduce": "analysis.reproduce",
    "Result": "analysis.result",
    "run": "analysis.run",
    "Tradeoff": "analysis.tradeoff",
    "tradeoff": "analysis.tradeoff",
    "Comparison": "bench.comparison",
    "compare": "bench.sweep",
    "check_limit": "caps",
    "limits": "caps",
    "Codebook": "codebook",
    "design": "codebook",
    "BadReading": "errors",
    "DecodeError": "errors",
    "Error": "errors",
    "EwcgWarning": "errors",
    "InputError": "errors",
    "NeedMore": "errors",
    "PluginError": "errors",
    "Unsuitable": "errors",
    "Coder": "hooks.coders",
    "CoderChoice": "hooks.coders",
    "CoverCoder": "hooks.coders",
    "JointCoder": "hooks.coders",
    "Model": "hooks.coders",
    "Payload": "hooks.coders",
    "Stream": "hooks.coders",
    "CSource": "hooks.firmware",
    "FittedCoder": "hooks.fitted",
    "SymbolCode": "hooks.fitted",
    "Colorer": "hooks.graphs",
    "ColoringTask": "hooks.graphs",
    "Proposal": "hooks.graphs",
    "Splitter": "hooks.graphs",
    "WeightRule": "hooks.graphs",
    "Link": "hooks.links",
    "LinkSetup": "hooks.links",
    "LinkTask": "hooks.links",
    "LiveScheme": "hooks.live",
    "Option": "hooks.plugin",
    "Plugin": "hooks.plugin",
    "blame": "hooks.plugin",
    "hookimpl": "hooks.plugin",
    "Registry": "hooks.registry",
    "Design": "hooks.schemes",
    "Part": "hooks.schemes",
    "Received": "hooks.schemes",
    "Scheme": "hooks.schemes",
    "SchemeChoice": "hooks.schemes",
    "SchemeTask": "hooks.schemes",
    "Setup": "hooks.schemes",
    "Transport": "hooks.transports",
    "TransportEvent": "hooks.transports",
    "TransportSetup": "hooks.transports",
    "SyndromeCode": "hooks.syndrome",
    "Function": "model.function",
    "Graph": "model.graph",
    "Listing": "model.instance",
    "Coloring": "pipeline.coloring",
    "Split": "pipeline.coloring",
    "Decodability": "pipeline.decodability",
    "check_colorings": "pipeline.decodability",
    "color": "pipeline.graphs",
    "graph": "pipeline.graphs",
    "Problem": "problem.problem",
    "Classes": "solvers.boxes",
    "Enclosure": "solvers.boxes",
    "Projection": "solvers.coloring.projection",
    "Contradiction": "solvers.links.ends",
    "LinkReceiver": "solvers.links.ends",
    "LinkSender": "solvers.links.ends",
}

TYPE_CHECKING = False  # Importing `typing` would take longer than all the rest.
if TYPE_CHECKING:
    from ewcg.analysis.bounds import Bounds, bounds
    from ewcg.analysis.reproduce import Reproduction, reproduce
    from ewcg.analysis.result import Result
    from ewcg.analysis.run import run
    from ewcg.analysis.tradeoff import Tradeoff, tradeoff
    from ewcg.bench.comparison import Comparison
    from ewcg.bench.sweep import compare
    from ewcg.caps import check_limit, limits
    from ewcg.codebook import Codebook, design
    from ewcg.errors import (
        BadReading,
        DecodeError,
        Error,
        EwcgWarning,
        InputError,
        NeedMore,
        PluginError,
        Unsuitable,
    )
    from ewcg.hooks.coders import Coder, CoderChoice, CoverCoder, JointCoder, Model, Payload, Stream
    from ewcg.hooks.firmware import CSource
    from ewcg.hooks.fitted import FittedCoder, SymbolCode
    from ewcg.hooks.graphs import Colorer, ColoringTask, Proposal, Splitter, WeightRule
    from ewcg.hooks.links import Link, LinkSetup, LinkTask
    from ewcg.hooks.live import LiveScheme
    from ewcg.hooks.plugin import Option, Plugin, blame, hookimpl
    from ewcg.hooks.registry import Registry
    from ewcg.hooks.schemes import Design, Part, Received, Scheme, SchemeChoice, SchemeTask, Setup
    from ewcg.hooks.syndrome import SyndromeCode
    from ewcg.hooks.transports import Transport, TransportEvent, TransportSetup
    from ewcg.model.function import Function
    from ewcg.model.graph import Graph
    from ewcg.model.instance import Listing
    from ewcg.pipeline.coloring import Coloring, Split
    from ewcg.pipeline.decodability import Decodability, check_colorings
    from ewcg.pipeline.graphs import color, graph
    from ewcg.problem.problem import Problem
    from ewcg.solvers.boxes import Classes, Enclosure
    from ewcg.solvers.coloring.projection import Projection
    from ewcg.solvers.links.ends import Contradiction, LinkReceiver, LinkSender
else:

    def __getattr__(name: str) -> object:
        if name not in _LAZY:
            raise AttributeError(f"module 'ewcg' has no attribute {name!r}")
        return getattr(_importlib.import_module(f"ewcg.{_LAZY[name]}"), name)

    def __dir__() -> list[str]:
        return __all__

    del TYPE_CHECKING


__all__ = [
    "BadReading",
    "Bounds",
    "CSource",
    "Classes",
    "Codebook",
    "Coder",
    "CoderChoice",
    "Colorer",
    "Coloring",
    "ColoringTask",
    "Comparison",
    "Contradiction",
    "CoverCoder",
    "Decodability",
    "DecodeError",
    "Design",
    "Enclosure",
    "Error",
    "EwcgWarning",
    "FittedCoder",
    "Function",
    "Graph",
    "InputError",
    "JointCoder",
    "Link",
    "LinkReceiver",
    "LinkSender",
    "LinkSetup",
    "LinkTask",
    "Listing",
    "LiveScheme",
    "Model",
    "NeedMore",
    "Option",
    "Part",
    "Payload",
    "Plugin",
    "PluginError",
    "Problem",
    "Projection",
    "Proposal",
    "Received",
    "Registry",
    "Reproduction",
    "Result",
    "Scheme",
    "SchemeChoice",
    "SchemeTask",
    "Setup",
    "Split",
    "Splitter",
    "Stream",
    "SymbolCode",
    "SyndromeCode",
    "Tradeoff",
    "Transport",
    "TransportEvent",
    "TransportSetup",
    "Unsuitable",
    "WeightRule",
    "blame",
    "bounds",
    "check_colorings",
    "check_limit",
    "color",
    "compare",
    "design",
    "graph",
    "hookimpl",
    "limits",
    "reproduce",
    "run",
    "tradeoff",
]
