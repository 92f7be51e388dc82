"""Problems whose Sobol' indices have closed forms. Each comes with (first, total) by variable."""

import math

import hpcrel as hr

ISHIGAMI = "sin(x1) + 7*sin(x2)^2 + 0.1*x3^4*sin(x1)"
G_WEIGHTS = (0, 1, 4.5, 9, 99, 99, 99, 99)


def ishigami():
    first = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2
    second = 7**2 / 8
    joint = 0.1**2 * math.pi**8 * (1 / 18 - 1 / 50)
    parts = {"x1": (first, first + joint), "x2": (second, second), "x3": (0, joint)}
    variables = dict.fromkeys(parts, hr.Uniform(lower=-math.pi, upper=math.pi))
    return hr.Problem(variables=variables, limit_states={"g": ISHIGAMI}), _shares(parts, first + second + joint)


def sobol_g():
    weights = {f"x{number}": weight for number, weight in enumerate(G_WEIGHTS, start=1)}
    alone = {name: 1 / (3 * (1 + weight) ** 2) for name, weight in weights.items()}
    square = math.prod(1 + part for part in alone.values())
    parts = {name: (part, part * square / (1 + part)) for name, part in alone.items()}
    g = " * ".join(f"(abs(4*{name} - 2) + {weight}) / {1 + weight}" for name, weight in weights.items())
    variables = dict.fromkeys(parts, hr.Uniform(lower=0, upper=1))
    return hr.Problem(variables=variables, limit_states={"g": g}), _shares(parts, square - 1)


def product():
    """a b - c, with spreads of 1 and means of 2, 1 and 0."""
    variables = {name: hr.Normal(mean=mean, std=1) for name, mean in zip("abc", (2, 1, 0), strict=True)}
    parts = {"a": (1, 2), "b": (4, 5), "c": (1, 1)}
    return hr.Problem(variables=variables, limit_states={"g": "a*b - c"}), _shares(parts, 7)


def _shares(parts, variance):
    return {name: (first / variance, total / variance) for name, (first, total) in parts.items()}


def misses(estimate, exact):
    """For each index, whether its interval leaves out the exact value."""
    return [
        not low <= value <= high
        for name, indices in estimate.sobol.items()
        for value, (low, high) in zip(exact[name], (indices.first_ci95, indices.total_ci95), strict=True)
    ]
