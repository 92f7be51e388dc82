"""`on_failure = "collapse"`: a run that gives no value is a failure of the structure."""

import math

import numpy as np
import pytest
from scipy import special

import hpcrel as hr
from hpcrel.surrogate.edge import fit_edge
from support import bundled, standard, untrusted
from surrogate_problems import frame_collapse_pf

BOTH = 1 - special.ndtr(2.5) * special.ndtr(3)


def margin(a, b):
    if a > 2.5:
        raise RuntimeError("no equilibrium")
    return 3 - b


def collapsing(g="3 - b + 0*sqrt(2.5 - a)"):
    return standard(g, on_failure="collapse")


@pytest.mark.parametrize("method", ["auto", "monte-carlo", "importance", "splitting"])
def test_a_sampler_counts_it_in_pf_with_no_bounds(method):
    result = hr.reliability(collapsing(), method)
    assert result["g"].pf == pytest.approx(BOTH, rel=0.1)
    assert result["g"].pf_bounds is None
    assert "failed-runs" not in {notice.code for notice in result.notices}


def test_an_error_of_the_model_is_a_collapse():
    result = hr.reliability(collapsing(hr.LimitState(python=margin, vectorized=False)), "monte-carlo", samples=3e4)
    assert result["g"].ci95[0] < BOTH < result["g"].ci95[1]
    assert result["g"].pf_bounds is None


def test_a_model_that_never_works_is_not_calmly_called_a_collapse():
    broken = collapsing(hr.LimitState(python=lambda a, b: {}["typo"], vectorized=False))
    assert "a fault in the model" in " ".join(hr.reliability(broken, "monte-carlo", samples=100).warnings)
    with pytest.raises(hr.ModelError, match="a failed run shows its cause"):
        hr.reliability(broken, surrogate={})


@pytest.mark.parametrize("method", ["form", "sorm", "edr"])
def test_an_approximation_never_passes_over_it_in_silence(method):
    assert untrusted(hr.reliability, collapsing(), method)["g"].pf is None


def test_form_finds_a_collapse_that_g_leads_to():
    assert hr.reliability(collapsing("1 + sqrt(2.5 - a) + 0*b"), "form")["g"].beta == pytest.approx(2.5, abs=1e-3)


def test_a_surrogate_learns_the_edge():
    result = hr.reliability(collapsing(hr.LimitState(python=margin, costly=True)), surrogate={"max_runs": 100})
    assert result["g"].pf == pytest.approx(BOTH, rel=0.1)
    assert (result["g"].pf_bounds, result["g"].checked, result.warnings) == (None, "confirmed", ())
    assert result.surrogate.failed_runs == sum(a > 2.5 for a in result.surrogate.runs["a"]) > 0


def test_a_design_keeps_its_distance_from_collapse():
    def sag(size, load):
        return load / math.sqrt(size - load)

    problem = hr.Problem(
        design={"size": hr.DesignVariable(start=4, lower=1, upper=5)},
        variables={"load": hr.Normal(mean=2, std=0.2)},
        solvers={"beam": hr.Solver(python=lambda size, load: {"sag": sag(size, load)}, outputs=["sag"])},
        limit_states={"g": "1000 - sag"},
        objective="size",
        on_failure="collapse",
    )
    result = hr.optimize(problem, target_beta=3, surrogate={"max_runs": 100})
    assert result.design["size"] == pytest.approx(2.6, abs=0.01)


def test_a_nonlinear_frame_collapses_as_plastic_theory_says():
    pytest.importorskip("openseespy.opensees")
    result = bundled("portal-frame", {"constants.allowed_sway": 1.0})
    assert result["frame_fails"].pf == pytest.approx(frame_collapse_pf(), rel=0.1)
    assert result.model_runs <= 100


def test_the_edge_has_its_gradient_and_is_sure_of_what_lies_far_from_it():
    x = np.random.default_rng(0).uniform(1, 3, (2, 60))
    edge = fit_edge(x, x[0] * x[1] < 5, None)
    points = np.array([[1.5, 2.8, 5**0.5], [1.5, 2.8, 5**0.5]])
    _, low, high = edge.predict_with_reach(points)
    assert (low > 0).tolist() == [True, False, False]
    assert (high > 0).tolist() == [True, False, True]
    steps = 1e-6 * np.eye(2)[..., None]
    differences = [(edge.predict(points + step) - edge.predict(points - step)) / 2e-6 for step in steps]
    assert edge.gradient(points) == pytest.approx(np.array(differences), rel=1e-4)
