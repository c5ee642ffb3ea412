"""The commands that study a problem, such as graph, color, bounds and tradeoff."""

import argparse

import ewcg
from ewcg.cli import arguments
from ewcg.cli.arguments import Commands, add_command, add_plotted, pair

_GRAPH = ("weights", "splitter", "b", "n", "power")
_SEARCH = ("colorer", "time_limit", "seed")


def add_commands(commands: Commands) -> None:
    """Add the subcommands graph, color, check-colorings, bounds, tradeoff and reproduce."""
    parser = add_plotted(commands, "graph", "show a source's weighted graph and its split", _graph)
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file")
    parser.add_argument("--source", metavar="NAME", required=True, help="whose graph")
    arguments.add_settings(parser, _GRAPH)

    parser = add_plotted(commands, "color", "color one graph", _color)
    add = parser.add_argument
    add(
        "subject",
        metavar="PROBLEM|GRAPH",
        help="a problem file, or a graph: edge list, DIMACS, GraphML, GML, DOT, graph6, .mtx, JSON",
    )
    add("--source", metavar="NAME", help="whose graph, for a problem")
    add("--probabilities", metavar="FILE", help="one mass per line in vertex order, for a graph")
    arguments.add_settings(parser, (*_GRAPH, "objective", *_SEARCH))

    parser = add_command(
        commands, "check-colorings", "say whether your colorings decode together", _check_colorings
    )
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file")
    parser.add_argument(
        "colorings",
        metavar="NAME=FILE",
        nargs="+",
        type=pair,
        help="a source and its coloring in JSON: colors by value, or what `color --json` prints",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=pair,
        metavar="NAME=VALUE",
        help="change one of the problem's [parameters]",
    )

    parser = add_command(commands, "bounds", "show the limits of compression", _bounds)
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file")
    arguments.add_solutions(parser, "the sets, weights, channels and certificates")
    arguments.add_settings(parser, ("b", "n", "power", "max_error", *_SEARCH))

    parser = add_plotted(commands, "tradeoff", "show the curve of rate against error", _tradeoff)
    parser.add_argument("problem", metavar="PROBLEM", help="a problem file")
    parser.add_argument(
        "--weights", metavar="NAMES", help="the splits' weight rules (default: all)"
    )
    parser.add_argument("-b", metavar="B,B", help="the splits' b (default: 1,2,3,4)")
    arguments.add_settings(parser, ("splitter", "coder", "n", "power", "objective", *_SEARCH))

    add_command(commands, "reproduce", "show the paper's figures beside ours", _reproduce)


def _graph(args: argparse.Namespace) -> "ewcg.Split":
    return ewcg.graph(args.problem, args.source, **arguments.settings(args))


def _color(args: argparse.Namespace) -> "ewcg.Coloring":
    from ewcg.formats.graph_files import read_masses

    masses = None if args.probabilities is None else read_masses(args.probabilities)
    return ewcg.color(args.subject, args.source, probabilities=masses, **arguments.settings(args))


def _check_colorings(args: argparse.Namespace) -> "ewcg.Decodability":
    """Run `ewcg check-colorings` on the colorings in the given files."""
    from ewcg.pipeline.decodability import read_coloring

    files = {name: read_coloring(path) for name, path in args.colorings}
    if len(files) < len(args.colorings) or len({n for _, n in files.values()}) > 1:
        raise ewcg.InputError("give each source one coloring, and all of them the same n")
    colorings, n = {name: file[0] for name, file in files.items()}, next(iter(files.values()))[1]
    return ewcg.check_colorings(args.problem, colorings, n=n, parameters=dict(args.set))


def _bounds(args: argparse.Namespace) -> "ewcg.Bounds":
    return ewcg.bounds(args.problem, solutions=args.solutions, **arguments.settings(args))


def _tradeoff(args: argparse.Namespace) -> "ewcg.Tradeoff":
    settings = arguments.settings(args)
    lists = {key: settings[key].split(",") for key in ("weights", "b") if key in settings}
    return ewcg.tradeoff(args.problem, **settings | lists)


def _reproduce(args: argparse.Namespace) -> "ewcg.Reproduction":
    return ewcg.reproduce(registry=arguments.registry(args))
