"""The default scheme."""

from ewcg import Design, Plugin, SchemeChoice, SchemeTask, hookimpl


class AutoScheme(SchemeChoice):
    """The scheme that suits the problem and what the link allows."""

    name = "auto"

    def design(self, task: SchemeTask) -> Design:
        if task.settings["live"]:
            return task.design("live")
        if task.settings["rounds"] > 1:
            return task.design("refine")
        return task.design("coloring")


@hookimpl
def ewcg_plugins() -> list[type[Plugin]]:
    return [AutoScheme]
