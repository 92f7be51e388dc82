"""Every way to state a problem, against every task and method.

A feature only lowers to the core, so each row has a twin: the same problem in plain variables and formulas. In each
column the two must agree, or else the feature must be refused before any work, with what would do instead.
To add a feature, add a row. To add a task or a method, add a column. Here a slow column takes only the row that has
many features together, a column by sampling only the one that FORM refuses; `make validate` runs the other cells.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import special, stats

import hpcrel as hr
from hpcrel.api import catalog
from hpcrel.evaluation.evaluator import Evaluator

STANDARD = hr.Normal(mean=0, std=1)
UNIFORM = hr.Uniform(lower=0, upper=1)
LOAD = hr.Gumbel(mean=50, std=10)
TARGET = {"target_beta": 2.5}


@dataclass(frozen=True)
class Row:
    """`stated` and `twin` are keys of a Problem that define the load S of about 100, in g = a*R - S.

    They may use a variable H, which in some columns rests on few measurements. `refused` gives, for a column's name or
    its method, a part of the message.
    """

    stated: Mapping
    twin: Mapping
    refused: Mapping[str, str] = field(default_factory=dict)


def loads(formula, correlations=(), **variables):
    return {"variables": variables, "definitions": {"S": formula}, "correlations": correlations}


NO_EDR = {"edr": 'use method = "form" or "auto"'}
NO_SLOPES = dict.fromkeys(("form", "sorm", "corrected-form", "edr"), 'discrete variable: .*use method = "auto"')
ROWS = {
    "laws of extremes": Row(
        loads(
            "H + F + G",
            H=hr.Gumbel(characteristic=50 + 7.796968 * (3.901939 - np.euler_gamma), fractile=0.98, std=10),
            F=hr.Frechet(shape=8, scale=20, maximum_of=256),
            G=hr.Gev(location=10, scale=2, shape=0.1),
        ),
        loads(
            "H + 40*exp(F/8) + 10 + 20*(exp(0.1*G) - 1)",
            H=LOAD,
            F=hr.Gumbel(location=0, scale=1),
            G=hr.Gumbel(location=0, scale=1),
        ),
    ),
    "scipy by name": Row(
        loads("H + T", H=hr.Scipy.family("gumbel_r")(loc=45.49947, scale=7.796968), T=stats.norm(50, 5)),
        loads("H + T", H=LOAD, T=hr.Normal(mean=50, std=5)),
    ),
    "no spread": Row(
        loads("H + C", H=LOAD, C=hr.Lognormal(mean=50, std=0)),
        loads("H + 50", H=LOAD, C=STANDARD),
    ),
    "discrete": Row(
        loads("H + K", H=LOAD, K=hr.Discrete(values=[40, 80], probabilities=[0.9, 0.1])),
        loads(f"H + where(K > {special.ndtri(0.9)}, 80, 40)", H=LOAD, K=STANDARD),
        NO_SLOPES | {"coverage": 'task "coverage"', "redesign": 'task "redesign"'},
    ),
    "conditional": Row(
        loads("T", H=LOAD, T=hr.Lognormal(log_mean="log(50 + H)", log_std="0.05 + 0.001*H")),
        loads("(50 + H) * exp((0.05 + 0.001*H) * T)", H=LOAD, T=STANDARD),
        NO_EDR,
    ),
    # Clayton's copula with θ = 2 between two uniform variables, beside H.
    "copula": Row(
        loads(
            "H + 40*V + 60*W",
            [{"between": ["V", "W"], "copula": "clayton", "kendall": 0.5}],
            H=LOAD,
            V=UNIFORM,
            W=UNIFORM,
        ),
        loads("H + 40*V + 60 / sqrt(1 + (W**(-2/3) - 1) / V**2)", H=LOAD, V=UNIFORM, W=UNIFORM),
        NO_EDR,
    ),
    "perfect correlation": Row(
        loads(
            "H + A + B",
            [{"between": ["A", "B"], "pearson": 1}],
            H=LOAD,
            A=hr.Normal(mean=30, std=5),
            B=hr.Lognormal(log_mean=3, log_std=0.2),
        ),
        loads("H + 30 + 5*A + exp(3 + 0.2*A)", H=LOAD, A=STANDARD, B=STANDARD),
        NO_EDR,
    ),
    "matrix": Row(
        loads(
            "H + A + B",
            [{"between": ["H", "A", "B"], "matrix": [[1], [0.5, 1], [0, 0.3, 1]]}],
            H=LOAD,
            A=hr.Normal(mean=30, std=5),
            B=hr.Lognormal(mean=20, std=4),
        ),
        loads(
            "H + A + B",
            [{"between": ["H", "A"], "pearson": 0.5}, {"between": ["A", "B"], "pearson": 0.3}],
            H=LOAD,
            A=hr.Normal(mean=30, std=5),
            B=hr.Lognormal(mean=20, std=4),
        ),
    ),
    "vector": Row(
        loads("H + dot([1, 2], X)", H=LOAD, X=hr.Lognormal(mean=np.array([30, 10]), cov=0.2, size=2)),
        loads("H + A + 2*B", H=LOAD, A=hr.Lognormal(mean=30, cov=0.2), B=hr.Lognormal(mean=10, cov=0.2)),
    ),
    # Two points with a correlation of 0.28 have the modes (0.8, 0.8) and (0.6, -0.6).
    "field": Row(
        loads(
            "H + sum(F)",
            H=LOAD,
            F=hr.Lognormal(log_mean=3.2, log_std=0.2, field={"points": [0, -math.log(0.28)], "length": 1}),
        ),
        loads("H + 2*exp(3.2 + 0.16*A)*cosh(0.12*B)", H=LOAD, A=STANDARD, B=STANDARD),
        {"truncation": 'run task = "reliability"'},
    ),
    "together": Row(
        loads(
            "T + 20*V + 30*W + A + B + C",
            [{"between": ["V", "W"], "copula": "clayton", "kendall": 0.5}, {"between": ["A", "B"], "spearman": -1}],
            H=LOAD,
            T=hr.Normal(mean="H", std=3),
            V=UNIFORM,
            W=UNIFORM,
            A=hr.Normal(mean=10, std=5),
            B=hr.Normal(mean=10, std=2),
            C=hr.Weibull(mean=5, cov=0),
        ),
        loads(
            "H + 3*T + 20*V + 30 / sqrt(1 + (W**(-2/3) - 1) / V**2) + 25 + 3*A",
            H=LOAD,
            T=STANDARD,
            V=UNIFORM,
            W=UNIFORM,
            A=STANDARD,
            B=STANDARD,
            C=STANDARD,
        ),
        NO_EDR,
    ),
}


@dataclass(frozen=True)
class Column:
    """`figure` of the result must be the same within the relative `tolerance`. `changes` are those of R and H."""

    task: str
    method: str
    figure: Callable
    keys: Mapping = field(default_factory=dict)
    changes: Mapping = field(default_factory=dict)
    tolerance: float = 2e-3
    problem: Mapping = field(default_factory=dict)


def beta(result):
    return result["g"].beta


def size(result):
    return result.design["a"]


MEASURED = {"H": {"sample_size": 12}}
OBSERVED = {"R": hr.Observed(data=[130, 150, 170, 200, 230])}
UNCHECKED = {"check_evaluations": 0}
DRAWS = {"realisations": 2000} | TARGET
ERROR_MODEL = {"high_fidelity": "tested", "inputs": ["a"], "points": 3, "length_scales": {"a": 0.3}, "std": 5.0}
COLUMNS = {
    "form": Column("reliability", "form", beta),
    "corrected-form": Column("reliability", "corrected-form", beta, tolerance=0.02),
    "sorm": Column("reliability", "sorm", beta, UNCHECKED),
    # Its cuts go through the means of other variables in the twin.
    "edr": Column("reliability", "edr", beta, UNCHECKED, tolerance=0.03),
    "monte-carlo": Column("reliability", "monte-carlo", beta, {"samples": 20_000}),
    "importance": Column("reliability", "importance", beta, {"samples": 5000}, tolerance=0.02),
    "splitting": Column("reliability", "splitting", beta, {"particles": 1000}, tolerance=0.02),
    "auto": Column("reliability", "auto", beta, {"target_cov": 0.03}, tolerance=0.02),
    "ranges": Column("reliability", "form", beta, UNCHECKED, {"R": {"mean": (190, 210)}}),
    "bayesian": Column("reliability", "bayesian", beta, {"inner": "form"}, OBSERVED),
    "surrogate": Column(
        "reliability", "auto", beta, {"surrogate": {"tolerance": 0.05}, "target_cov": 0.03}, tolerance=0.04
    ),
    "truncation": Column(
        "truncation",
        "monte-carlo",
        lambda result: result["g"].untruncated.beta,
        {"samples": 20_000},
        {"H": {"truncate_sigma": 2}},
    ),
    "optimize": Column("optimize", "corrected-form", size, TARGET, tolerance=0.01),
    "optimize, nested": Column("optimize", "form", size, TARGET | UNCHECKED | {"optimiser": "nested"}),
    "optimize by sampling": Column("optimize", "auto", size, TARGET | {"target_cov": 0.03}, tolerance=0.01),
    "optimize, measured": Column("optimize", "form", size, DRAWS | UNCHECKED, MEASURED),
    # The variance is of the first order, about the means of other variables in the twin.
    "pareto": Column(
        "pareto", "form", lambda result: result.front[0].variance, TARGET | UNCHECKED | {"weights": [1]}, tolerance=0.1
    ),
    "eri": Column(
        "eri", "form", lambda result: result["g"].cri, DRAWS | UNCHECKED | {"sampling_rule": "posterior"}, MEASURED
    ),
    "confidence": Column("confidence", "form", lambda result: result["g"].assured.beta, DRAWS, MEASURED),
    "coverage": Column(
        "coverage",
        "form",
        lambda result: result.rules["aleatory"].mean_objective,
        TARGET | {"realisations": 20, "compare": ["aleatory"], "sampling_rule": "tolerance"},
        {"R": {"sample_size": 12}},
    ),
    # Its margins are at the means, which differ in the twin, so the bounds settle the design.
    "redesign": Column(
        "redesign",
        "sorm",
        lambda result: result["g"].pf,
        {"error_model": ERROR_MODEL, "margins": {"initial": 0, "redesign": 0}, "realisations": 50},
        problem={
            "design": {"a": {"lower": 0.9, "upper": 1}},
            "limit_states": {"g": "a*R - S", "tested": "a*R - S + a"},
        },
    ),
    # R is independent of all else, so its share is the same however the others are grouped.
    "sensitivity": Column(
        "sensitivity", "monte-carlo", lambda result: result["g"].sobol["R"].total, {"samples": 20_000}, tolerance=0.02
    ),
    "bayesian by sampling": Column(
        "reliability", "bayesian", beta, {"inner": "monte-carlo", "samples": 5000}, OBSERVED
    ),
    "optimize, measured, by sampling": Column(
        "optimize", "auto", size, DRAWS | {"target_cov": 0.03}, MEASURED, tolerance=0.01
    ),
    "pareto by sampling": Column(
        "pareto",
        "auto",
        lambda result: result.front[0].objective,
        TARGET | {"weights": [1], "target_cov": 0.03},
        tolerance=0.01,
    ),
    "eri by sampling": Column(
        "eri", "auto", lambda result: result["g"].cri, DRAWS | {"target_cov": 0.03}, {"R": {"sample_size": 12}}
    ),
    "confidence by sampling": Column(
        "confidence", "auto", lambda result: result["g"].assured.beta, DRAWS, MEASURED, tolerance=0.01
    ),
}
SLOW = ("surrogate", "optimize, nested", "optimize, measured", "coverage", "redesign")


def problem_of(fields, column):
    variables = {"R": hr.Lognormal(mean=200, std=20)} | fields["variables"]
    for name, change in column.changes.items():
        variables[name] = variables[name].replace(**change) if isinstance(change, Mapping) else change
    usual = {
        "design": {"a": {"start": 0.9, "lower": 0.3, "upper": 3}},
        "limit_states": {"g": "a*R - S"},
        "objective": "a",
    }
    return hr.Problem(**usual | column.problem | fields | {"variables": variables})


def solve(fields, column):
    keys = {"search_starts": 2} if column.method in ("form", "corrected-form", "sorm") else {}
    return getattr(hr, column.task)(problem_of(fields, column), column.method, **keys, **column.keys)


def refusal_of(row_name, column_name):
    refused = ROWS[row_name].refused
    column = COLUMNS[column_name]
    method = column.keys.get("inner", "form") if column.method == "bayesian" else column.method
    return refused.get(column_name) or refused.get(method)


def is_slow(row, column):
    if refusal_of(row, column):
        return False
    if column.endswith("by sampling"):
        return row != "discrete"
    return column in SLOW and row != "together"


def cells(*, slow):
    return [(row, column) for row in ROWS for column in COLUMNS if slow == is_slow(row, column)]


def check_cell(row_name, column_name, monkeypatch):
    row = ROWS[row_name]
    column = COLUMNS[column_name]
    if refusal := refusal_of(row_name, column_name):
        monkeypatch.delattr(Evaluator, "values")  # so that any work would fail in another way
        with pytest.raises(hr.InputError, match=refusal):
            solve(row.stated, column)
        return
    found = column.figure(solve(row.stated, column))
    assert math.isfinite(found)
    assert found == pytest.approx(column.figure(solve(row.twin, column)), rel=column.tolerance)


@pytest.mark.parametrize(("row", "column"), cells(slow=False))
def test_a_feature_gives_what_its_twin_does_or_is_refused(row, column, monkeypatch):
    check_cell(row, column, monkeypatch)


def test_every_task_and_method_has_a_column():
    assert {column.task for column in COLUMNS.values()} == catalog.TASKS.keys()
    # Belief measures take uncertain variables alone, which have none of these features.
    assert {column.method for column in COLUMNS.values()} == catalog.METHODS.keys() - {"belief"}
