# The whole public API. Each name is imported on first use, so that a command pays only for what it needs.
from .api.verbs import confidence, coverage, eri, optimize, pareto, redesign, reliability, run_job, truncation
from .base.errors import HpcrelError, InputError, ModelError, Stopped, StorageError
from .base.version import __version__
from .epistemic.bayesian.method import Bayesian
from .epistemic.belief.method import Belief
from .evaluation.solver import Solver
from .model.data.measurements import DataFile
from .model.dependence import Correlation
from .model.distributions import (
    Beta,
    Exponential,
    Gamma,
    Gumbel,
    Lognormal,
    Normal,
    Scipy,
    Triangular,
    Uniform,
    Weibull,
)
from .model.limit_state import LimitState, Objective, System
from .model.problem import Problem
from .model.uncertain import UncertainLinear, UncertainLognormal, UncertainNormal, UncertainZigzag
from .model.variables import DesignVariable, Observed
from .reliability.auto import Auto
from .reliability.edr.method import Edr
from .reliability.estimate import Estimate
from .reliability.form_sorm.form import Form
from .reliability.form_sorm.sorm import Sorm
from .reliability.importance import Importance
from .reliability.monte_carlo.method import MonteCarlo
from .reliability.result import AnalysisError, Result
from .reliability.splitting import Splitting
from .studies.surrogate import Surrogate

__all__ = [
    "AnalysisError",
    "Auto",
    "Bayesian",
    "Belief",
    "Beta",
    "Correlation",
    "DataFile",
    "DesignVariable",
    "Edr",
    "Estimate",
    "Exponential",
    "Form",
    "Gamma",
    "Gumbel",
    "HpcrelError",
    "Importance",
    "InputError",
    "LimitState",
    "Lognormal",
    "ModelError",
    "MonteCarlo",
    "Normal",
    "Objective",
    "Observed",
    "Problem",
    "Result",
    "Scipy",
    "Solver",
    "Sorm",
    "Splitting",
    "Stopped",
    "StorageError",
    "Surrogate",
    "System",
    "Triangular",
    "UncertainLinear",
    "UncertainLognormal",
    "UncertainNormal",
    "UncertainZigzag",
    "Uniform",
    "Weibull",
    "__version__",
    "confidence",
    "coverage",
    "eri",
    "optimize",
    "pareto",
    "redesign",
    "reliability",
    "run_job",
    "truncation",
]
