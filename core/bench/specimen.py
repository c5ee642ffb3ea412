"""A problem as a sweep holds it: arrays that can travel, and a hash of them."""

import hashlib
import pickle
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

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
        sources, listed = statement.sources, statement.listed
        arrays: list[Any] = [] if statement.readings is None else [statement.readings]
        texts: list[object] = [sources, statement.formula, statement.tolerance]
        if listed is not None:
            arrays += [*listed.columns, listed.probabilities, listed.outcomes]
            arrays += [listed.values] * (listed.values.dtype != object)
            texts += [listed.observed, listed.values.dtype == object and listed.values.tolist()]
        layout = [(array.dtype.str, array.shape) for array in arrays]
        digest = hashlib.sha256(ascii((texts, layout)).encode())
        for array in arrays:
            digest.update(np.ascontiguousarray(array).data)
        return cls(str(problem.name), statement, digest.hexdigest())

    @cached_property
    def packed(self) -> bytes:
        """The problem, to be sent to a process of ours. It is never written to a file."""
        problem = Problem.__new__(Problem)
        problem.name, problem._pipeline, problem._statement = self.name, {}, self.statement
        return pickle.dumps(problem)
