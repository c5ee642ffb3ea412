"""What a run loaded, passed back to its host so that the next forks start with it.

The host only imports modules and loads compiled kernels. It runs no plugin and no solver, so it
has none of their state and none of their threads (HiGHS's would not survive a fork).
"""

import gc
import importlib
import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

from ewcg.analysis.baselines import Baseline, remembered


@dataclass(frozen=True)
class Warmth:
    """Modules, kernels as (module, name, signature), and the general compressors' results."""

    modules: list[str]
    kernels: list[tuple[str, str, Any]]
    baselines: dict[bytes, Baseline]

    @classmethod
    def here(cls) -> "Warmth":
        """Return what this process holds."""
        modules = dict(sys.modules)
        kernels = [
            (module, name, signature)
            for module in modules
            if module.startswith("ewcg.solvers.")
            for name, value in vars(modules[module]).items()
            if isinstance(value, Dispatcher)
            for signature in value.overloads
        ]
        return cls(list(modules), kernels, dict(remembered))

    def since(self, earlier: "Warmth") -> "Warmth":
        modules, kernels = set(earlier.modules), set(earlier.kernels)
        return Warmth(
            [module for module in self.modules if module not in modules],
            [kernel for kernel in self.kernels if kernel not in kernels],
            {key: value for key, value in self.baselines.items() if key not in earlier.baselines},
        )

    def take_on(self) -> None:
        """Load all this here. What fails to load is left to each run."""
        remembered.update(self.baselines)
        for module in self.modules:
            with suppress(Exception):
                importlib.import_module(module)
        for module, name, signature in self.kernels:
            with suppress(Exception):
                getattr(sys.modules[module], name).compile(signature)
        gc.freeze()  # Or a fork's first collection would copy every page.


def warm_up() -> None:
    """Do once what every run would do first."""
    cpu_target.target_context.refresh()
    gc.freeze()
