"""A problem as a sweep holds it: arrays that can travel, and a hash of them."""

import hashlib
import pickle
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ewcg.model.instance import Instance
from ewcg.problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Specimen:
    """A loaded problem, without its default settings. It needs no file and no callable."""

    name: str
    instance: Instance
    digest: str

    @classmethod
    def of(cls, problem: Problem) -> "Specimen":
        instance = problem._instance
        alphabets = [(a.name, a.values, a.step, a.missing) for a in instance.alphabets]
        arrays = [*instance.columns, instance.probabilities, instance.outcomes]
        arrays += [] if instance.rows is None else [instance.rows]
        if instance.values.dtype != object:
            arrays.append(instance.values)
        texts = instance.values.tolist() if instance.values.dtype == object else None
        layout = [(array.dtype.str, array.shape) for array in arrays]
        digest = hashlib.sha256(ascii((alphabets, texts, layout, instance.observed)).encode())
        for array in arrays:
            digest.update(np.ascontiguousarray(array).data)
        return cls(str(problem.name), instance, digest.hexdigest())

    @cached_property
    def packed(self) -> bytes:
        """The problem, to be sent to a process of ours. It is never written to a file."""
        problem = Problem.__new__(Problem)
        problem.name, problem._pipeline, problem._instance = self.name, {}, self.instance
        return pickle.dumps(problem)
