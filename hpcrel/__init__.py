"""Reliability analysis and design under epistemic uncertainty. The names in `__all__` are the whole public API."""

import importlib
from typing import Any

from hpcrel.base.version import __version__

# Imported on first use, so that a command pays only for what it needs.
_MODULES = {
    "api.verbs": "confidence coverage eri optimize pareto redesign reliability run_job truncation",
    "base.errors": "HpcrelError InputError ModelError Stopped StorageError",
    "epistemic.bayesian": "Bayesian",
    "epistemic.belief": "Belief",
    "evaluation.solver": "Solver",
    "model.dependence": "Correlation",
    "model.distributions": "Beta Exponential Gamma Gumbel Lognormal Normal Scipy Triangular Uniform Weibull",
    "model.limit_state": "LimitState Objective System",
    "model.measurements": "DataFile",
    "model.problem": "Problem",
    "model.uncertain": "UncertainLinear UncertainLognormal UncertainNormal UncertainZigzag",
    "model.variables": "DesignVariable Observed",
    "reliability.auto": "Auto",
    "reliability.edr": "Edr",
    "reliability.estimate": "Estimate",
    "reliability.form": "Form",
    "reliability.importance": "Importance",
    "reliability.monte_carlo": "MonteCarlo",
    "reliability.result": "AnalysisError Result",
    "reliability.sorm": "Sorm",
    "reliability.splitting": "Splitting",
    "studies.surrogate": "Surrogate",
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names.split()}
__all__ = ["__version__", *sorted(_HOMES)]

# The verb shares its name with a subpackage, and Python binds a subpackage here when it is first imported.
importlib.import_module("hpcrel.reliability")
del globals()["reliability"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hpcrel' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hpcrel.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
