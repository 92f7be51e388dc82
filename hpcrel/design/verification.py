"""The check of an optimum by sampling, on random numbers that played no part in finding it.

An optimiser leans on the errors of its method: it moves the design to where they are on the unsafe side.
"""

from collections.abc import Mapping

from hpcrel.base.errors import ModelError
from hpcrel.base.notices import Notice
from hpcrel.base.settings import Settings, Whole
from hpcrel.evaluation.space import Space
from hpcrel.reliability.auto import Auto, in_brief
from hpcrel.reliability.columns import Columns
from hpcrel.reliability.estimate import Estimate, pf_of
from hpcrel.reliability.importance.method import affordable
from hpcrel.reliability.method import Method
from hpcrel.reliability.monte_carlo.method import MonteCarlo

# For formulas and vectorised functions, for functions of one point, and for costly models.
DEFAULT_BUDGETS = 100_000, 5000, 0
# A limit state whose index is this far above its target gets a rough check first, with this share of the budget.
FAR, ROUGH_SHARE, ROUGH_COV = 1.0, 0.05, 0.1
# 99.9% over 95%, in standard errors: an optimum lies on its target, and a sound one must not be called unsafe.
BEYOND_DOUBT = 3.2905 / 1.96
SLIGHT, GROSS = 1.25, 2.0
NOT_CHECKED = Notice(
    "unchecked",
    "the optimum was not checked by sampling, because the model is costly; to spend runs on that, set "
    "check_evaluations = 500, say, in [analysis]",
)


class Verification(Settings):
    """`check_evaluations` is the most that the check may spend on each limit state; 0 turns it off."""

    check_evaluations: Whole | None = None

    def verified(
        self, space: Space, estimates: Mapping[str, Estimate], targets: Mapping[str, float]
    ) -> dict[str, Estimate]:
        """The `estimates` at the design of `space`, each with its `check` if it has a target, and with notices.

        `targets` are the indices that were designed for. Degrees of belief are no probabilities, and get no check;
        nor does an event on which no random variable acts.
        """
        events = [event for event in targets if event in estimates and Columns(space).is_blurred(event)]
        if self.check_evaluations == 0 or space.problem.names_of("uncertain"):
            return dict(estimates)

        def work(unit: int) -> tuple[Estimate | None, list[Notice]]:
            return self._check(space, events[unit], estimates[events[unit]], targets[events[unit]])

        with space.run.independent("check"):
            found = space.run.map("checks", work, len(events), divisible=True)
        return dict(estimates) | {
            event: estimates[event].replace(check=check).noting(*notices)
            for event, (check, notices) in zip(events, found, strict=True)
        }

    def _check(
        self, space: Space, event: str, claimed: Estimate, target: float
    ) -> tuple[Estimate | None, list[Notice]]:
        budget = self.check_evaluations or affordable(space, event, *DEFAULT_BUDGETS)
        if not budget:
            return None, [NOT_CHECKED]
        worst = claimed.worst_parameters or {}
        space = space.at(
            parameters={key: worst[name] for key in space.problem.ranges if (name := ".".join(key)) in worst}
        )
        try:
            found = space.run.step("check", lambda: self._sample(space, event, budget, target, claimed.index))
        except ModelError as error:
            return None, [
                Notice(
                    "unchecked", f"the optimum is in doubt, because the model failed in the check by sampling: {error}"
                )
            ]
        return found, verdict(found, target)

    def _sample(self, space: Space, event: str, budget: int, target: float, index: float) -> Estimate:
        def by(method: Method) -> Estimate:
            return in_brief(method.estimate(space, [event])[event]).replace(evaluations=space.evaluator.evaluations)

        if observed := space.problem.names_of("observed"):
            return by(self._over_observations(space, observed[0], budget))
        if index > target + FAR and budget >= 1000:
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


def verdict(check: Estimate, target: float) -> list[Notice]:
    """The warning, if any, that a sampling estimate calls for."""
    allowed = pf_of(target)
    if check.status != "converged" or check.pf is None or check.ci95 is None:
        return [Notice("unchecked", "the check by sampling gave no result to trust: raise check_evaluations")]
    low, high = check.ci95
    figures = f"Pf = {check.pf:.3g} (95% interval {low:.3g} to {high:.3g}) against a target of {allowed:.3g}"
    ratio = check.pf / allowed
    if not check.pf or check.pf * (low / check.pf) ** BEYOND_DOUBT <= pf_of(target - 1e-3):
        if check.pf and high > GROSS * allowed:
            return [Notice("unchecked", f"the check by sampling is too rough to confirm the target: {figures}")]
        return []
    if ratio < SLIGHT:
        return [
            Notice(
                "refuted",
                f"the target is missed slightly, by {ratio - 1:.0%} in Pf: independent sampling finds {figures}",
            )
        ]
    how = "the target is missed" if ratio < GROSS else "the design is unsafe: the target is missed"
    return [
        Notice(
            "refuted",
            f"{how} by a factor of {ratio:.3g} in Pf: independent sampling finds {figures}; "
            'optimise with a sampling method, such as "splitting" or "auto"',
        )
    ]
