"""The exceptions and the warning that ewcg raises."""

import difflib
from collections.abc import Iterable, Mapping


class Error(Exception):
    """The base of every error that ewcg raises on purpose."""


class InputError(Error, ValueError):
    """The user's input or usage is wrong. The command line exits with status 2."""


class Unsuitable(InputError):
    """The request is valid, but the chosen plugins or the size limits cannot handle it.

    `compare` reports such a run as skipped.
    """


class PluginError(Error):
    """A plugin crashed or returned something invalid. The command line exits with status 2."""


class DecodeError(Error):
    """Messages could not be decoded. The command line exits with status 3."""


class NeedMore(DecodeError):
    """Decoding needs further bits. `request` is what the encoders must see to send them.

    `sources` names those that must answer. `requests` has each one's own part of `request`, which
    is all that needs to travel to it.
    """

    def __init__(
        self,
        message: str,
        request: bytes = b"",
        frames: int = 1,
        requests: Mapping[str, bytes] | None = None,
    ) -> None:
        super().__init__(message)
        self.request = request
        self.frames = frames
        self.requests = dict(requests or {})

    @property
    def sources(self) -> tuple[str, ...]:
        return tuple(self.requests)


class EwcgWarning(UserWarning):
    """A warning from ewcg, about something that does not stop the work."""


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `known`, with the nearest one suggested."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[near[0]]!r}?" if near else ""
    listed = ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
    return InputError(f"unknown {what} {name!r}.{hint} Choose from: {listed or 'nothing'}")


class BadReading(InputError):
    """A reading that cannot be sent. The core turns its `position` into a row of the log."""

    def __init__(self, reason: str, position: int = 0) -> None:
        super().__init__(reason)
        self.position = position
