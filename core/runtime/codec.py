"""A stored codebook at work: its rule, the scheme of each part of the rule, and its link."""

from typing import Any

from ewcg.errors import InputError
from ewcg.formats.codebook import VERSION, Watched, fingerprint, malformed, plain, unpack_tree
from ewcg.hooks.links import Link
from ewcg.hooks.registry import Registry
from ewcg.hooks.schemes import Design
from ewcg.hooks.settings import create, installed, options_of
from ewcg.model.rule import Rule
from ewcg.runtime.linked import BaseLinkSetup
from ewcg.runtime.loaded import LoadedScheme
from ewcg.runtime.migration import implied_link, migrated
from ewcg.runtime.stored import unpack_link, unpack_logs

_FIGURES = ("colors", "nominal_rate", "status", "entropy_rate", "coder")


class Codec:
    """Every codebook is read from its bytes, `data`, so what is measured is what would be stored.

    Without a `link`, each device sends one whole message.
    """

    def __init__(self, data: bytes, registry: Registry, version: int = VERSION) -> None:
        self.data, self.version, self.fingerprint = data, version, fingerprint(data)
        self.link: Link | None = None
        self.link_design = Design({})
        with malformed():
            tree = Watched(migrated(unpack_tree(data, version), version))
            self.settings = settings = dict(plain(tree["settings"]))
            self.form, self.timing = unpack_logs(tree)
            self.timed = self.timing is not None
            self.parts = [LoadedScheme(tree, settings, self.timed, self.fingerprint, registry)]
            self.rule = Rule.plain(self.parts[0].sources)
            if entry := tree["link"] if "link" in tree else implied_link(self.parts[0].scheme):
                name, self.link_design = unpack_link(entry)
                plugin = installed(registry, "link", name)
                link: Link = create(plugin, options_of(plugin, settings.get("options", {})))
                self.link_setup = BaseLinkSetup(self.rule, self.parts, self.timing)
                self.link_setup.replace_classes(self.link_design.classes)
                link.load(self.link_setup, self.link_design.model)
                self.link = link
        if key := next(tree.unread(), None):
            raise UnreadKey(key)

    @property
    def error_probability(self) -> float:
        """A bound on the probability that some output is wrong on a row, under the design's PMF."""
        return min(sum(part.design.error_probability for part in self.parts), 1.0)

    @property
    def notes(self) -> list[str]:
        """What the schemes and the link have to tell the user."""
        designs = [*(part.design for part in self.parts), self.link_design]
        return list(dict.fromkeys(note for design in designs for note in design.notes))

    def linked(self) -> Link:
        """Return the link, or raise `InputError` if the codebook has none."""
        if self.link is None:
            raise InputError("this codebook sends whole messages. Design one with `packet_bytes`")
        return self.link

    def figures(self, device: int) -> dict[str, Any]:
        """Return what the scheme says of a device, with None for what it does not say."""
        design, (axis,) = self.parts[0].design, self.rule.devices[device].sends
        classes = design.classes.get(axis)
        given = {"colors": classes and classes.count, **design.summary.get(axis, {})}
        if self.link:  # The scheme's own coder goes unused.
            given |= {"coder": None, "entropy_rate": None}
        return {key: given.get(key) for key in _FIGURES}


class UnreadKey(InputError):
    def __init__(self, key: str) -> None:
        super().__init__(
            f"the codebook has the key {key!r}, which this version does not know: a newer ewcg, "
            "or a newer plugin, wrote it. Upgrade"
        )
        self.key = key
