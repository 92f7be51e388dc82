"""Whether the promised 90% is kept in repeated sampling: a Weibull strength from 15 values, and a known Gumbel load.

Each data set is judged by quadrature with the true law. So few data sets fix a coverage only to 0.02 or 0.03, so each
answer is also held to the confidence that a simulation of our own gives it.
"""

import numpy as np
import pytest
from scipy import optimize, special

import hpcrel as hr
from strength_and_load import exact_confidence, exact_pf, rod

SHAPE = 12
SCALE = 104.0


def true_pf(a):
    return exact_pf(a, np.log(SCALE), 1 / SHAPE)[0]


def data_sets(count):
    return (SCALE * np.random.default_rng(1).weibull(SHAPE, (count, 15))).tolist()


def assert_kept(held, confidences):
    print(f"coverage {np.mean(held):.3f} of {len(held)}; confidence {np.mean(confidences):.4f}")
    assert np.mean(held) >= 0.9 - 2 * np.sqrt(0.09 / len(held))
    assert np.mean(confidences) == pytest.approx(0.9, abs=0.003)
    assert np.abs(np.array(confidences) - 0.9).max() < 0.02


def test_the_assured_pf_holds():
    held = []
    confidences = []
    for seed, strengths in enumerate(data_sets(300)):
        assured = hr.confidence(rod(2.2, strengths), realisations=4096, seed=seed)["g"].assured.pf
        held.append(true_pf(2.2) <= assured)
        confidences.append(exact_confidence(2.2, strengths, assured))
    assert_kept(held, confidences)


def test_the_tight_design_holds_from_a_start_that_is_too_small():
    start = optimize.brentq(lambda a: true_pf(a) - special.ndtr(-3), 1, 5) / 1.5
    held = []
    confidences = []
    for seed, strengths in enumerate(data_sets(80)):
        result = hr.optimize(
            rod(start, strengths), target_beta=3, sampling_rule="posterior", realisations=4096, seed=seed
        )
        held.append(true_pf(result.design["a"]) <= special.ndtr(-3))
        confidences.append(exact_confidence(result.design["a"], strengths))
    assert_kept(held, confidences)
