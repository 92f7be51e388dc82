"""The identity of settings: a description that no later version changes, by which stored work is recognised.

It is the description that version 1.0 gave. A key that 1.0 spelled out has its default of then unless it is stated,
and any other key is left out while it has its default. So neither a new key nor a new default changes an identity.
"""

from collections.abc import Mapping
from typing import Any

from hpcrel.base.settings import Settings, describe

_SEARCH = {"tolerance": 1e-6, "max_iterations": 100, "search_starts": 12}
_RULE = {"confidence": 0.9, "sampling_rule": "tolerance", "realisations": 1_000_000}
_OPTIMIZE = _RULE | {"optimiser": "auto", "design_starts": 1}
_COMPARED_RULES = ["aleatory", "ito", "satterthwaite", "posterior", "tolerance"]

# What descriptions of version 1.0 hold for keys that are not stated, by class. This is history: never edit it.
FIRST_DEFAULTS: Mapping[str, Mapping[str, Any]] = {
    "Problem": {
        "constants": {},
        "design": {},
        "correlations": [],
        "definitions": {},
        "solvers": {},
        "systems": {},
        "constraints": {},
        "on_failure": "stop",
    },
    "DesignVariable": {"lower": "-inf", "upper": "inf"},
    "PythonFunction": {"step": 0.001, "vectorized": True, "costly": False},
    "Solver": {"step": 0.05},
    "SolverOutput": {"file": "stdout.txt", "take": "only"},
    "Auto": {"target_cov": 0.01},
    "Form": _SEARCH,
    "Sorm": _SEARCH | {"approximation": "tvedt"},
    "MonteCarlo": {"samples": 1_000_000},
    "Importance": {"samples": 100_000},
    "Splitting": {"min_pf": 1e-20, "shift": "corrected", "population": "separate"},
    "Edr": {"axis_points": 3},
    "Bayesian": {"inner": {"type": "Form", **_SEARCH}, "prior": [1.0, 1.0]},
    "Belief": {"belief_rule": "auto"},
    "Optimize": _OPTIMIZE,
    "Pareto": _OPTIMIZE | {"loss_factor": 1.0, "weights": [], "cost_limits": [], "front_points": 9, "noise_levels": {}},
    "Eri": _RULE,
    "Confidence": _RULE | {"realisations": 100_000, "sampling_rule": "posterior"},
    "Coverage": _RULE | {"realisations": 20_000, "compare": _COMPARED_RULES, "known_means": False},
    "Redesign": {"test_point": {}, "strategy": "mixed", "trade_off": [], "route": "exact", "realisations": 5000},
    "ErrorModel": {"ranges": {}},
    "Surrogate": {
        "kernel": "matern",
        "transform": "none",
        "nugget": 0.0,
        "starts": 4,
        "strategy": "eri",
        "max_runs": 200,
        "batch": 1,
        "tolerance": 0.01,
        "bounds": {},
    },
}


def identity(value: Any) -> Any:
    """`describe(value)`, in the form that is the same in every version."""
    return as_identity(value, describe(value))


def as_identity(value: Any, description: Any) -> Any:
    """Bring a description of `value` into that form. Entries that are not fields of `value` stay as they are."""
    if isinstance(value, Settings) and isinstance(description, dict):
        return _of_settings(value, description)
    if isinstance(value, Mapping) and isinstance(description, dict):
        return {key: as_identity(value.get(key), item) for key, item in description.items()}
    if isinstance(value, list | tuple) and isinstance(description, list) and len(value) == len(description):
        return [as_identity(*pair) for pair in zip(value, description, strict=True)]
    return description


def _of_settings(settings: Settings, description: dict[str, Any]) -> dict[str, Any]:
    first = FIRST_DEFAULTS.get(type(settings).__name__, {})
    fields = type(settings).model_fields
    lasting = {}
    for key, item in description.items():
        if key not in fields:
            lasting[key] = item
        elif key in first or not _is_default(settings, key):
            lasting[key] = as_identity(getattr(settings, key), item)
    return lasting | {key: default for key, default in first.items() if key not in settings.model_fields_set}


def _is_default(settings: Settings, key: str) -> bool:
    field = type(settings).model_fields[key]
    if field.is_required():
        return False
    return bool(describe(getattr(settings, key)) == describe(field.get_default(call_default_factory=True)))
