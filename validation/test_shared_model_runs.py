"""24 outputs of one solver: the runs, the errors and the intervals of `auto`. Run with -s to see the figures."""

import numpy as np
import pytest

import hpcrel as hr

SEEDS = range(1, 11)
NAMES = [f"x{number}" for number in range(8)]


def frames(scatter, common):
    """As a solver and as formulas. Each stress has a `common` direction, and one of its own with this `scatter`."""
    generator = np.random.default_rng(0)
    directions = scatter * generator.normal(size=(24, 8)) + common * np.array([1, 0.7, 0, 0, 0, 0, 0, 0])
    directions /= np.linalg.norm(directions, axis=1)[:, None]
    betas = generator.permutation(3.3 + np.append([0, 0.1, 0.3], generator.uniform(0.3, 8, 21)))
    bends = 0.004 * (directions[:, 2] > 0)
    stresses = [f"s{number}" for number in range(24)]

    def solver(**x):
        u = np.array([x[name] for name in NAMES])
        return dict(zip(stresses, np.exp(0.12 * (directions @ u - betas)) + bends * u[2] ** 2, strict=True))

    formulas = {}
    for stress, direction, beta, bend in zip(stresses, directions, betas, bends, strict=True):
        along = " + ".join(f"({weight})*{name}" for weight, name in zip(direction, NAMES, strict=True))
        formulas[stress] = f"exp(0.12*({along} - {beta})) + {bend}*x2^2"
    states = {f"g{stress}": f"1 - {stress}" for stress in stresses}
    shared = {
        "variables": {name: hr.Normal(mean=0, std=1) for name in NAMES},
        "limit_states": states,
        "systems": {"all": hr.System(series=list(states))},
    }
    costly = hr.Problem(solvers={"frame": hr.Solver(python=solver, outputs=stresses)}, **shared)
    return costly, hr.Problem(definitions=formulas, **shared)


@pytest.mark.parametrize(("scatter", "common"), [(0.2, 1), (0.4, 1), (1, 0)])
@pytest.mark.filterwarnings("ignore::hpcrel.HpcrelWarning")
def test_a_series_takes_1000_runs_and_its_intervals_cover(scatter, common):
    costly, cheap = frames(scatter, common)
    truth = hr.reliability(cheap, hr.Importance(samples=50_000, learning_evaluations=10_000))
    results = [hr.reliability(costly, seed=seed) for seed in SEEDS]
    errors = [abs(result["all"].pf / truth["all"].pf - 1) for result in results]
    covered = [each[name].ci95[0] <= truth[name].pf <= each[name].ci95[1] for each in results for name in truth]
    print(f"median error {np.median(errors):.1%}, largest {max(errors):.1%}; {np.mean(covered):.1%} cover")
    assert max(result.model_runs for result in results) <= 1000
    assert np.median(errors) < 0.15
    assert np.mean(covered) >= 0.93
