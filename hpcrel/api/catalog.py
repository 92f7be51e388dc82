"""The names of a job file and the classes that they stand for. A class is imported only when it is used."""

import importlib
from collections.abc import Mapping
from typing import Any

from hpcrel.base.errors import InputError, suggest

DISTRIBUTIONS = {
    "normal": "model.distributions.Normal",
    "lognormal": "model.distributions.Lognormal",
    "gumbel": "model.distributions.Gumbel",
    "weibull": "model.distributions.Weibull",
    "gamma": "model.distributions.Gamma",
    "beta": "model.distributions.Beta",
    "exponential": "model.distributions.Exponential",
    "triangular": "model.distributions.Triangular",
    "uniform": "model.distributions.Uniform",
    "uncertain-normal": "model.uncertain.UncertainNormal",
    "uncertain-linear": "model.uncertain.UncertainLinear",
    "uncertain-zigzag": "model.uncertain.UncertainZigzag",
    "uncertain-lognormal": "model.uncertain.UncertainLognormal",
}
METHODS = {
    "auto": "reliability.auto.Auto",
    "form": "reliability.form_sorm.form.Form",
    "sorm": "reliability.form_sorm.sorm.Sorm",
    "monte-carlo": "reliability.monte_carlo.method.MonteCarlo",
    "importance": "reliability.importance.Importance",
    "splitting": "reliability.splitting.Splitting",
    "edr": "reliability.edr.method.Edr",
    "bayesian": "epistemic.bayesian.method.Bayesian",
    "belief": "epistemic.belief.method.Belief",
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
}
SOLVER = "evaluation.solver.Solver"
SURROGATE = "studies.surrogate.Surrogate"


def load(path: str) -> Any:
    module, _, name = path.rpartition(".")
    return getattr(importlib.import_module(f"hpcrel.{module}"), name)


def look_up(table: Mapping[str, str], name: object, key: str) -> Any:
    if not isinstance(name, str) or name not in table:
        raise InputError(f"{name!r} is not known; {suggest(str(name), table)}", key)
    return load(table[name])
