"""The public surface. A line of api.txt may gain optional arguments, and must never be removed."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import ewcg
import ewcg.testing
from ewcg.cli.dispatch import _parser
from ewcg.runtime.ends import Receiver, Sender
from ewcg.solvers.boxes import Tolerance
from ewcg.solvers.formula.classes.findings import Findings

PINNED = Path(__file__).with_name("api.txt")
# Their attributes are set at run time.
HANDED = (ewcg.Setup, ewcg.SchemeTask, ewcg.Received, ewcg.LinkSetup, ewcg.LinkTask)
# Users get these from public calls, and never name them.
# The two ends once had a class for each kind of link, and their lines stay under those names.
RETURNED = {"PacketSender": Sender, "PacketReceiver": Receiver, "LiveSender": Sender}
RETURNED |= {"LiveReceiver": Receiver, "Findings": Findings, "Tolerance": Tolerance}


def signature(function):
    plain = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in plain.parameters.values()]
    return str(plain.replace(parameters=bare, return_annotation=plain.empty))


def python_names(module):
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.isfunction(thing):
            yield path + signature(thing)
        elif inspect.isclass(thing) and thing.__module__.startswith("ewcg"):
            yield from members(path, thing)
        else:
            yield path


def members(path, kind):
    bases = [base.__name__ for base in kind.__mro__[1:] if base.__name__ in ewcg.__all__]
    yield path + "".join(f" is a {base}" for base in bases[:1])
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    own = {field.name for field in fields} | {
        name
        for base in kind.__mro__
        if base.__module__.startswith("ewcg") and base.__name__ not in bases
        for name in (*vars(base), *(inspect.get_annotations(base) if kind in HANDED else ()))
    }
    built = (ewcg.Problem, ewcg.Registry, ewcg.Option, ewcg.Proposal, ewcg.NeedMore)
    if kind in (*built, ewcg.ColoringTask, ewcg.Stream, ewcg.Payload):
        yield path + signature(kind)
    for name in sorted(name for name in own if not name.startswith("_")):
        member = getattr(kind, name, None)
        yield f"{path}.{name}" + (signature(member) if callable(member) else "")


def flags(parser, path):
    yield from (f"{path} {flag}" for flag in sorted(parser._option_string_actions))
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, command in action.choices.items():
                yield from flags(command, f"{path} {name}")


def plugins():
    for plugin in ewcg.Registry().describe():
        if plugin["package"] == "ewcg":
            yield f"{plugin['kind']} {plugin['name']}"
            yield from (
                f"{plugin['name']}.{o['name']} = {o['default']!r}" for o in plugin["options"]
            )


def surface():
    returned = [line for name, kind in RETURNED.items() for line in members(f"({name})", kind)]
    names = [*python_names(ewcg), *python_names(ewcg.testing), *returned]
    return [*names, *flags(_parser(), "ewcg"), *plugins()]


def test_the_public_surface_is_the_pinned_one():
    assert surface() == PINNED.read_text().splitlines()


def test_nothing_else_at_the_top_is_public():
    names = {name for name, thing in vars(ewcg).items() if not inspect.ismodule(thing)}
    assert {name for name in names if not name.startswith("_")} <= set(ewcg.__all__)


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
