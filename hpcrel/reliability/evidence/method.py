"""Any sampler, conditional on the evidence.

Conditions are events, so the sampler itself finds P(F and E) and P(E). Measurements are so too, by acceptance, but each
one makes both probabilities smaller and thinner. So adaptive samplers first try importance sampling about Laplace's
approximation, and keep that where its weights show it to be close.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from pydantic import InstanceOf
from scipy import special

from hpcrel.base.errors import InputError
from hpcrel.base.notices import Notice
from hpcrel.evaluation.compiler import Output
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.auto import DEFAULT_BUDGETS, Auto, in_brief
from hpcrel.reliability.estimate import Estimate, beta_of, overall
from hpcrel.reliability.evidence.joint import Joint, conditions, misfits
from hpcrel.reliability.evidence.laplace import Laplace, laplace
from hpcrel.reliability.evidence.summary import EvidenceSummary, UpdatedEstimate, UpdatedVariable
from hpcrel.reliability.evidence.weighting import Sums, Weighting
from hpcrel.reliability.importance.method import FEW, NEGLIGIBLE_SHARE, Importance, affordable
from hpcrel.reliability.method import Method

# Laplace's approximation is kept while the true law's ratio to it has a relative variance below this. A thin, curved
# ridge of likelihood, whose ends the samples would miss, shows far more.
UNEVEN = 2.0
# Of a budget, for learning where to sample.
LEARNING_SHARE, MOST_LEARNING = 0.4, 40_000
# Samples for the moments, where they do not come with the probability: for formulas, slow functions and costly models.
MOMENT_SAMPLES = 40_000, 4000, 200
# Evidence rarer than the first speaks against the model. Below the second, rounding alone separates it from none.
SURPRISING, IMPOSSIBLE = 1e-3, 1e-50
METHOD = "updated"


def conditional(problem: Problem, method: Method) -> Method:
    """`method`, given the problem's evidence. FORM cannot be, so where it only starts a design, `auto` measures."""
    if not problem.evidence:
        return method
    return Updated(inner=Auto() if method.approximate else method)


class Updated(Method):
    name = METHOD
    divisible = True
    corrected = True
    inner: InstanceOf[Method]

    def work(self, problem: Problem) -> str:
        return f"before and after the evidence, {self.inner.work(problem)}"

    def estimate(self, space: Space, events: Sequence[str]) -> dict[str, Estimate]:
        return space.run.step("updating", lambda: _Updating(space, self.inner).estimates(events))


class _Updating:
    def __init__(self, space: Space, inner: Method) -> None:
        self.space = space
        self.inner = inner
        self.run = space.run
        self.count = len(misfits(space.problem))
        self.plain = Joint(space, with_acceptance=False)
        self.law: Laplace = self.run.map("laplace", lambda _: laplace(self.plain.space, self.plain.misfits), 1)[0]
        is_adaptive = isinstance(inner, Auto | Importance)
        self.tries_laplace = bool(self.count) and is_adaptive and math.isfinite(self.law.discrepancy)

    @cached_property
    def accepting(self) -> Joint:
        return Joint(self.space, with_acceptance=True) if self.count else self.plain

    def estimates(self, events: Sequence[str]) -> dict[str, Estimate]:
        with self.run.independent("evidence"):
            seen, summary = self._of_evidence()
        priors = self.inner.estimate(self.space, events)
        found: dict[str, Estimate] = {}
        for number, event in enumerate(events):
            before = self.space.evaluator.evaluations
            with self.run.independent("updated", number):
                both = self._probability(event)[0]
            spent = self.space.evaluator.evaluations - before + priors[event].evaluations
            found[event] = _ratio(both, seen).replace(
                evaluations=spent, prior=in_brief(priors[event]), evidence=summary
            )
        return found

    def _probability(self, event: str | None) -> tuple[Estimate, tuple[Weighting, Sums] | None]:
        """Of the evidence, and with it the `event` if there is one; and the weighted sample, if that gave it."""
        weighted = None
        if self.tries_laplace:
            weighting, sums = self._weigh(self.plain.failure[event] if event else self.plain.evidence)
            weighted = _of_weights(weighting, sums)
            if _is_close(sums) and not self.law.has_rival:
                return weighted, (weighting, sums)
        name = self.accepting.failure[event] if event else self.accepting.evidence
        assert name is not None
        counted = self.inner.estimate(self.accepting.space, [name])[name]
        if weighted is None or self.law.has_rival or _is_better(counted, weighted):
            return counted, None
        text = "the measurements leave a law that is far from normal, and hard to sample, so the interval is rough"
        status = "converged" if sums.weights.effective >= FEW and not sums.undefined else "not-converged"
        return weighted.replace(status=status).noting(Notice("uneven-weights", text)), (weighting, sums)

    def _budget(self, space: Space, event: str | None) -> int:
        stated = self.inner.samples if isinstance(self.inner, Importance) else getattr(self.inner, "max_evaluations")  # noqa: B009
        outputs: list[Output] = [*self.plain.misfits, *([event] if event else [])]
        return int(stated or min(affordable(space, output, *DEFAULT_BUDGETS) for output in outputs))

    def _weigh(self, event: str | None) -> tuple[Weighting, Sums]:
        budget = self._budget(self.plain.space, event)
        before = self.space.evaluator.evaluations
        weighting = Weighting.aimed(self.plain, self.law, event, min(int(LEARNING_SHARE * budget), MOST_LEARNING))
        left = max(budget - (self.space.evaluator.evaluations - before), 1)
        # The evidence is the easier of the two, and is held to half of the error.
        target_cov = getattr(self.inner, "target_cov", 1e-6) * (0.5 if event == self.plain.evidence else 1.0)
        return weighting, weighting.sample(left, target_cov)

    def _of_evidence(self) -> tuple[Estimate, EvidenceSummary]:
        fit = float(special.chdtrc(self.count, self.law.discrepancy)) if self.count else None
        if fit is not None and fit < IMPOSSIBLE and not self._saw_no_slope:
            raise InputError(_REFUSAL.format("no state of the variables comes near the measured values"), "evidence")
        seen, sample = self._probability(None)
        if not seen.pf:
            raise InputError(
                _REFUSAL.format(f'method "{self.inner.name}" found no state in which it holds'), "evidence"
            )
        assert seen.ci95 is not None
        errors = [each.std for each in self.space.problem.evidence.values() if each.std]
        log_density = math.log(seen.pf) - sum(math.log(error * math.sqrt(2 * math.pi)) for error in errors)
        summary = EvidenceSummary(
            probability=seen.pf,
            ci95=seen.ci95,
            log_density=log_density if errors else None,
            p_value=fit,
            variables=self._moments(*(sample or self._sample_for_moments())),
            notices=tuple(self._surprises(seen.pf, fit)),
        )
        return seen, summary

    @property
    def _saw_no_slope(self) -> bool:
        """A search learns nothing where the measured quantities have no slope, as those of discrete variables."""
        return bool((self.law.scales == 1).all()) and not self.law.centre.any()

    def _surprises(self, probability: float, fit: float | None) -> list[Notice]:
        advice = "the result holds only if the laws are right that far out, so check them, and the evidence's units"
        texts = []
        if fit is not None and fit < SURPRISING and not self._saw_no_slope:
            texts.append(
                f"the model gives measurements so far from its own, or further, with a probability of {fit:.2g}"
            )
        if conditions(self.space.problem):
            # Given the measurements, whose own probability is about that at the centre of Laplace's approximation.
            held = math.log(probability) + self.law.discrepancy / 2 - float(np.log(self.law.scales).sum())
            if held < math.log(SURPRISING):
                texts.append(
                    f"the model meets the conditions of the evidence with a probability of only {math.exp(held):.2g}"
                )
        return [Notice("evidence-unlikely", f"{text}; {advice}", about="evidence") for text in texts]

    def _sample_for_moments(self) -> tuple[Weighting, Sums]:
        joint = self.accepting
        assert joint.evidence is not None
        budget = affordable(joint.space, joint.evidence, *MOMENT_SAMPLES)
        with self.run.independent("moments"):
            weighting = Weighting.aimed(joint, laplace(joint.space, []), joint.evidence, budget)
            return weighting, weighting.sample(budget, 1e-6)

    def _moments(self, weighting: Weighting, sums: Sums) -> dict[str, UpdatedVariable] | None:
        if sums.weights.effective < FEW:
            return None
        offsets, squares = sums.moments / sums.weights.total
        means = weighting.centre()[:, 0] + offsets
        stds = np.sqrt(np.maximum(squares - offsets**2, 0.0))
        return {
            name: UpdatedVariable(prior_mean=mean, prior_std=std, mean=float(means[row]), std=float(stds[row]))
            for row, (name, (mean, std)) in enumerate(self.space.moments.items())
        }


_REFUSAL = "it is impossible under the stated laws, or too rare to find: {}; check its units, and the laws' bounds"


def _is_close(sums: Sums) -> bool:
    is_defined = sums.undefined <= NEGLIGIBLE_SHARE * sums.weights.total
    return is_defined and sums.weights.effective >= FEW and sums.unevenness < UNEVEN


def _of_weights(weighting: Weighting, sums: Sums) -> Estimate:
    scale = math.exp(weighting.log_scale)
    low, high = sums.weights.interval if sums.weights.total else (0.0, math.inf)
    pf = sums.weights.mean * scale
    return Estimate(method=Importance.name, pf=pf, beta=None, ci95=(low * scale, high * scale), evaluations=0)


def _is_better(counted: Estimate, weighted: Estimate) -> bool:
    """Weights that miss a region err low, so a higher estimate wins even if it is the rougher one."""
    assert weighted.ci95 is not None
    if not weighted.pf:
        return True
    if counted.status != "converged" or not counted.pf or counted.ci95 is None:
        return False
    is_precise = counted.ci95[1] / counted.pf < max(weighted.ci95[1] / weighted.pf, 1.2)
    return is_precise or counted.ci95[0] > weighted.ci95[1]


def _ratio(both: Estimate, seen: Estimate) -> UpdatedEstimate:
    """The two are independent, so the distances to the ends of their intervals add as squares, in logarithms."""
    assert seen.pf
    assert seen.ci95 is not None
    status = overall([both.status, seen.status])
    notices = [each for each in (*both.notices, *seen.notices) if each.code != "no-failure-seen"]
    if both.pf is None or both.ci95 is None:
        return UpdatedEstimate(method=METHOD, status=status, pf=None, beta=None, evaluations=0, notices=tuple(notices))
    pf = min(both.pf / seen.pf, 1.0)
    with np.errstate(divide="ignore", invalid="ignore"):
        below, above = np.abs(np.log(np.divide([both.ci95, seen.ci95[::-1]], [[both.pf], [seen.pf]]))).T
        ci95 = pf * math.exp(-math.hypot(*below)), min(pf * math.exp(math.hypot(*above)), 1.0)
        if not pf:
            ci95 = 0.0, min(float(np.divide(both.ci95[1], seen.ci95[0])), 1.0)
            text = f"no failure was seen that the evidence allows: all that is known is that Pf is below {ci95[1]:.3g}"
            notices.append(Notice("no-failure-seen", text))
    return UpdatedEstimate(
        method=METHOD,
        status=status,
        pf=pf,
        beta=beta_of(pf),
        ci95=ci95,
        pf_bounds=both.pf_bounds and (min(both.pf_bounds[0] / seen.pf, 1.0), pf),
        evaluations=0,
        reason=f"{both.method} gave the probability of failure with the evidence; {seen.method} that of it alone",
        notices=tuple(dict.fromkeys(notices)),
    )
