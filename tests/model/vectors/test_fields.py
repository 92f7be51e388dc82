"""Random fields, against their covariance matrices and closed forms."""

import numpy as np
import pytest
from scipy import special, stats
from scipy.spatial.distance import cdist

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.model.vectors.karhunen_loeve import FEWEST_NODES, mode_shapes
from hpcrel_kernels.fields import multiply_dense
from support import JOBS, bundled

XS = np.linspace(0, 10, 201)
SMOOTH = {"points": "linspace(0, 10, 21)", "length": 6, "kernel": "gaussian"}
EXACT = {"points": "linspace(0, 10, 6)", "length": 6, "variance": 1}


def problem(g="mean(f) - 8", f=None, **tables):
    variables = {"f": f or hr.Normal(mean=10, std=1, field=SMOOTH)} | tables.pop("variables", {})
    return hr.Problem(variables=variables, limit_states={"g": g}, **tables)


def std_of_smooth_mean():
    x = np.linspace(0, 10, 21)
    return np.sqrt(np.exp(-np.square((x[:, None] - x) / 6)).mean())


def matern(r, nu):
    scaled = np.sqrt(2 * nu) * np.maximum(r, 1e-12)
    return 2 ** (1 - nu) / special.gamma(nu) * scaled**nu * special.kv(nu, scaled)


@pytest.mark.parametrize("dimensions", [1, 2, 3])
@pytest.mark.parametrize(
    ("keys", "kernel"),
    [
        ({}, lambda r: np.exp(-r)),
        ({"kernel": "gaussian"}, lambda r: np.exp(-(r**2))),
        ({"kernel": "matern"}, lambda r: matern(r, 1.5)),
        ({"kernel": "matern", "smoothness": 2.5}, lambda r: matern(r, 2.5)),
    ],
)
def test_all_modes_give_the_kernel(dimensions, keys, kernel):
    points = np.random.default_rng(2).random((30, dimensions))
    points[7] = points[3]
    lengths = np.array([0.5, 2, 1])[:dimensions]
    field = hr.RandomField(points=points, length=lengths, variance=1, **keys)
    shapes = problem(f=hr.Normal(mean=0, std=1, field=field)).scalars.vectors.fields["f"].shapes
    assert shapes @ shapes.T == pytest.approx(kernel(cdist(points / lengths, points / lengths)), abs=1e-8)


def test_the_mean_of_an_exponential_field():
    stated = problem(f=hr.Normal(mean=10, std=1, field={"points": "xs", "length": 2}), constants={"xs": XS})
    result = hr.reliability(stated, "form")
    assert result["g"].pf == pytest.approx(2.0072e-4, rel=2e-4)
    correlations = np.exp(-np.abs(XS[:, None] - XS) / 2)
    likeliest = 10 - 2 * correlations.mean(axis=1) / correlations.mean()
    assert [result["g"].design_point.x[f"f[{i}]"] for i in range(201)] == pytest.approx(likeliest, abs=1e-3)
    field = result.random_fields["f"]
    assert field.lost_variance == pytest.approx(
        np.linalg.eigvalsh(correlations)[: -len(field.modes)].sum() / 201, rel=1e-3
    )
    assert field.lost_variance <= 0.001
    assert not result.notices


def test_few_modes_lose_variance_and_say_so():
    f = hr.Normal(mean=10, std=1, field={"points": XS, "length": 2, "modes": 5})
    with pytest.warns(hr.HpcrelWarning, match=r"the 5 modes of the field f leave out 21\.\d% of its variance"):
        hr.reliability(problem(f=f), "form")


def test_a_subset_of_many_points_finds_the_leading_modes():
    side = np.linspace(0, 3, 40)
    points = np.array(np.meshgrid(side, side)).reshape(2, -1).T.copy()
    assert len(points) > FEWEST_NODES
    correlations = np.exp(-cdist(points, points))
    shapes = mode_shapes(points, "exponential", 1.5, 20, 1.0)
    assert np.square(shapes).sum(axis=0) == pytest.approx(np.linalg.eigvalsh(correlations)[:-21:-1], rel=0.01)
    assert np.square(shapes.mean(axis=0)).sum() == pytest.approx(correlations.mean(), rel=0.002)


def test_rounding_does_not_turn_the_modes_of_a_symmetric_mesh():
    points = np.array(np.meshgrid(*[np.linspace(0, 2, 8)] * 2)).reshape(2, -1).T.copy()
    jittered = points + 1e-14 * np.random.default_rng(1).random(points.shape)
    shapes = [mode_shapes(each, "exponential", 1.5, 10, 1.0) for each in (points, jittered)]
    assert shapes[0] == pytest.approx(shapes[1], abs=1e-6)


@pytest.mark.parametrize("shape", [(8, 8, 300), (7, 10, 33), (3, 2, 1)])
def test_the_product_is_right_and_the_same_in_any_batch(shape):
    generator = np.random.default_rng(3)
    matrix = generator.normal(size=shape[:2])
    columns = generator.normal(size=shape[1:])
    whole = np.empty(shape[::2])
    multiply_dense(matrix, columns, whole)
    assert whole == pytest.approx(matrix @ columns)
    alone = np.empty((1, 1))
    multiply_dense(matrix[:1], columns[:, -1:].copy(), alone)
    assert alone[0, 0] == whole[0, -1]


@pytest.mark.parametrize(
    ("family", "keys"),
    [
        (hr.Lognormal, {"mean": 10, "std": 3}),
        (hr.Weibull, {"mean": 10, "cov": 0.2, "truncate": (4, 30)}),
        (hr.Gumbel, {"mean": "trend", "cov": 0.2}),
        (hr.Uniform, {"mean": "d", "std": "trend/4"}),
        (hr.Gamma, {"mean": "d + trend - 10", "cov": 0.2}),
        (hr.Lognormal, {"mean": "d", "std": "trend/5"}),
        (hr.Weibull, {"shape": "trend", "scale": 11}),
    ],
)
def test_an_element_has_the_law_of_the_variable(family, keys):
    def pf(name, f, trend):
        stated = problem(f"{name} - 7", f, constants={"trend": trend}, design={"d": 10})
        return hr.reliability(stated, "form", check_evaluations=0)["g"].pf

    whole = pf("f[2]", family(**keys, field=EXACT), [8, 9, 10, 11, 12, 13])
    assert whole == pytest.approx(pf("f", family(**keys), 10), rel=1e-5)


def test_gradients_pass_through_two_fields_and_a_conditional_mean():
    variables = {"m": hr.Normal(mean=10, std=1), "h": hr.Gumbel(mean=2, std=0.3, field=SMOOTH)}
    f = hr.Lognormal(mean="m", cov=0.3, field=EXACT)
    stated = problem("h[3:9]*f^2 - sum(1/h)*m", f, variables=variables).scalars
    space = Space(Evaluator(stated))
    u = np.random.default_rng(4).normal(size=(space.dimension, 3))
    gradients = space.gradients(stated.events, u)[1]
    for row, step in enumerate(1e-6 * np.eye(space.dimension)[:, :, None]):
        above, below = (space.values(stated.events, u + sign * step, exact=True) for sign in (1, -1))
        assert gradients[:, row] == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-5)


@pytest.mark.filterwarnings("ignore::hpcrel.HpcrelWarning")
@pytest.mark.parametrize("method", ["sorm", "monte-carlo", "importance", "splitting", "edr", "auto"])
def test_every_method_takes_a_field(method):
    found = hr.reliability(problem(), method)["g"]
    assert found.pf == pytest.approx(stats.norm.sf(2 / std_of_smooth_mean()), rel=0.1)


def test_the_mean_of_a_field_is_designed():
    stated = problem(f=hr.Normal(mean="d", std=1, field=SMOOTH), design={"d": 20}, objective="mean(f)")
    assert hr.optimize(stated, target_beta=3).design["d"] == pytest.approx(8 + 3 * std_of_smooth_mean(), rel=1e-4)


def test_a_field_beside_a_measured_variable_is_like_its_scalar():
    measured = {"load": hr.Normal(mean=5, std=1, sample_size=10)}
    scalar = hr.Normal(mean=10, std=float(std_of_smooth_mean()))
    field, plain = (
        hr.eri(stated, target_beta=3)["g"].cri
        for stated in (problem("mean(f) - load", variables=measured), problem("f - load", scalar, variables=measured))
    )
    assert field == pytest.approx(plain, rel=0.01)


@pytest.mark.parametrize(
    ("keys", "tables", "message"),
    [
        ({"field": {"points": "xs", "length": 1}}, {}, "variables.f.field.points: unknown name 'xs'"),
        ({"field": {"points": 3, "length": 1}}, {}, "field.points: expected the name of a constant"),
        ({"field": {"points": np.ones((5, 4)), "length": 1}}, {}, "1 to 3 coordinates, not 4"),
        (
            {"field": {"points": ["arange(3)", "arange(4)"], "length": 1}},
            {},
            r"arange\(3\) has 3 and arange\(4\) has 4",
        ),
        ({"field": SMOOTH | {"length": 0}}, {}, "field.length: must be positive"),
        ({"field": SMOOTH | {"length": [1, 2]}}, {}, "2 lengths for points in 1 dimension"),
        ({"field": SMOOTH | {"length": "d"}}, {"design": {"d": 1}}, "field.length: may depend on constants only"),
        ({"field": SMOOTH | {"lenght": 1}}, {}, "did you mean 'length'"),
        ({"field": SMOOTH | {"smoothness": 1}}, {}, "field.smoothness: goes with"),
        ({"size": 20}, {}, "is 20, but the field has 21 points"),
        ({"mean": [9, 11]}, {}, "a range for a parameter of a field"),
        ({"sample_size": 5}, {}, "sample_size: the sampling error of a field"),
        ({"std": "arange(21) - 1"}, {}, r"std: at element \[0\]: must be positive"),
        ({"mean": "d", "truncate": (0, 20)}, {"design": {"d": 1}}, "mean: of this field may depend on constants only"),
        ({}, {"correlations": [{"between": ["f[0]", "f[1]"], "pearson": 0.1}]}, "f is a field"),
    ],
)
def test_bad_fields_are_refused(keys, tables, message):
    with pytest.raises(hr.InputError, match=message):
        problem(f=hr.Normal(**{"mean": 10, "std": 1, "field": SMOOTH} | keys), **tables)


def test_a_skewed_field_has_no_mean_point_for_the_objective():
    with pytest.raises(hr.InputError, match=r"objective: .*median"):
        problem(f=hr.Lognormal(mean=10, std=3, field=SMOOTH), objective="sum(f)")


def test_the_modes_are_not_taken_for_measured_or_truncated_variables():
    with pytest.raises(hr.InputError, match=r"variables\.f"):
        hr.eri(problem(), target_beta=3, sample_size=10)
    with pytest.raises(hr.InputError, match="cannot take a random field"):
        hr.truncation(problem())


@pytest.mark.filterwarnings("ignore::hpcrel.HpcrelWarning")
def test_the_footing_is_right_where_the_field_is_uniform_and_is_drawn(tmp_path):
    pytest.importorskip("skfem")
    from hpcrel.model.modules import load_module

    model = load_module(JOBS / "footing" / "model.py")[0]
    x, y = np.array(np.meshgrid(np.arange(15), np.arange(10))).reshape(2, -1) + 0.5
    settlement = -model.margin(np.ones(150), 1.0, x, y, 0.0)
    scalar = hr.Problem(
        variables={"E": hr.Lognormal(mean=20e3, cov=0.3), "p": hr.Gumbel(mean=150, cov=0.1)},
        limit_states={"g": f"0.08 - {settlement}*p/E"},
    )
    uniform = bundled("footing", {"variables.E.field.length": 1e6})["settlement"]
    assert uniform.beta == pytest.approx(hr.reliability(scalar, "form")["g"].beta, abs=1e-3)
    varying = bundled("footing", out=tmp_path)["settlement"]
    assert varying.beta > uniform.beta + 0.3, "soft and stiff places partly cancel"
    softest = min(range(150), key=lambda cell: varying.design_point.x[f"E[{cell}]"])
    assert (softest // 10 < 3, softest % 10 > 5) == (True, True), "it lies under the footing"
    assert "Design point of settlement: E" in (tmp_path / "report.html").read_text()
