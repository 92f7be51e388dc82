"""The identity of a job, by which one version of hpcrel recognises the folders of another."""

from collections.abc import Mapping
from typing import Any

from hpcrel.base.identity import FIRST_DEFAULTS, as_identity
from hpcrel.studies.job import Job
from hpcrel.studies.sweep import Sweep

# The method that version 1.0 took for a task if none was stated. This is history: never edit it.
FIRST_METHODS = {
    "reliability": "Auto",
    "truncation": "MonteCarlo",
    "optimize": "Form",
    "eri": "Form",
    "confidence": "Form",
    "coverage": "Form",
    "pareto": "Form",
    "redesign": "Sorm",
}


def job_identity(whole: Job | Sweep, description: dict[str, Any]) -> dict[str, Any]:
    """`description` is that of `whole`."""
    job = whole.first if isinstance(whole, Sweep) else whole
    identity: dict[str, Any] = as_identity(job.problem.stated, description)
    identity["analysis"] = as_identity(job.task, description["analysis"])
    if job.surrogate:
        identity["surrogate"] = as_identity(job.surrogate, description["surrogate"])
    if job.keys_without_method is not None:
        first = FIRST_METHODS.get(job.task.name, "default")
        stated = _stated(identity["analysis"]["method"], job.keys_without_method)
        # Last, as the present method may have its default where the first one had another, or none.
        for key in FIRST_DEFAULTS.get(first, {}):
            stated |= _stated(description["analysis"], job.keys_without_method & {key})
        identity["analysis"]["method"] = {"type": first, **FIRST_DEFAULTS.get(first, {}), **stated}
    return identity


def _stated(description: Mapping[str, Any], keys: frozenset[str]) -> dict[str, Any]:
    """The values of these keys of [analysis], in a description or in the methods that it wraps."""
    found = {key: value for key, value in description.items() if key in keys}
    for wrapped in ("method", "inner"):
        if isinstance(description.get(wrapped), Mapping):
            found |= _stated(description[wrapped], keys)
    return found
