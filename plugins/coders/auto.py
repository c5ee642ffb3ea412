"""The default coder."""

from ewcg import CoderChoice, Option, Plugin, hookimpl


class AutoCoder(CoderChoice):
    """The best coder that needs no second round, chosen for each source at design time."""

    name = "auto"
    coders = Option("ans/huffman/context/cover", "the coders to try, separated by /")

    def candidates(self) -> list[str]:
        return [name.strip() for name in self.coders.split("/")]


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [AutoCoder]
