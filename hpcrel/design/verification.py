"""The check of an optimum by sampling, on random numbers that played no part in finding it.

An optimiser leans on the errors of its method: it moves the design to where they are on the unsafe side.
"""

from collections.abc import Iterable, Mapping

from hpcrel.base.notices import Notice
from hpcrel.evaluation.space import Space
from hpcrel.reliability.auto import Auto, in_brief
from hpcrel.reliability.check import TOO_ROUGH, Sampled, SamplingCheck, at_worst, attempt, figures, marked, unchecked
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.estimate import Checked, Estimate, pf_of
from hpcrel.reliability.evidence.method import conditional
from hpcrel.reliability.importance.method import affordable
from hpcrel.reliability.intervals import least_beyond_doubt
from hpcrel.reliability.method import Method
from hpcrel.reliability.monte_carlo.method import MonteCarlo

# For formulas and vectorised functions, for functions of one point, and for costly models.
DEFAULT_BUDGETS = 100_000, 5000, 0
# A limit state whose index is this far above its target gets a rough check first, with this share of the budget.
FAR, ROUGH_SHARE, ROUGH_COV = 1.0, 0.05, 0.1
# Factors on Pf at which the words for a miss change.
SLIGHT, GROSS = 1.25, 2.0
CORRECT_IT = '; with method = "corrected-form" the design is corrected until sampling confirms it'
SAMPLE_EACH = '; with inner = "monte-carlo" the design is corrected by sampling at each observation'
NOT_CHECKED = unchecked(
    "the optimum was not checked by sampling, because the model is costly; to spend runs on that, set "
    "check_evaluations = 500, say, in [analysis]"
)


class Verification(SamplingCheck):
    """At an optimum, what is checked is that each limit state meets its target."""

    def verified(
        self, space: Space, method: Method, estimates: Mapping[str, Estimate], targets: Mapping[str, float]
    ) -> dict[str, Estimate]:
        """The `estimates` that `method` made at the design of `space`, with the outcome of their checks.

        `targets` are the indices that were designed for. A member of a system has none, and is not checked.
        """
        pending = dict(targets)
        if method.approximate:
            # The last round of a correction was the check.
            pending = {event: target for event, target in targets.items() if estimates[event].checked is None}
        with space.run.independent("check"):
            found = self.sampled(space, estimates, pending)

        def outcome(event: str, estimate: Estimate) -> Estimate:
            if event in found:
                return judged(estimate, found[event], targets[event], _advice(space, method))
            if estimate.checked or not method.approximate:
                return estimate
            return marked(estimate, "unchecked" if Columns(space).is_blurred(event) else "confirmed")

        return {event: outcome(event, estimate) for event, estimate in estimates.items()}

    def sampled(
        self, space: Space, estimates: Mapping[str, Estimate], targets: Mapping[str, float]
    ) -> dict[str, Sampled]:
        """Degrees of belief are no probabilities, and get no check; nor does an event on which no variable acts."""
        if space.problem.names_of("uncertain"):
            return {}
        events = [event for event in targets if Columns(space).is_blurred(event)]

        def work(unit: int) -> Sampled:
            return self._sampled(space, events[unit], estimates[events[unit]], targets[events[unit]])

        return dict(zip(events, space.run.map("checks", work, len(events), divisible=True), strict=True))

    def can_sample(self, space: Space, events: Iterable[str]) -> bool:
        return all(self._budget(space, event) for event in events)

    def _budget(self, space: Space, event: str) -> int:
        return affordable(space, event, *DEFAULT_BUDGETS) if self.check_evaluations is None else self.check_evaluations

    def _sampled(self, space: Space, event: str, claimed: Estimate, target: float) -> Sampled:
        if self.check_evaluations == 0:
            return Sampled()
        budget = self._budget(space, event)
        if not budget:
            return Sampled(obstacle=NOT_CHECKED)
        return attempt(space, lambda: self._sample(at_worst(space, claimed), event, budget, target, claimed))

    def _sample(self, space: Space, event: str, budget: int, target: float, claimed: Estimate) -> Estimate:
        def by(method: Method) -> Estimate:
            found = conditional(space.problem, method).estimate(space, [event])[event]
            return found.replace(evaluations=space.evaluator.evaluations)

        if observed := space.problem.names_of("observed"):
            return by(self._over_observations(space, observed[0], budget))
        if is_far(claimed, target) and budget >= 1000:
            rough = by(Auto(max_evaluations=max(500, int(ROUGH_SHARE * budget)), target_cov=ROUGH_COV))
            if rough.status == "converged" and rough.ci95 and (not rough.pf or rough.ci95[1] < pf_of(target)):
                return rough
        with space.run.independent("full"):
            return by(Auto(max_evaluations=budget - space.evaluator.evaluations))

    def _over_observations(self, space: Space, observed: str, budget: int) -> Method:
        """The task's own method, counting for each observation. That is cheap, so by default it takes more samples."""
        method: Method = getattr(self, "method")  # noqa: B009  (the tasks that mix this class in have one)
        count = len(getattr(space.problem.variables[observed], "data"))  # noqa: B009
        total = budget if self.check_evaluations or budget < DEFAULT_BUDGETS[0] else 50 * budget
        return method.replace(inner=MonteCarlo(samples=max(1, total // count)))


def _advice(space: Space, method: Method) -> str:
    """How to get a design that its check does not refute."""
    if space.problem.names_of("observed"):
        return SAMPLE_EACH
    return "" if method.corrected else CORRECT_IT


def is_far(estimate: Estimate, target: float) -> bool:
    """Whether nothing that the method saw speaks against the event's being far on the safe side."""
    if estimate.ci95:
        return estimate.index > target + FAR
    return not estimate.misses(target + FAR)


def judged(claimed: Estimate, found: Sampled, target: float, advice: str = "") -> Estimate:
    """`claimed`, with the outcome of its check."""
    check = found.estimate
    claimed = claimed.replace(check=check and in_brief(check))
    if check is None or found.obstacle:
        return marked(claimed, "unchecked", [found.obstacle] if found.obstacle else [])
    checked, notices = verdict(check, target, advice)
    # A wide search that finds no failure has only a weak bound to show, but it does bear out a far limit state.
    if (checked == "confirmed" or not check.pf) and is_far(claimed, target) and is_far(check, target):
        # What troubled the method so far from the target has no bearing on the design.
        return marked(claimed.replace(notices=()), "confirmed")
    return marked(claimed, checked, notices)


def verdict(check: Estimate, target: float, advice: str = "") -> tuple[Checked, list[Notice]]:
    """Of a sampling estimate on the claim that the target is met."""
    assert check.pf is not None
    assert check.ci95 is not None
    allowed = pf_of(target)
    low, high = check.ci95
    found = f"{figures(check)} against a target of {allowed:.3g}"
    if not check.pf or least_beyond_doubt(check.pf, low) <= pf_of(target - 1e-3):
        if high > TOO_ROUGH * allowed:
            return "unchecked", [unchecked(f"the check by sampling is too rough to confirm the target: {found}")]
        return "confirmed", []
    ratio = check.pf / allowed
    if ratio < SLIGHT:
        text = f"the target is missed slightly, by {ratio - 1:.0%} in Pf: independent sampling finds {found}"
        return "refuted", [Notice("refuted", text)]
    how = "the target is missed" if ratio < GROSS else "the design is unsafe: the target is missed"
    text = f"{how} by a factor of {ratio:.3g} in Pf: independent sampling finds {found}{advice}"
    return "refuted", [Notice("refuted", text)]
