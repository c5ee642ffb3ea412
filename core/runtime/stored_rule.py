"""Convert a split rule to and from the mapping that a codebook stores.

See docs/formats/rules.md.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from ewcg.caps import limit
from ewcg.model.rule import Device
from ewcg.model.sources import Sources
from ewcg.model.split_rule import OutputFormula, PartValue, SplitRule
from ewcg.runtime.stored import (
    pack_kind,
    pack_sources,
    pack_tolerance,
    unpack_kind,
    unpack_sources,
    unpack_tolerance,
)
from ewcg.solvers.codes.stored import require, whole
from ewcg.solvers.rules.program import DeviceProgram, Op


def pack_rule(rule: SplitRule) -> dict[str, Any]:
    """Return the rule as a mapping for the codebook. The members of a group share one program."""
    devices = (*rule.devices, *rule.held)
    distinct = dict.fromkeys(device.program for device in devices if device.program)
    numbers = {program: number for number, program in enumerate(distinct)}
    return {
        "read": pack_sources(rule.sources),
        "sent": pack_sources(rule.sent),
        "programs": [program.to_model() for program in numbers],
        "devices": [
            {
                "name": d.name,
                "reads": d.reads,
                "sends": d.sends,
                "program": d.program and numbers[d.program],
            }
            | ({"group": d.group} if d.group else {})
            for d in devices
        ],
        "parts": [
            {"name": value.name, "sources": axes, "kind": pack_kind(value.kind)}
            | {"tolerance": pack_tolerance(value.tolerance), "margin": value.margin}
            for axes, value in zip(rule.parts, rule.values, strict=True)
        ],
        "groups": [{"name": name, "members": members} for name, members in rule.groups.items()],
        "outputs": [
            {"name": name, "function": own.text, "tolerance": pack_tolerance(own.tolerance)}
            for name, own in rule.results.items()
        ],
    }


def unpack_rule(entry: Mapping[str, Any], parts: Sequence[Sources]) -> SplitRule:
    """Return the rule, with every index checked. `parts` has the sources of each part's scheme."""
    read, sent = unpack_sources(entry["read"]), unpack_sources(entry["sent"])
    programs = [DeviceProgram.from_model(model, limit("span") + 1) for model in entry["programs"]]
    each = [_device(device, read, sent, programs) for device in entry["devices"]]
    for key, sources in (("reads", read), ("sends", sent)):
        axes = sorted(k for device in each for k in getattr(device, key))
        require(axes == list(range(len(sources.names))), "devices")
    held = tuple(device for device in each if device.reads[0] in read.side_axes)
    devices = tuple(device for device in each if device.reads[0] not in read.side_axes)
    require(sorted(k for device in held for k in device.sends) == list(sent.side_axes), "side")
    require(tuple(k for device in held for k in device.reads) == read.side_axes, "side")
    require(all(d.sends for d in devices) and len({d.name for d in each}) == len(each), "devices")
    sources_of, values = [], []
    for part, own in zip(entry["parts"], parts, strict=True):
        sources_of.append(tuple(whole(k, 0, len(sent.names) - 1, "part") for k in part["sources"]))
        require(tuple(sent.sizes[k] for k in sources_of[-1]) == own.sizes, "part")
        require(
            [k in sent.side_axes for k in sources_of[-1]] == [n in own.side for n in own.names],
            "part",
        )
        kind, tolerance = unpack_kind(part["kind"]), unpack_tolerance(part["tolerance"])
        values.append(PartValue(str(part["name"]), kind, tolerance, abs(float(part["margin"]))))
    groups = {str(group["name"]): tuple(group["members"]) for group in entry["groups"]}
    names = {*(value.name for value in values), *sent.side}
    require(all(members and set(members) <= names for members in groups.values()), "groups")
    results = {
        str(own["name"]): OutputFormula(str(own["function"]), unpack_tolerance(own["tolerance"]))
        for own in entry["outputs"]
    }
    rule = SplitRule(
        read, sent, devices, held, tuple(sources_of), tuple(results), tuple(values), groups, results
    )
    require(rule.roots, "outputs")
    return rule


def _device(
    entry: Mapping[str, Any], read: Sources, sent: Sources, programs: Sequence[DeviceProgram]
) -> Device:
    """Return a device from its stored entry, with every index checked."""
    reads = tuple(whole(k, 0, len(read.names) - 1, "device") for k in entry["reads"])
    sends = tuple(whole(k, 0, len(sent.names) - 1, "device") for k in entry["sends"])
    sizes, program = [sent.sizes[k] for k in sends], None
    if entry["program"] is None:
        require(sizes == [read.sizes[k] for k in reads], "device")
    else:
        program = programs[whole(entry["program"], 0, len(programs) - 1, "program")]
        require(all(0 <= s.a < len(reads) for s in program.steps if s.op is Op.READ), "program")
        ranges = [program.ranges[register] for register in program.results]
        require(
            all(low >= 0 and high < n for (low, high), n in zip(ranges, sizes, strict=True)),
            "program",
        )
    require(reads and type(entry["name"]) is str, "device")
    return Device(entry["name"], reads, sends, program, str(entry.get("group", "")))
