"""The default coder `auto`, which chooses among other coders."""

from ewcg import CoderChoice, Option, Plugin, hookimpl


class AutoCoder(CoderChoice):
    """Chooses for each source, at design time, the best coder that needs no second round."""

    name = "auto"
    coders = Option("ans/huffman/context/cover", "the coders to try, separated by /")

    def candidates(self) -> list[str]:
        return [name.strip() for name in self.coders.split("/")]


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [AutoCoder]
