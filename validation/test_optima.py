"""Default optima of textbook design problems, judged by plain NumPy sampling that shares no code with hpcrel.

None of these problems played a part in choosing the correction's settings.
"""

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr

FAILURES = 4000
SHORTFALL = 0.03
FUNCTIONS = {name: getattr(np, name) for name in ("sqrt", "exp", "cos", "sin", "abs", "pi", "where")}
FUNCTIONS |= {"min": np.minimum, "max": np.maximum}

# Variables are (family, mean, std), and a mean may be a design variable. Design variables are (start, lower, upper).
PROBLEMS = {
    # The second limit state is strongly nonlinear.
    "iowa": {
        "design": {"d1": (5, 0, 10), "d2": (5, 0, 10)},
        "variables": {"x": ("normal", "d1", 0.3), "y": ("normal", "d2", 0.3)},
        "limit_states": {
            "g1": "x**2*y/20 - 1",
            "g2": "1 - (0.9063*x + 0.4226*y - 6)**2 - (0.9063*x + 0.4226*y - 6)**3 "
            "+ 0.6*(0.9063*x + 0.4226*y - 6)**4 - 0.4226*x + 0.9063*y",
            "g3": "80/(x**2 + 8*y + 5) - 1",
        },
        "objective": "-(d1 + d2 - 10)**2/30 - (d1 - d2 + 10)**2/120",
        "target": 3,
    },
    # The three-constraint problem, with Gumbel variables.
    "three-constraint-gumbel": {
        "design": {"d1": (5, 1, 10), "d2": (5, 1, 10)},
        "variables": {"x": ("gumbel", "d1", 0.6), "y": ("gumbel", "d2", 0.6)},
        "limit_states": {
            "g1": "x**2*y/20 - 1",
            "g2": "(x + y - 5)**2/30 + (x - y - 12)**2/120 - 1",
            "g3": "80/(x**2 + 8*y + 5) - 1",
        },
        "objective": "d1 + d2",
        "target": 2,
    },
    "cantilever": {
        "design": {"w": (3, 1, 4), "t": (3, 1, 4)},
        "variables": {
            "X": ("normal", 500, 100),
            "Y": ("normal", 1000, 100),
            "R": ("normal", 40_000, 2000),
            "E": ("normal", 2.9e7, 1.45e6),
        },
        "limit_states": {
            "stress": "R - 600*Y/(w*t**2) - 600*X/(w**2*t)",
            "tip": "2.2535 - 4e6/(E*w*t)*sqrt((Y/t**2)**2 + (X/w**2)**2)",
        },
        "objective": "w*t",
        "target": 3,
    },
    "quadratic": {
        "design": {"d1": (12, 0.1, 15), "d2": (12, 0.1, 15)},
        "variables": {"x": ("lognormal", 5, 1.5), "y": ("lognormal", 3, 0.9)},
        "limit_states": {"g": "d1*d2*y**2/5 - x"},
        "objective": "d1**2 + d2**2",
        "target": 2.32,
    },
    # A portal frame with three plastic mechanisms in one limit state.
    "portal-frame": {
        "design": {"column": (200, 50, 400), "beam": (200, 50, 400)},
        "variables": {
            **dict.fromkeys(("m1", "m2", "m4", "m5"), ("lognormal", "column", 13.5)),
            "m3": ("lognormal", "beam", 13.5),
            "H": ("gumbel", 50, 15),
            "V": ("gumbel", 40, 12),
        },
        "limit_states": {
            "collapse": "min(min(m1 + m2 + m4 + m5 - 5*H, m2 + 2*m3 + m4 - 5*V), m1 + 2*m3 + 2*m4 + m5 - 5*H - 5*V)"
        },
        "objective": "2*column + 1.5*beam",
        "target": 3,
    },
    # A pinned joint under a load of any direction: every point of a circle is a design point.
    "pin": {
        "design": {"area": (5, 0.5, 20)},
        "variables": {"fx": ("normal", 0, 100), "fy": ("normal", 0, 100), "strength": ("lognormal", 100, 8)},
        "limit_states": {"shear": "area*strength - sqrt(fx**2 + fy**2)"},
        "objective": "area",
        "target": 3,
    },
}


def drawn(family, mean, std, generator, count):
    if family == "normal":
        return generator.normal(mean, std, count)
    if family == "gumbel":
        scale = std * 6**0.5 / np.pi
        return generator.gumbel(mean - np.euler_gamma * scale, scale, count)
    log_variance = np.log1p((std / mean) ** 2)
    return generator.lognormal(np.log(mean) - log_variance / 2, log_variance**0.5, count)


def least_index(problem, design):
    generator = np.random.default_rng(0)
    count = int(FAILURES / stats.norm.sf(problem["target"]))
    values = {
        name: drawn(family, design.get(mean, mean), std, generator, count)
        for name, (family, mean, std) in problem["variables"].items()
    }
    shares = [np.mean(eval(g, FUNCTIONS, values | design) < 0) for g in problem["limit_states"].values()]
    return stats.norm.isf(max(shares))


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("name", PROBLEMS)
def test_the_default_optimum_just_meets_its_target(name, seed):
    problem = PROBLEMS[name]
    stated = hr.Problem(
        design={key: hr.DesignVariable(start=a, lower=b, upper=c) for key, (a, b, c) in problem["design"].items()},
        variables={
            key: getattr(hr, family.title())(mean=mean, std=std)
            for key, (family, mean, std) in problem["variables"].items()
        },
        limit_states=problem["limit_states"],
        objective=problem["objective"],
    )
    result = hr.optimize(stated, target_beta=problem["target"], seed=seed)
    assert least_index(problem, result.design) == pytest.approx(problem["target"], abs=SHORTFALL)
