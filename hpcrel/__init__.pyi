# The whole public API. Each name is imported on first use, so that a command pays only for what it needs.
from .api.tasks.confidence import confidence
from .api.tasks.coverage import coverage
from .api.tasks.eri import eri
from .api.tasks.optimize import optimize
from .api.tasks.pareto import pareto
from .api.tasks.redesign import redesign
from .api.tasks.reliability import reliability
from .api.tasks.sensitivity import sensitivity
from .api.tasks.truncation import truncation
from .api.verbs import run_job
from .base.errors import HpcrelError, InputError, ModelError, Stopped, StorageError
from .base.notices import HpcrelWarning, Notice
from .base.version import __version__
from .design.optimize_result import OptimizeResult
from .design.pareto import ParetoResult
from .epistemic.bayesian.method import Bayesian, BayesianEstimate
from .epistemic.belief.method import Belief, BeliefEstimate
from .epistemic.few_samples.confidence import ConfidenceEstimate, ConfidenceResult
from .epistemic.few_samples.eri import EriResult
from .evaluation.solver import Solver
from .evaluation.space import Space
from .model.data.measurements import DataFile
from .model.dependence import Correlation
from .model.design_variable import DesignVariable
from .model.discrete import Discrete, Poisson
from .model.distributions import (
    Beta,
    Exponential,
    Gamma,
    Gumbel,
    Lognormal,
    Normal,
    Triangular,
    Uniform,
    Weibull,
)
from .model.evidence import Evidence
from .model.extreme_values import Frechet, Gev, GumbelMin
from .model.fitting.unknown import Unknown
from .model.laws import Law
from .model.limit_state import LimitState, Objective, System
from .model.own_distribution import Distribution
from .model.problem import Problem
from .model.scipy_laws import Scipy
from .model.uncertain import UncertainLinear, UncertainLognormal, UncertainNormal, UncertainZigzag
from .model.variables import Observed, Parameter
from .model.vectors.field import RandomField
from .reliability.auto import Auto
from .reliability.edr.method import Edr, EdrEstimate
from .reliability.estimate import Estimate
from .reliability.form_sorm.corrected import CorrectedForm
from .reliability.form_sorm.form import Form, FormEstimate
from .reliability.form_sorm.sorm import Sorm, SormEstimate
from .reliability.importance import Importance
from .reliability.importance.method import ImportanceEstimate
from .reliability.influence.record import Influence
from .reliability.method import Method
from .reliability.monte_carlo.method import MonteCarlo, MonteCarloEstimate
from .reliability.result import AnalysisError, Result
from .reliability.splitting import Splitting
from .reliability.splitting.probability import SplittingEstimate
from .studies.coverage.task import CoverageEstimate, CoverageResult
from .studies.redesign.records import RedesignResult
from .studies.sensitivity.records import SensitivityEstimate, SensitivityResult
from .studies.surrogate import Surrogate
from .studies.sweep import SweepResult
from .studies.truncation import TruncationEstimate, TruncationResult

__all__ = [
    "AnalysisError",
    "Auto",
    "Bayesian",
    "BayesianEstimate",
    "Belief",
    "BeliefEstimate",
    "Beta",
    "ConfidenceEstimate",
    "ConfidenceResult",
    "CorrectedForm",
    "Correlation",
    "CoverageEstimate",
    "CoverageResult",
    "DataFile",
    "DesignVariable",
    "Discrete",
    "Distribution",
    "Edr",
    "EdrEstimate",
    "EriResult",
    "Estimate",
    "Evidence",
    "Exponential",
    "Form",
    "FormEstimate",
    "Frechet",
    "Gamma",
    "Gev",
    "Gumbel",
    "GumbelMin",
    "HpcrelError",
    "HpcrelWarning",
    "Importance",
    "ImportanceEstimate",
    "Influence",
    "InputError",
    "Law",
    "LimitState",
    "Lognormal",
    "Method",
    "ModelError",
    "MonteCarlo",
    "MonteCarloEstimate",
    "Normal",
    "Notice",
    "Objective",
    "Observed",
    "OptimizeResult",
    "Parameter",
    "ParetoResult",
    "Poisson",
    "Problem",
    "RandomField",
    "RedesignResult",
    "Result",
    "Scipy",
    "SensitivityEstimate",
    "SensitivityResult",
    "Solver",
    "Sorm",
    "SormEstimate",
    "Space",
    "Splitting",
    "SplittingEstimate",
    "Stopped",
    "StorageError",
    "Surrogate",
    "SweepResult",
    "System",
    "Triangular",
    "TruncationEstimate",
    "TruncationResult",
    "UncertainLinear",
    "UncertainLognormal",
    "UncertainNormal",
    "UncertainZigzag",
    "Uniform",
    "Unknown",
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
    "sensitivity",
    "truncation",
]
