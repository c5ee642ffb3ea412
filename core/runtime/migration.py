"""Convert the content of codebooks from earlier releases to the layout that is written today."""

import json
from typing import Any

from ewcg.hooks.live import LiveScheme
from ewcg.runtime.loaded import LoadedScheme
from ewcg.runtime.stored import MAX_CHUNK
from ewcg.solvers.codes.stored import require, whole


def migrated(tree: dict[str, Any], version: int) -> dict[str, Any]:
    """Return the tree of a codebook of this format, with its keys where they are expected now."""
    if version == 1:
        return _from_version_1(tree)
    if "packets" in tree and "link" not in tree:
        tree["link"] = _link("packets", tree.pop("packets"), feedback=False)
    return tree


def implied_link(part: LoadedScheme) -> dict[str, Any] | None:
    """Return the link entry for an old live-mode codebook that stores none, and otherwise None."""
    if isinstance(part.scheme, LiveScheme) and "link" not in part.settings:
        return _link(part.scheme.link, {}, feedback=True)
    return None


def _link(name: str, model: Any, feedback: bool) -> dict[str, Any]:
    """Return the mapping in which a codebook stores a link with this name and model."""
    return {
        "name": name,
        "model": model,
        "notes": [],
        "feedback": feedback,
        "needs_function": False,
    }


def _from_version_1(old: dict[str, Any]) -> dict[str, Any]:
    """Convert the content of a format 1 codebook to format 2.

    Unknown keys stay, and are refused later.
    """
    # Each array may be used only once, so that a small file cannot expand to a huge one.
    take = dict(enumerate(old.pop("arrays"))).pop
    for phase in old["phases"]:
        phase["columns"] = [take(number) for number in phase["columns"]]
        phase["outcomes"] = take(phase["outcomes"])
        for channel in phase["channels"]:
            channel["symbols"] = take(channel["symbols"])
            channel["classes"] = None if channel["classes"] is None else take(channel["classes"])
            channel["options"] = json.dumps(channel["options"])
            channel["model"] = {key: take(number) for key, number in channel["model"].items()}
    values, n = old["outcomes"], whole(old.pop("n"), 1, MAX_CHUNK, "n")
    values["values"] = (json.dumps if values["type"] == "list" else take)(values["values"])
    model = {"n": n, "values": old.pop("outcomes"), "phases": old.pop("phases")}
    model["schedule"] = take(old.pop("schedule"))
    names, summary = [source["name"] for source in old["sources"]], old.pop("summary")
    require(len(names) <= 255 and type(old.pop("lossy")) is bool, "header")
    side = [names[whole(k, 0, len(names) - 1, "side")] for k in old["side"]]
    figures = [summary["sources"][name] for name in names if name not in side]
    return {
        **old,
        **{"groups": [], "side": side, "gaps": [], "function": None, "table": {}, "notes": []},
        "tolerance": {"amount": [0, 1], "of_f": False},
        "chunk": MAX_CHUNK // n * n,
        "scheme": "coloring",
        "settings": summary["pipeline"],
        "model": model,
        "partitions": [],
        "classes": [None] * len(figures),
        "summary": figures,
        "feedback": False,
        "validated_error": None,
    }
