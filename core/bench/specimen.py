"""A problem as a sweep holds it: arrays that can travel, and a hash of them."""

import hashlib
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property

import numpy as np

from ewcg.problem.problem import Problem
from ewcg.problem.statement import Statement


@dataclass(frozen=True, eq=False)
class Specimen:
    """A loaded problem, without its default settings. It needs no file and no callable."""

    name: str
    statement: Statement
    digest: str

    @classmethod
    def of(cls, problem: Problem) -> "Specimen":
        statement = replace(problem._statement)  # Without what it has worked out so far.
        digest = hashlib.sha256()
        for piece in _content(statement):
            digest.update(piece)
        return cls(str(problem.name), statement, digest.hexdigest())

    @cached_property
    def packed(self) -> bytes:
        """The problem, to be sent to a process of ours. It is never written to a file."""
        problem = Problem.__new__(Problem)
        problem.name, problem._pipeline, problem._statement = self.name, {}, self.statement
        return pickle.dumps(problem)


def _content(value: object) -> Iterator[bytes]:
    """Yield all that a value holds, so that no new field of a problem can be left out of a key."""
    if is_dataclass(value):
        value = [getattr(value, field.name) for field in fields(value)]
    elif isinstance(value, Mapping):
        value = list(value.items())
    if isinstance(value, np.ndarray):
        yield ascii((value.dtype.str, value.shape)).encode()
        yield ascii(value.tolist()).encode() if value.dtype == object else value.tobytes()
    elif isinstance(value, list | tuple):
        yield b"[%d" % len(value)
        for item in value:
            yield from _content(item)
    else:
        yield ascii(value).encode() + b","
