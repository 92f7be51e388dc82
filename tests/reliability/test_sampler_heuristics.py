"""Each heuristic of the adaptive samplers, on the kind of problem that it is for: its test fails without it."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import hpcrel as hr
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.space import Space
from hpcrel.reliability.auto import _Inquiry
from hpcrel.reliability.importance.fitting import refit
from hpcrel.reliability.importance.learning import Proposal
from hpcrel.reliability.importance.mixture import Component
from hpcrel.reliability.splitting.ancestry import Families
from hpcrel.reliability.splitting.levels import _spreads
from hpcrel.reliability.splitting.mcmc import Chains
from hpcrel.runtime.run import Run
from support import standard

Q = stats.norm.sf


def many(count):
    return [f"x{place}" for place in range(count)]


def black_box(g, dimension):
    """Its gradients cost evaluations."""
    return standard(lambda **x: g(np.array(list(x.values()))), many(dimension))


def plane(dimension):
    return black_box(lambda x: 4.5 - x.sum(axis=0) / math.sqrt(dimension), dimension)


def importance(learning=None, samples=4000):
    return hr.Importance(samples=samples, learning_evaluations=learning)


def replicates(problem, method, count):
    found = []
    for seed in range(1, count + 1):
        space = Space(Evaluator(problem))
        with space.run.seeded(seed):
            found.append(method.estimate(space, ["g"])["g"])
    return found


def error(found, pf):
    """Relative, as a root mean square."""
    return math.sqrt(np.mean([(each.pf / pf - 1) ** 2 for each in found]))


def typical_cov(found):
    return np.median([each.cov for each in found])


def hidden_mode(dimension, beta, plateau):
    """Two planes. Nothing slopes towards the oblique one until close to it."""
    names = many(dimension)
    oblique = f"{beta} - ({'+'.join(names[1:])})/sqrt({dimension - 1})"
    return standard(f"min({beta} - x0, 10*min({plateau}, {oblique}))", names)


# The search for design points


def test_a_small_budget_pays_for_one_whole_search():
    assert error(replicates(plane(50), importance(400, 1000), 4), Q(4.5)) < 0.25


def test_a_small_budget_is_not_spread_over_several_starts():
    assert typical_cov(replicates(plane(10), hr.Auto(max_evaluations=1000), 8)) < 0.07


def test_a_small_budget_probes_the_axes_for_a_second_mode():
    problem = black_box(lambda x: np.minimum(5 - x[0], 5.1 + x[0]), 30)
    assert error(replicates(problem, importance(1500, 1000), 4), Q(5) + Q(5.1)) < 0.15


def test_without_a_slope_the_nearest_failing_point_is_a_centre():
    problem = standard("where(x0 > 8, -1, 1)", many(100))
    assert error(replicates(problem, importance(), 2), Q(8)) < 0.15


def test_very_wide_samples_give_starts_for_a_hidden_mode_in_many_dimensions():
    assert error(replicates(hidden_mode(100, 4.5, 1), importance(), 2), 2 * Q(4.5)) < 0.1


def test_many_design_points_prompt_a_search_for_more():
    problem = standard(f"5 - max(abs({'), abs('.join(many(60))}))", many(60))
    assert error(replicates(problem, importance(), 2), 120 * Q(5)) < 0.15


# The rounds of learning


def test_one_overall_component_covers_the_modes_that_were_never_found():
    """The budget finds only some of the 20 planes. The second moment is taken on failures drawn from their own law."""
    random = np.random.default_rng(1)
    failures = random.standard_normal((20, 4000))
    failures[np.arange(4000) % 20, np.arange(4000)] = stats.truncnorm(4.5, np.inf).rvs(4000, random_state=random)
    found = replicates(black_box(lambda x: 4.5 - x.max(axis=0), 20), importance(6000), 6)
    moments = [np.exp(each.mixture.log_weights(failures)).mean() / (20 * Q(4.5)) for each in found]
    assert np.median(moments) < 2200


def test_a_minor_mode_is_not_starved_of_samples():
    (found,) = replicates(standard("min(4 - a, 5.5 + a)"), importance(), 1)
    assert found.mixture.shares[found.mixture.means[:, 0] < -5].sum() > 0.01


def test_poorly_covered_failures_get_components_of_their_own():
    """Three half-spaces with no slope, which one component would have to span."""
    found = replicates(standard("where(abs(a) > 4 or b > 4, -1, 1)", "abcd"), importance(), 4)
    assert typical_cov(found) < 0.037
    assert error(found, 3 * Q(4)) < 0.1


def test_few_points_get_no_new_components_beside_a_design_point():
    problem = black_box(lambda x: np.minimum(4 - x[0], 4.3 + x[1]), 8)
    assert typical_cov(replicates(problem, importance(600, 600), 6)) < 0.08


def test_the_failures_of_subset_simulation_start_the_fit_and_no_higher_level_undoes_it():
    total = f"({'+'.join(many(20))})/sqrt(20)"
    problem = standard(f"where({total} > 4.5, -1, floor(9 - {total}))", many(20))
    assert typical_cov(replicates(problem, hr.Auto(max_evaluations=10_000), 4)) < 0.06


def test_a_plateau_is_no_cross_entropy_level():
    problem = standard("where((a - 4)**2 + b**2 < 0.04, -1, 1)")
    assert error(replicates(problem, importance(), 8), stats.ncx2.cdf(0.04, 2, 16)) < 0.1


@pytest.mark.parametrize(
    ("g", "most"),
    [
        pytest.param("1 + a**2", 15_000, id="the level stops falling"),
        pytest.param("4 - a", 9000, id="the weights are even"),
        pytest.param("abs(a - 3) - 0.01", 18_000, id="a round gains little"),
    ],
)
def test_learning_ends_early(g, most):
    assert max(each.evaluations for each in replicates(standard(g), importance(), 3)) < most


def test_widened_copies_keep_the_weights_small_far_behind_the_design_point():
    (found,) = replicates(standard("4 - a", [*many(9), "a"]), importance(), 1)
    near = np.flatnonzero(found.mixture.means[:, -1] > 3)
    narrowest = [
        found.mixture.scales[start:stop].min(initial=found.mixture.spreads[place])
        for place, start, stop in zip(near, found.mixture.firsts[near], found.mixture.firsts[near + 1], strict=True)
    ]
    # Only a law that is wider than the standard one in every direction bounds the weights.
    assert found.mixture.shares[near][np.array(narrowest) > 1].sum() > 0.1


# The fit


def test_clipped_weights_keep_a_component_from_collapsing():
    u = np.random.default_rng(1).standard_normal((2, 400)) + 3
    weights = np.full(400, 1e-4)
    weights[np.square(u - 4).sum(axis=0).argsort()[:8]] = 1
    (fitted,) = refit([Component(np.zeros(2))], u, weights / weights.sum())
    assert fitted.mean == pytest.approx([3, 3], abs=0.2)
    assert fitted.spread == pytest.approx(1, abs=0.2)


def test_shrunk_means_and_a_variance_along_them_keep_noise_out_of_a_fit_to_few_points():
    assert typical_cov(replicates(plane(50), hr.Auto(max_evaluations=3000), 8)) < 0.05


def test_a_few_points_do_not_move_a_component_from_its_design_point():
    anchor = np.array([4.0, 0.0, 0.0])
    u = np.random.default_rng(1).standard_normal((3, 15)) + anchor[:, None]
    (fitted,) = refit([Component(anchor, anchor=anchor)], u, np.full(15, 1 / 15))
    assert fitted.mean.tolist() == anchor.tolist()


def test_variances_within_the_noise_are_pooled():
    problem = standard(f"2 - a + 0.1*({'**2 + '.join(many(29))}**2)", [*many(29), "a"])
    pf = integrate.quad(lambda c: stats.chi2.pdf(c, 29) * Q(2 + 0.1 * c), 0, 200, epsabs=0, points=[20])[0]
    found = replicates(problem, importance(), 4)
    assert typical_cov(found) < 0.05
    assert error(found, pf) < 0.1


def test_the_fit_allows_for_the_long_tail_beyond_a_limit_state():
    tail = stats.truncnorm(4, np.inf)
    random = np.random.default_rng(1)
    u = np.vstack([tail.rvs(2000, random_state=random), random.standard_normal((2, 2000))])
    (fitted,) = refit([Component(np.zeros(3))], u, np.full(2000, 1 / 2000))
    assert fitted.scales == pytest.approx([math.sqrt(2) * tail.std()], rel=0.1)


# Subset simulation


def test_a_level_takes_in_a_plateau_rather_than_keep_very_few_particles():
    """The tenth of the particles with the lowest g ends on the step from a = 1 to 2.5."""
    (found,) = replicates(standard("ceil((4 - a)/1.5) - 0.5"), hr.Splitting(particles=4000), 1)
    assert found.levels[0].probability == pytest.approx(Q(1), rel=0.15)


@pytest.mark.parametrize(("families", "deviation"), [(2, 0.1), (20, 0.8)])
def test_a_coordinate_that_may_be_narrow_by_chance_keeps_long_steps(families, deviation):
    survivors = Families.of(np.repeat(np.arange(families, dtype=float), 5)).ancestry()
    sums = survivors.count * np.array([[0.0], [deviation**2]])
    assert _spreads(sums, survivors).tolist() == [1.0]


def test_a_single_chain_hardly_steers_its_own_step():
    chains = Chains(1, 0, 10, np.empty(Chains.room(1, 10)))
    seed = np.array([[3.0, -1.0, 0.0]])
    chains.grow(seed, lambda u: np.ones(u.shape[1]), 0.0, np.ones(1), 0.5, Run().stream("test"), rescore=False)
    assert chains.moves == 0
    assert 0.45 < chains.reach < 0.5


# The choice of a method


def test_a_formula_is_counted_where_a_function_is_weighted():
    """Counting assumes nothing, and takes 150,000 evaluations here."""
    assert hr.reliability(standard("1.5 - a"))["g"].method == "monte-carlo"
    assert hr.reliability(standard(lambda a: 1.5 - a))["g"].method == "importance"


def test_failures_out_of_the_mixtures_reach_widen_the_interval_or_end_its_use(monkeypatch):
    def with_missed(share):
        monkeypatch.setattr(Proposal, "share_out_of_reach", lambda *_: share)
        return hr.reliability(standard("4 - a"), hr.Auto(max_evaluations=50_000))["g"]

    assert with_missed(0.04).ci95[1] > with_missed(0.0).ci95[1] / (1 - 0.04)
    assert with_missed(0.2).method == "splitting"


def test_an_error_that_rests_on_few_failures_does_not_beat_splitting():
    (rival,) = replicates(standard("4 - a"), hr.Splitting(particles=2000), 1)
    (weighted,) = replicates(standard("4 - a"), importance(), 1)
    inquiry = _Inquiry(Space(Evaluator(standard("4 - a"))), "g", budget=0, target_cov=0.01)
    weighted = weighted.replace(cov=rival.cov / 2)
    assert not inquiry._would_do_better(rival, weighted)
    assert inquiry._would_do_better(rival, weighted.replace(effective_failures=10.0))
