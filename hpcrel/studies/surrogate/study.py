"""A task at one design on a surrogate: the first runs, active learning, the task, and the surrogate's own error."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from hpcrel.base.arrays import Floats
from hpcrel.base.notices import Notice
from hpcrel.design.slsqp import scattered_designs
from hpcrel.evaluation.evaluator import MODEL_RUNS
from hpcrel.evaluation.space import Space
from hpcrel.model.design_variable import DesignVariable
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate
from hpcrel.reliability.result import Result
from hpcrel.reliability.surrogate_use import SurrogateUse
from hpcrel.reliability.task import Task
from hpcrel.runtime.run import Run
from hpcrel.studies.surrogate.sequential_sora import Aim, SequentialSampling
from hpcrel.studies.surrogate.summary import SurrogateError, SurrogateSummary, band_error, response_fit, table_of_runs
from hpcrel.surrogate.active_learning import HOLE_SHARE, NEGLIGIBLE, SurfaceLearning, Survey, worst_surveys
from hpcrel.surrogate.emulator import Emulator, Response
from hpcrel.surrogate.learner import Learner
from hpcrel.surrogate.metamodel import Fitting
from hpcrel.surrogate.region import Levels, enclosing_box, views

# At one design, the first runs reach this many standard deviations from the means.
ANALYSIS_REACH = 4.0
# A surrogate that was never meant to be refined gives no result to trust if it leaves beta in more doubt than this.
USELESS = 0.1
# A point is extrapolated if it lies this share of the runs' range beyond them. It matters for this share of Pf.
BEYOND, BEYOND_SHARE = 0.1, 0.25


@dataclass(frozen=True)
class Plan:
    """The settings of `[surrogate]` as they apply to one task and problem."""

    fitting: Fitting
    strategy: str
    sequential: bool
    use: SurrogateUse
    max_runs: int
    first_points: int
    reserve: int
    batch: int
    tolerance: float
    bounds: Mapping[str, tuple[float, float]]
    hybrid: Levels
    table: Mapping[str, Sequence[float]]
    responses: Sequence[Response]


class Study:
    def __init__(self, plan: Plan, task: Task, problem: Problem, run: Run) -> None:
        self.plan = plan
        self.use = plan.use
        self.task = task
        self.problem = problem
        self.run = run
        self.learner = Learner(problem, plan.responses, run, plan.fitting, plan.max_runs, plan.hybrid)
        self.learner.reserve = plan.reserve
        self.sampling = SequentialSampling(self.learner, plan.tolerance, plan.batch, explore=plan.strategy == "eri")
        self.targets = plan.use.targets
        self.start = {name: variable.initial for name, variable in problem.design.items()}
        self.levels = plan.use.noise_levels
        self.all_random = len(problem.names_of("random")) == len(problem.variables)
        self.history: dict[str, Floats] = {}
        self.errors: dict[str, SurrogateError] = {}

    def solve(self) -> Result:
        learner = self.learner
        before = self.run.tally[MODEL_RUNS]
        box = self._box()
        if self.plan.table:
            learner.take_table(self.plan.table, box.mean(axis=1))
        learner.start(box, self.plan.first_points)
        initial = learner.runs
        result, extras = self.carry_out()
        # Formulas that stay exact are not runs of the model, though an evaluator counts them so.
        self.run.tally[MODEL_RUNS] = before + learner.runs
        failed = int(np.isnan(learner.knowledge.values).any(axis=0).sum())
        notices = list(result.notices)
        if failed:
            notices.append(
                Notice(
                    "failed-runs",
                    f"the model failed in {failed} of its runs; points near those count as failed too, "
                    "so the edge of that region is only approximate",
                    about="surrogate",
                )
            )
        if others := [name for name, variable in self.problem.variables.items() if variable.kind != "random"]:
            notices.append(
                Notice(
                    "surrogate-stand-in-laws",
                    f"the surrogate was placed and judged with normal laws standing in for {', '.join(others)}, so it "
                    "is less certain at their extremes than its stated error",
                    about=", ".join(others),
                )
            )
        summary = SurrogateSummary(
            strategy=self.plan.strategy,
            initial_runs=initial,
            past_runs=learner.knowledge.given,
            failed_runs=failed,
            responses={
                response.name: response_fit(response, model)
                for response, model in zip(learner.responses, learner.knowledge.models, strict=True)
            },
            limit_states=self.errors,
            runs=table_of_runs(learner),
            history=self.history,
            **extras,
        )
        return result.replace(notices=tuple(notices), surrogate=summary)

    def _box(self) -> Floats:
        model = self.learner.model
        designs = [self.start]
        least_reach = [] if self.use.region == "optimum" else [ANALYSIS_REACH]
        reach = max([*least_reach, *self.targets.values()])
        if self.use.region != "start" and self.problem.design:
            spread = scattered_designs(views(model, None, {})[0], 16)
            ends = {name: _reachable(variable) for name, variable in self.problem.design.items()}
            designs += [*spread, *({name: pair[side] for name, pair in ends.items()} for side in (0, 1))]
        box = enclosing_box(model, designs, reach, self.levels, untruncated=self.use.untruncated)
        for name, ends_given in self.plan.bounds.items():
            box[self.problem.inputs.index(name)] = ends_given
        return box

    def on_surrogate(self) -> Result:
        """The task, on the metamodels as they are."""
        emulator = self.learner.emulator
        problem = emulator.lifted(self._lift()) if self.plan.strategy == "lifted" else emulator.problem
        return self.run.step("task", lambda: self.task.solve(problem, self.run))

    def _lift(self) -> float:
        """Student's 97.5% quantile, with a degree of freedom less for the trend and for each length scale."""
        kriging = self.learner.knowledge.models[0].parts[0].kriging
        return float(special.stdtrit(max(1, len(kriging.values) - len(kriging.points) - 1), 0.975))

    def surface(self, design: Mapping[str, float], negligible: Mapping[str, float]) -> SurfaceLearning:
        def spaces(emulator: Emulator) -> list[Space]:
            return views(emulator.evaluator, design, self.levels, self.use.untruncated)

        return SurfaceLearning(self.learner, spaces, negligible)

    def carry_out(self) -> tuple[Result, dict[str, Any]]:
        """The result, and further fields of the summary."""
        plan = self.plan
        if self.use.region == "anywhere":
            result = self.on_surrogate()
            text = "this task's designs rest on the surrogate alone, unconfirmed: judge it by its leave-one-out error"
            return result.noting(Notice("unchecked", text, about="surrogate")), {}
        if plan.sequential and self.use.needs_target_points and self.targets:
            self.sampling.improve(Aim(self.targets), self.start, move=False)
        surface = self.surface(self.start, dict.fromkeys(self.problem.events, NEGLIGIBLE))
        before = self.learner.runs
        surveys = surface.refine(plan.tolerance, plan.batch, wary=True) if plan.sequential else surface.look()
        self.history = {f"Pf of {event}": np.array(rows).T for event, rows in surface.history.items()}
        return self._with_error(self.on_surrogate(), surveys, refined=self.learner.runs > before), {}

    def _with_error(self, result: Result, surveys: Sequence[Survey], refined: bool) -> Result:
        plan = self.plan
        estimates = dict(result.limit_states)
        status = result.status
        for event, survey in worst_surveys(surveys).items():
            pf = estimates[event].pf if event in estimates else None
            notices = []
            self.errors[event] = band_error(survey, pf, NEGLIGIBLE, self.all_random)
            if survey.band[1] <= NEGLIGIBLE:
                notices.append(
                    Notice(
                        "surrogate-far-tail",
                        f"on the surrogate Pf is below {NEGLIGIBLE:g}, and it is not refined so far out",
                    )
                )
            elif survey.is_wide(plan.tolerance, NEGLIGIBLE):
                low, high = survey.band_about(pf)
                notices.append(
                    Notice(
                        "surrogate-uncertain",
                        f"the surrogate leaves Pf anywhere from {low:.3g} to {high:.3g}; raise surrogate.max_runs, or "
                        "surrogate.tolerance if that is close enough",
                    )
                )
                useless = survey.beta_error > USELESS and self.use.pf_is_the_answer and plan.strategy != "lifted"
                status = "not-converged" if status == "converged" and (plan.sequential or useless) else status
            if survey.band[1] > NEGLIGIBLE and survey.hole_share > HOLE_SHARE:
                notices.append(
                    Notice(
                        "surrogate-rough-edge",
                        "the edge of the region where the model gives no finite value is rough, so Pf is in doubt and "
                        "probably too high; describe that region by a domain, or raise surrogate.max_runs",
                    )
                )
                status = "not-converged" if status == "converged" and plan.sequential else status
            if survey.band[1] > NEGLIGIBLE and not refined and (names := self._extrapolated(survey)):
                notices.append(
                    Notice(
                        "extrapolation",
                        f"failure lies beyond the range of the runs in {', '.join(names)}, so Pf holds only if the "
                        'model goes on as smoothly there; allow runs with strategy = "eri"',
                    )
                )
            if plan.strategy == "lifted":
                notices.append(
                    Notice(
                        "surrogate-lifted", "g was lowered by the surrogate's likely error, so Pf errs on the high side"
                    )
                )
            if event in estimates:
                estimates[event] = widened(estimates[event], survey, notices)
        return result.replace(status=status, limit_states=estimates)

    def _extrapolated(self, survey: Survey) -> list[str]:
        """The inputs in which much of Pf lies beyond all runs."""
        known = self.learner.knowledge.points
        low = known.min(axis=1, keepdims=True)
        high = known.max(axis=1, keepdims=True)
        excess = np.maximum(low - survey.failures, survey.failures - high)
        shares = dict(zip(self.problem.inputs, (excess > BEYOND * (high - low)).mean(axis=1), strict=True))
        used = self.learner.model.compiler.inputs_used(survey.event)
        read = {name for response in self.plan.responses for name in response.inputs}
        return [name for name in used if name in read and shares[name] > BEYOND_SHARE]


def _reachable(variable: DesignVariable) -> tuple[float, float]:
    """The bounds, or a range about the start where those are far away."""
    span = 3 * variable.scale
    return max(variable.extent[0], variable.initial - span), min(variable.extent[1], variable.initial + span)


def widened(estimate: Estimate, survey: Survey, notices: Sequence[Notice] = ()) -> Estimate:
    """An interval on Pf must cover the surrogate's error as well as that of sampling."""
    estimate = estimate.noting(*notices)
    if estimate.ci95 is None:
        return estimate
    low, high = estimate.ci95
    low = survey.band_about(low)[0] if low else 0.0
    high = survey.band_about(high)[1]
    # The doubt at a point is at most 1/2, and most doubtful points were counted as failed.
    return estimate.replace(ci95=(low * max(0.0, 1 - 2 * survey.hole_share), min(1.0, high * (1 + survey.hole_share))))
