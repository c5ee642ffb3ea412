"""The command `compare`, which runs every combination of some settings and ranks the results."""

import argparse
import itertools

import ewcg
from ewcg.cli import arguments
from ewcg.cli.arguments import Commands, add_command, check_output
from ewcg.hooks.settings import CACHE_FOLDER, JOBS, TIMEOUT
from ewcg.reports.display import plot_format


def add_commands(commands: Commands) -> None:
    """Add the subcommand compare to the parser."""
    parser = add_command(commands, "compare", "run a grid of pipelines and rank them", _compare)
    parser.epilog = (
        "Each pipeline option, --set, --samples and --holdout take a comma list. `all` stands for "
        "every plugin of a kind: ewcg compare problem.toml --colorer all -b 1,2 --out results"
    )
    add = parser.add_argument
    add("problems", metavar="PROBLEM", nargs="+", help="problem files, or a sweep file")
    add("-o", "--out", metavar="DIR", help="write the results and report.html here")
    add("--plot", metavar="FILE", help="draw cost against --deadline to a .png, .svg or .pdf file")
    arguments.add_rows(parser)
    arguments.add_settings(parser)
    group = parser.add_argument_group("running")
    add = group.add_argument
    add("--jobs", metavar="N", default=JOBS.default, help=f"{JOBS.help} (default: {JOBS.default})")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add(
        "--timeout",
        metavar="SECONDS",
        help=f"{TIMEOUT.help} (default: {TIMEOUT.default:g}, or derived from --time-limit)",
    )
    add("--cache", metavar="DIR", help=f"where to keep finished runs (default: {CACHE_FOLDER})")
    add("--no-cache", action="store_true", help="neither read nor write the cache")


def _compare(args: argparse.Namespace) -> "ewcg.Comparison":
    """Run `ewcg compare`, write the files that were asked for, and return the comparison."""
    from ewcg.bench.comparison import FILES, make_folder, plot_deadlines

    settings = arguments.settings(args)
    if args.side:
        # Each --side adds a source, and commas separate alternatives. An empty one means no source.
        choices = itertools.product(*(flag.split(",") for flag in args.side))
        settings["side"] = [[name.strip() for name in names if name.strip()] for names in choices]
    if args.out is not None:
        folder = make_folder(args.out)
        for name in FILES:
            check_output(str(folder / name), *args.problems)
    if args.plot is not None:
        plot_format(args.plot)
        check_output(args.plot, *args.problems)
    comparison = ewcg.compare(
        args.problems,
        jobs=args.jobs,
        scheduler=args.scheduler,
        timeout=args.timeout,
        cache=False if args.no_cache else args.cache or True,
        samples=args.samples,
        holdout=args.holdout,
        **settings,
    )
    if args.out is not None:
        comparison.save(args.out)
    if args.plot is not None:
        plot_deadlines(comparison, args.plot)
    return comparison
