"""The order of the work: error model, margins, both routes at those margins, and the real test."""

import math
from collections.abc import Iterator
from typing import get_args

from hpcrel.base.errors import ModelError, located
from hpcrel.evaluation.evaluator import Evaluator
from hpcrel.evaluation.moving_laws import named
from hpcrel.evaluation.space import Space
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate, beta_of, overall, pf_of
from hpcrel.reliability.form_sorm import second_order
from hpcrel.runtime.run import Run
from hpcrel.studies.redesign.decision import decide
from hpcrel.studies.redesign.evidence import gather_evidence
from hpcrel.studies.redesign.exact import refined_outlook
from hpcrel.studies.redesign.fitting import describe_error, fit_error
from hpcrel.studies.redesign.futures import Futures, trajectories_near
from hpcrel.studies.redesign.margins import Choice, MarginSearch, plan_for, rough_margin
from hpcrel.studies.redesign.model import CheapModel, ErringModel
from hpcrel.studies.redesign.process import Footing, Plan, Process
from hpcrel.studies.redesign.records import Outlook, RedesignResult, SimulatedOutlook, Strategy, TradeOffPoint
from hpcrel.studies.redesign.stand_in import RUNS_PER_INPUT, StandIn
from hpcrel.studies.redesign.task_settings import RedesignSettings
from hpcrel.studies.redesign.verdict import Doubt, about_plan, about_quadrature, about_routes

# The ranges of the variables reach this far beyond the target index, which is taken as 3 if there is none.
BEYOND_TARGET = 1.0


class Study:
    """Building it fits the error model and prepares the futures."""

    def __init__(self, task: RedesignSettings, problem: Problem, run: Run) -> None:
        self.task = task
        self.run = run
        self.target = task.target(problem)
        self.space = space = Space(Evaluator(problem, run))
        self._evaluations_before = space.evaluator.evaluations
        settings, reach = task.error_model, (self.target or 3.0) + BEYOND_TARGET
        names = settings.input_names(problem)
        self.rows = [problem.inputs.index(name) for name in names]
        with located("analysis.error_model"):
            self.evidence = run.step("tests", lambda: gather_evidence(settings, space, reach))
            self.fit = run.step("error model", lambda: fit_error(settings, self.evidence, names, self.rows, run))
        self.process = process = self._process()

        # Margins move by about the test's standard deviation, unless that is too small to matter.
        margin = process.footing_margin
        self.unit = max(process.prototype(margin).std, 0.02 * process.footing.slope)
        likely = [margin + self.unit * step for step in (0, -1, 1, -3, 3)]
        likely += [task.margins.record.redesign + self.unit * step for step in (-2, 0, 2)] if task.margins else []
        approximation = getattr(task.method, "approximation", None)
        self.futures = Futures(
            process,
            trajectories_near(process, likely),
            getattr(second_order, approximation) if approximation else None,
            None if self.target is None else pf_of(self.target),
        )

    def result(self) -> RedesignResult:
        task, run, space, process = self.task, self.run, self.space, self.process
        choices: dict[tuple[Strategy, float], Choice] = {}
        count, plain = task.realisations, None
        if task.margins is None or task.trade_off:
            count, plain, choices = self._search()
        if task.margins is None:
            choice = choices[task.strategy, task.max_redesign_probability or 0.0]
            plan, exact, doubts = choice.plan, choice.outlook, list(_about_choice(choice, "the target"))
        else:
            plan, exact, doubts = (
                Plan(margins=task.margins.record, prototype=process.prototype(task.margins.initial)),
                None,
                [],
            )
        curves = {
            (strategy, limit): choices[strategy, limit] for strategy in get_args(Strategy) for limit in task.trade_off
        }
        for (strategy, limit), choice in curves.items():
            case = f" with {limit:.0%} redesign for the {strategy} strategy"
            doubts += [*_about_choice(choice, f"the target{case}"), *about_quadrature(choice.outlook, case)]
        if plain and plain.plan.margins.fields() != plan.margins.fields():
            doubts += about_quadrature(plain.outlook, " without redesign", decisive=False)

        if exact is None or exact.pf_error is None:
            exact = run.step("quadrature", lambda: refined_outlook(process, plan)[0])
        simulated = self.futures.outlook(plan, count, task.target_cov)
        stated = exact if task.route == "exact" else simulated
        box, tested = self.evidence.box.tolist(), plan.prototype.point
        ranges = {space.problem.inputs[row]: (box[row][0], box[row][1]) for row in self.rows}
        fitted, remarks = describe_error(
            task.error_model, self.fit, ranges, tested[self.rows], process.footing.slope, run
        )
        decision = None
        doubts += about_plan(process, plan, fitted, stated.pf)
        if task.test_result is not None:
            decision, after_test = decide(process, plan, self._test_result(plan), self.target)
            doubts += after_test
        doubts += [
            *self._about_targets(stated, simulated),
            *about_routes(task.route, exact, simulated, task.method.name),
        ]
        status = overall(doubt.status for doubt in doubts)
        return RedesignResult(
            task=task.name,
            status=status,
            notices=(*(doubt.notice for doubt in doubts), *self.evidence.notices, *remarks),
            design=named(space, plan.prototype.design),
            objective=stated.objective,
            limit_states={process.model.cheap.name: self._estimate(exact, simulated).replace(status=status)},
            route=task.route,
            margins=plan.margins,
            redesign_probability=exact.for_safety + exact.for_performance,
            initial_objective=plan.prototype.objective,
            objective_without_redesign=plain.outlook.objective if plain and plain.status == "converged" else None,
            test_point=dict(zip(space.names, tested[:, 0].tolist(), strict=False)),
            exact=exact,
            futures=simulated,
            error_model=fitted,
            trade_off=tuple(_point(*case, choice) for case, choice in curves.items()) or None,
            decision=decision,
        )

    def _process(self) -> Process:
        problem, evaluator, settings = self.space.problem, self.space.evaluator, self.task.error_model
        name = settings.cheap_name(problem)
        cheap = CheapModel(self.space, name, [problem.inputs.index(n) for n in evaluator.compiler.inputs_used(name)])
        if not any(evaluator.sources[label].costly for label in evaluator.compiler.boxes_used(name)):
            return self._standing_on(cheap)
        runs = settings.low_fidelity_runs or RUNS_PER_INPUT * len(cheap.rows)
        stand_in = StandIn.spread_out(cheap, self.evidence, runs // 2)
        return self._standing_on(stand_in.refined(self._standing_on(stand_in.fitted()), runs - runs // 2).fitted())

    def _standing_on(self, cheap: CheapModel) -> Process:
        """With its footing at the design for the given margin, or at the one that meets the target without redesign."""
        model, given = ErringModel(cheap, self.fit.used, self.rows, self.task.test_point), self.task.margins

        def find_footing() -> Footing:
            process = Process.starting(model, given.initial if given else 0.0)
            if given or self.target is None:
                return process.footing
            return process.moved_to(process.prototype(rough_margin(process, self.target)).design).footing

        return Process(model, self.run.step("footing", find_footing))

    def _search(self) -> tuple[int, Choice, dict[tuple[Strategy, float], Choice]]:
        """The number of futures, the choice without redesign, and the best for each strategy and limit."""
        task, process, futures, count = self.task, self.process, self.futures, self.task.realisations
        assert self.target is not None
        margin = rough_margin(process, self.target) if task.margins else process.footing_margin
        if task.route == "futures" and task.target_cov is not None:
            # Pf scatters most without redesign, so this many futures will do for any plan.
            count = futures.outlook(plan_for(process, margin, margin), count, task.target_cov).realisations
        simulate = (lambda plan: futures.brief_outlook(plan, count)) if task.route == "futures" else None
        search = MarginSearch(process, self.target, margin, self.unit, simulate)
        plain = self.run.step("without redesign", search.without_redesign)
        own = [] if task.margins else [(task.strategy, task.max_redesign_probability or 0.0)]
        cases = list(dict.fromkeys(own + [(each, limit) for each in get_args(Strategy) for limit in task.trade_off]))
        found = self.run.map("searches", lambda unit: search.best(plain, *cases[unit]), len(cases), divisible=True)
        return count, plain, dict(zip(cases, found, strict=True))

    def _test_result(self, plan: Plan) -> float:
        given, name, point = self.task.test_result, self.task.error_model.high_fidelity or "", plan.prototype.point
        if isinstance(given, float):
            return given
        result = self.run.step("real test", lambda: float(self.space.evaluator.values([name], point)[0, 0]))
        if not math.isfinite(result):
            place = dict(zip(self.space.problem.inputs, point[:, 0].tolist(), strict=True))
            raise ModelError(f"limit state {name} has no finite value at the test point", place)
        return result

    def _about_targets(self, stated: Outlook, simulated: SimulatedOutlook) -> Iterator[Doubt]:
        task = self.task
        if task.margins and self.target is not None and stated.pf > 1.01 * pf_of(self.target):
            yield Doubt(
                "target-missed",
                f"these margins miss the target: the expected Pf is {stated.pf:.4g}, not {pf_of(self.target):.4g}",
            )
        if task.target_cov is not None and not simulated.cov <= task.target_cov:
            text = f"{simulated.realisations:,} futures give a cov of {simulated.cov:.3g}, and no more are drawn"
            yield Doubt("target-cov-missed", text, "not-converged" if task.route == "futures" else "converged")

    def _estimate(self, exact: Outlook, simulated: SimulatedOutlook) -> Estimate:
        """The expected Pf by the chosen route."""
        pf, interval = exact.pf, None
        if self.task.route == "futures":
            pf, spread = simulated.pf, 1.96 * simulated.cov * simulated.pf
            interval = (max(pf - spread, 0.0), min(pf + spread, 1.0)) if pf else None
        return Estimate(
            method="quadrature" if self.task.route == "exact" else "futures",
            pf=pf,
            beta=beta_of(pf),
            ci95=interval,
            evaluations=self.space.evaluator.evaluations - self._evaluations_before,
            target_beta=self.target,
        )


def _about_choice(choice: Choice, goal: str) -> Iterator[Doubt]:
    if choice.status != "converged":
        text = f"no margins were found that meet {goal}; the least expected Pf is {choice.outlook.pf:.4g}"
        yield Doubt("infeasible", text, choice.status)
    elif not choice.settled:
        yield Doubt(
            "margins-not-settled", f"the search did not settle: its margins meet {goal}, but cheaper ones may exist"
        )


def _point(strategy: Strategy, limit: float, choice: Choice) -> TradeOffPoint:
    return TradeOffPoint(
        strategy=strategy,
        max_redesign_probability=limit,
        status=choice.status,
        margins=choice.plan.margins,
        initial_objective=choice.plan.prototype.objective,
        objective=choice.outlook.objective,
        pf=choice.outlook.pf,
        redesign_probability=choice.outlook.for_safety + choice.outlook.for_performance,
    )
