"""The names of a job file and the classes that they stand for. A class is imported only when it is used."""

from collections.abc import Mapping
from typing import Any

from hpcrel.base.errors import InputError, located, suggest
from hpcrel.model.catalog import DISTRIBUTIONS, distribution_class, load
from hpcrel.model.plug_ins import is_reference, load_class

__all__ = ["DISTRIBUTIONS", "METHODS", "TASKS", "distribution_class", "load", "look_up", "method_class"]

METHODS = {
    "auto": "reliability.auto.Auto",
    "form": "reliability.form_sorm.form.Form",
    "corrected-form": "reliability.form_sorm.corrected.CorrectedForm",
    "sorm": "reliability.form_sorm.sorm.Sorm",
    "monte-carlo": "reliability.monte_carlo.method.MonteCarlo",
    "importance": "reliability.importance.Importance",
    "splitting": "reliability.splitting.Splitting",
    "edr": "reliability.edr.method.Edr",
    "bayesian": "epistemic.bayesian.method.Bayesian",
    "belief": "epistemic.belief.method.Belief",
}
# Other names that the field has for the same methods.
METHOD_ALIASES = {
    "subset": "splitting",
    "subset-simulation": "splitting",
    "sus": "splitting",
    "particle-splitting": "splitting",
    "mc": "monte-carlo",
    "mcs": "monte-carlo",
    "montecarlo": "monte-carlo",
    "crude-monte-carlo": "monte-carlo",
    "is": "importance",
    "importance-sampling": "importance",
    "first-order": "form",
    "second-order": "sorm",
    "eigenvector-dimension-reduction": "edr",
}
TASKS = {
    "reliability": "studies.reliability.Reliability",
    "truncation": "studies.truncation.Truncation",
    "optimize": "design.optimize.Optimize",
    "eri": "epistemic.few_samples.eri.Eri",
    "confidence": "epistemic.few_samples.confidence.Confidence",
    "coverage": "studies.coverage.task.Coverage",
    "pareto": "design.pareto.Pareto",
    "redesign": "studies.redesign.Redesign",
    "sensitivity": "studies.sensitivity.task.Sensitivity",
}
SOLVER = "evaluation.solver.Solver"
SURROGATE = "studies.surrogate.Surrogate"


def look_up(table: Mapping[str, str], name: object, key: str) -> Any:
    if not isinstance(name, str) or name not in table:
        raise InputError(f"{name!r} is not known; {suggest(str(name), table)}", key)
    return load(table[name])


def method_class(name: object, key: str) -> Any:
    """By its name, by an alias, or as "file.py:Class"."""
    if not isinstance(name, str):
        return look_up(METHODS, name, key)
    if is_reference(name):
        with located(key):
            return load_class(name, load("reliability.method.Method"))
    plain = "-".join(name.lower().replace("_", " ").split())
    plain = METHOD_ALIASES.get(plain, plain)
    return look_up(METHODS, plain if plain in METHODS else name, key)
