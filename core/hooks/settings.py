"""The settings that select and configure a design's plugins, with their defaults and checks."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from ewcg.caps import check_limit
from ewcg.errors import InputError, unknown
from ewcg.hooks.plugin import Option, Plugin, blame, declared_options, parse_option
from ewcg.hooks.registry import KINDS, STAGES, Registry
from ewcg.solvers.links.radios import LORAWAN_OVERHEAD, RADIOS

SETTINGS: Mapping[str, Option[Any]] = {
    "scheme": Option("auto", "the way of sending"),
    "link": Option("none", "how devices send packets; with none, each sends one whole message"),
    "rounds": Option(1, "how often a source may send for one batch", minimum=1, maximum=16),
    "live": Option(False, "know f at every moment, from sources that are mostly silent"),
    "tolerance": Option("", "how far f may be missed, as 0.5 or 1%, or NAME=0.5 for one output"),
    "packet_bytes": Option(51, "send packets of at most this size", minimum=1, maximum=4096),
    "packet_rows": Option(256, "the most readings in a packet", minimum=1, maximum=65535),
    "deadline": Option("1", "send each change within so many rows, or a duration such as 1h"),
    "heartbeat": Option("168", "with a deadline, the most rows or time between two packets"),
    "copies": Option(1, "with a deadline, the packets that carry each row", minimum=1, maximum=16),
    "radio": Option("none", "the radio, which sets overhead, largest payload and airtime"),
    "overhead": Option(
        LORAWAN_OVERHEAD, "the radio's own bytes in each packet", minimum=0, maximum=4096
    ),
    "weights": Option("probability", "the weight rule"),
    "splitter": Option("waterfill", "how edge weights are split into b replicas"),
    "colorer": Option("auto", "the coloring algorithm"),
    "coder": Option("auto", "what turns colors into bytes"),
    "b": Option(1, "colors per vertex", minimum=1),
    "n": Option(1, "samples per block", minimum=1),
    "power": Option("block", "the graph on blocks", choices=("block", "or")),
    "objective": Option(
        "entropy",
        "what the coloring minimizes",
        choices=("entropy", "colors", "conditional-entropy"),
    ),
    "improve": Option(
        "auto",
        "search on from the colorings, for all sources at once; auto leaves it to the colorer",
        choices=("auto", "on", "off"),
    ),
    "send": Option("tuple", "send all b colors, or one in turn", choices=("tuple", "slot")),
    "max_error": Option(0.0, "the probability of a wrong f to allow", minimum=0, maximum=1),
    "time_limit": Option(0.0, "seconds for the search", minimum=0),
    "seed": Option(0, "fixes every random choice", minimum=0, maximum=2**63 - 1),
}

# The settings that belong to links, and the link that each chooses. The first that is given counts.
LINK_SETTINGS = {
    "deadline": "deadline",
    "live": "live",
    "packet_bytes": "packets",
    "packet_rows": "packets",
    **dict.fromkeys(("heartbeat", "copies", "radio", "overhead"), "none"),
}
SPANS = ("deadline", "heartbeat")  # Each is a number of rows, or the text of a duration.
# The settings that "stages" stands for in a plugin's `reads`.
STAGE_SETTINGS = (*STAGES[:3], "b", "n", "power", "objective", "improve", "send", "max_error")
_ALWAYS_READ = ("scheme", "link", "tolerance", "time_limit", "seed")
_STAGED = ("weights", "splitter", "colorer", "b", "n")  # Naming one of these chooses the scheme:
STAGED_SCHEME = "coloring"

# The options that `run` and `compare` take in addition to the pipeline's settings.
SAMPLES = Option(100_000, "how many samples to draw from a PMF", minimum=1)
HOLDOUT = Option(0.5, "the last fraction of a sample file to measure on", minimum=0, maximum=1)
LOSS = Option(0.0, "also show what is known when packets are lost so often", minimum=0, maximum=1)
DELAY = Option(0, "also show what is known when packets are late by up to so many rows", minimum=0)
JOBS = Option(1, "how many runs at a time on this machine", minimum=1)
TIMEOUT = Option(600.0, "kill a run after this long", minimum=0.001)
CACHE_FOLDER = ".ewcg-cache"


@dataclass(frozen=True)
class Pipeline:
    """Checked settings. `options` holds the plugins' own, by keys such as "cover.beam".

    `given` names the settings that the user chose. A setting of `LINK_SETTINGS` is None, or False,
    unless the link reads it.
    """

    scheme: str
    link: str | None
    rounds: int
    live: bool
    tolerance: str
    packet_bytes: int | None
    packet_rows: int | None
    deadline: int | str | None
    heartbeat: int | str | None
    copies: int | None
    radio: str | None
    overhead: int | None
    weights: str
    splitter: str
    colorer: str
    coder: str
    b: int
    n: int
    power: str
    objective: str
    improve: str
    send: str
    max_error: float
    time_limit: float | None
    seed: int
    options: Mapping[str, Any] = field(default_factory=dict)
    given: frozenset[str] = field(default=frozenset(), repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if key != "given"}

    def options_of(self, plugin: type[Plugin]) -> dict[str, Any]:
        """Return the value of each of a plugin's options by name: the one given, or its default."""
        return options_of(plugin, self.options)


def make_pipeline(registry: Registry, *layers: Mapping[str, Any]) -> Pipeline:
    """Merge mappings of settings into a checked `Pipeline`, or raise `InputError`.

    A later layer overrides an earlier one, and a value of None changes nothing.
    """
    chosen = {name: option.default for name, option in SETTINGS.items()}
    chosen |= dict.fromkeys(("time_limit", "link")) | _unset(LINK_SETTINGS)
    given: set[str] = set()
    options: dict[str, Any] = {}
    staged = False
    for layer in layers:
        for key, value in layer.items():
            name = key.replace("-", "_")
            if name in SETTINGS:
                if value is not None:
                    chosen[name] = _parsed(name, value)
                    given.discard(name)
                    if _is_a_choice(name, chosen[name], layer):
                        given.add(name)
                    # If a scheme is named too, a stage's default value does not count as a choice.
                    named = chosen[name] != SETTINGS[name].default or layer.get("scheme") is None
                    staged |= named and name in _STAGED
            elif isinstance(value, Mapping):
                options |= _flat(value, "" if key == "options" else f"{key}.")
            elif not (key == "options" and value is None):
                raise unknown("pipeline option", key, [*SETTINGS, "options"])
    if staged and chosen["scheme"] == "auto":
        chosen["scheme"] = STAGED_SCHEME
    for kind in (*STAGES, "scheme"):
        registry.get(kind, chosen[kind])
    chosen |= _link_settings(registry, chosen)
    check_limit("b", chosen["b"], "b")
    check_limit("n", chosen["n"], "n")
    checked = {key: _plugin_option(registry, key, options[key]) for key in sorted(options)}
    return Pipeline(**chosen, options=checked, given=frozenset(given))


def flag_of(name: str) -> str:
    """Return how the command line spells a setting."""
    return f"-{name}" if len(name) == 1 else f"--{name.replace('_', '-')}"


def settings_read(scheme: type[Plugin], link: type[Plugin] | None) -> set[str]:
    """Return the settings that make a difference with this scheme, under this link if any."""
    own = set(getattr(scheme, "reads", ()))
    if link is not None:  # A link makes the bytes itself.
        own = (own - {"coder", "rounds"}).union(getattr(link, "reads", ()))
    return own.union(_ALWAYS_READ, STAGE_SETTINGS if "stages" in own else ())


def create(plugin: type[Plugin], options: Mapping[str, Any]) -> Any:
    """Return an instance of a plugin class with these options. A crash raises `PluginError`."""
    with blame(plugin):
        return plugin(**options)


def options_of(plugin: type[Plugin], options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the value of each of a plugin's options, from keys such as "cover.beam"."""
    declared = declared_options(plugin).items()
    return {key: options.get(f"{plugin.name}.{key}", option.default) for key, option in declared}


def installed(registry: Registry, kind: str, name: str) -> type[Plugin]:
    """Return the plugin class that a codebook names.

    Raise `InputError` if it is not installed.
    """
    if name not in registry.names(kind):
        raise InputError(
            f"the codebook needs the {kind} {name!r}. Install its package, load it with --plugin, "
            "or upgrade ewcg"
        )
    return registry.get(kind, name)


def _parsed(name: str, value: object) -> Any:
    """Return a setting's value, checked."""
    if name in SPANS:
        if isinstance(value, str) and value.strip()[-1:].isalpha():
            return value.strip()
        return parse_option(Option(1, "", minimum=1), value, name)
    if name == "radio" and value not in ("none", *RADIOS):
        raise unknown("radio", str(value), RADIOS)
    if name == "tolerance" and isinstance(value, Mapping):  # As the command line gives them.
        value = ";".join(f"{output}={own}" for output, own in value.items())
    return parse_option(SETTINGS[name], str(value) if name == "tolerance" else value, name)


def _is_a_choice(name: str, value: object, layer: Mapping[str, Any]) -> bool:
    """Say whether a setting's value counts as chosen by the user, for warnings about unused
    settings.

    A default value counts only if it names a particular algorithm or belongs to a link.
    """
    if value != SETTINGS[name].default or (name in LINK_SETTINGS and value is not False):
        return True
    return name in STAGES and value != "auto" and not layer.keys() >= set(STAGE_SETTINGS)


def _unset(names: Iterable[str]) -> dict[str, Any]:
    """Return the values that these settings of links have when no link reads them."""
    return {name: False if SETTINGS[name].default is False else None for name in names}


def _link_settings(registry: Registry, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """Return the link that the settings choose, and the values of the settings of links."""
    implied = [link for name, link in LINK_SETTINGS.items() if chosen[name]]
    own = getattr(registry.get("scheme", chosen["scheme"]), "link", None)
    name = chosen["link"] or own or next(iter(implied), "none")
    reads = () if name == "none" else getattr(registry.get("link", name), "reads", ())
    defaults = {key: _parsed(key, SETTINGS[key].default) for key in LINK_SETTINGS}
    if radio := RADIOS.get(chosen["radio"]):
        defaults |= {"packet_bytes": radio.payload, "overhead": radio.overhead}
        if "packet_bytes" in reads and (chosen["packet_bytes"] or 0) > radio.payload:
            raise InputError(
                f"the radio {chosen['radio']} carries at most {radio.payload} bytes in a packet, "
                f"but --packet-bytes is {chosen['packet_bytes']}"
            )
    values = {
        key: defaults[key] if chosen[key] is None else chosen[key]
        for key in LINK_SETTINGS
        if key in reads
    }
    if chosen["link"]:  # Otherwise the link is left to refuse a mixture of settings.
        values |= _unset(key for key in LINK_SETTINGS if key not in reads)
        values |= {key: True for key, value in values.items() if value is False and key == name}
    return {**values, "link": None if name == "none" else name}


def _flat(options: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in options.items():
        name = f"{prefix}{key}"
        flat |= _flat(value, f"{name}.") if isinstance(value, Mapping) else {name: value}
    return flat


def _plugin_option(registry: Registry, key: str, value: object) -> Any:
    """Return the checked value of the option `key`, which has the form PLUGIN.OPTION."""
    name, dot, option = key.partition(".")
    if not dot:
        raise InputError(f"a plugin's option is written PLUGIN.OPTION, not {key!r}")
    plugins = [registry.get(kind, name) for kind in KINDS if name in registry.names(kind)]
    if not plugins:
        raise unknown("plugin", name, sorted({n for kind in KINDS for n in registry.names(kind)}))
    declared = {k: v for plugin in plugins for k, v in declared_options(plugin).items()}
    if option not in declared:
        raise unknown(f"option of {name}:", option, declared)
    return parse_option(declared[option], value, key)
