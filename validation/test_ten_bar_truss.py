"""The ten-bar truss with 40 sections, judged by a stiffness analysis that shares nothing with the job's formulas."""

import tomllib

import numpy as np
import pytest
from scipy import stats

import hpcrel as hr
from support import JOBS

JOB = JOBS / "ten-bar-truss.toml"
NODES = 360.0 * np.array([(2, 1), (2, 0), (1, 1), (1, 0), (0, 1), (0, 0)])
BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
LENGTHS = np.array([np.linalg.norm(NODES[end] - NODES[start]) for start, end in BARS])
# Of sampling in the optimiser's check and here, in beta.
NOISE = 0.02


def least_index(areas, samples):
    strains = np.zeros((10, 12))
    for row, (start, end) in enumerate(BARS):
        strains[row, 2 * end : 2 * end + 2] = (NODES[end] - NODES[start]) / LENGTHS[row] ** 2
        strains[row, 2 * start : 2 * start + 2] = -strains[row, 2 * end : 2 * end + 2]
    strains = strains[:, :8]
    # For a unit modulus, under a unit load downwards at the inner and at the outer lower node.
    moves = -np.linalg.inv(strains.T @ np.diag(areas * LENGTHS) @ strains)[:, [7, 3]]
    loads, modulus, strength = samples[:2], samples[2], samples[3]
    overstressed = np.abs(strains @ moves @ loads).max(axis=0) > strength
    sagging = -moves[3] @ loads / modulus > 2
    return stats.norm.isf(max(overstressed.mean(), sagging.mean()))


def test_the_design_is_safe_and_no_bar_can_be_a_size_smaller():
    result = hr.run_job(JOB)
    sizes = tomllib.loads(JOB.read_text())["design"]["area"]["values"]
    areas = np.array(list(result.design.values()))
    spread = np.log1p(0.05**2) ** 0.5
    normal = np.random.default_rng(0).standard_normal((4, 3_000_000))
    samples = np.array([[100], [100], [1e4], [25]]) * np.exp(spread * normal - spread**2 / 2)

    assert set(areas) <= set(sizes)
    assert result.objective == pytest.approx(0.1 * LENGTHS @ areas)
    assert result.gap < 0.005
    assert least_index(areas, samples) > 3 - NOISE
    for bar, area in enumerate(areas):
        if place := sizes.index(area):
            assert least_index(np.where(np.arange(10) == bar, sizes[place - 1], areas), samples) < 3 + NOISE
