"""Simulated futures. Each has one trajectory of the error, on which it is tested, redesigned and analysed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.reliability.form_sorm.second_order import Formula
from hpcrel.studies.redesign.path_reliability import analyse_paths
from hpcrel.studies.redesign.placement import Placement
from hpcrel.studies.redesign.process import Plan, Process
from hpcrel.studies.redesign.records import FutureSamples, Outlook, SimulatedOutlook
from hpcrel.studies.redesign.trajectories import Trajectories

UNIT = 256
# Averages are over all futures; only this many are kept one by one.
KEPT = 400 * UNIT
MOST_FUTURES = 4096 * UNIT
CANDIDATES = 512


class FutureSums(Record):
    """For each quantity, how many finite values it had, their sum, and the sum of their squares."""

    count: int
    sums: dict[str, Floats]
    samples: FutureSamples | None

    def __add__(self, other: "FutureSums") -> "FutureSums":
        return FutureSums(
            count=self.count + other.count,
            sums={name: sums + other.sums[name] for name, sums in self.sums.items()},
            samples=self.samples if other.samples is None else _joined(self.samples, other.samples),
        )

    def mean(self, name: str) -> float:
        count, total, _ = self.sums[name].tolist()
        return float(total / count) if count else math.nan

    def std(self, name: str) -> float:
        count, total, squares = self.sums[name].tolist()
        return math.sqrt(max(squares - total**2 / count, 0) / (count - 1)) if count > 1 else math.nan

    @property
    def cov(self) -> float:
        return self.std("pf") / math.sqrt(self.count) / self.mean("pf") if self.mean("pf") else math.inf


def trajectories_near(process: Process, margins: list[float]) -> Trajectories:
    """With anchors about the test points and design points of the designs for these margins."""
    model, designs = process.model, np.column_stack([process.prototype(margin).design for margin in margins])
    stream, points = model.space.run.stream("anchors"), process.footing.points
    u = points[:, np.arange(CANDIDATES) * points.shape[1] // CANDIDATES] + 0.7 * stream.normal(len(points), CANDIDATES)
    near_failure = Placement(model.space, designs).points(u, np.arange(CANDIDATES) % len(margins))
    return Trajectories(model.error, np.hstack([process.test_points(designs), near_failure])[model.rows])


@dataclass(frozen=True)
class Futures:
    """Future k has the same trajectory under every plan. Without a second-order `formula`, Pf is FORM's."""

    process: Process
    trajectories: Trajectories
    formula: Formula | None
    target_pf: float | None

    def outlook(self, plan: Plan, count: int, target_cov: float | None = None) -> SimulatedOutlook:
        """Over `count` futures, and as many more as it takes to reach `target_cov`."""
        sums = self._simulate(plan, 0, count if target_cov is None else UNIT * math.ceil(count / UNIT))
        while target_cov is not None and not sums.cov <= target_cov and sums.count < MOST_FUTURES:
            wanted = sums.count * min(4.0, 1.05 * (sums.cov / target_cov) ** 2)
            sums += self._simulate(plan, sums.count, min(MOST_FUTURES, UNIT * math.ceil(wanted / UNIT)))
        assert sums.samples is not None
        return SimulatedOutlook(
            objective=plan.prototype.objective + sums.mean("change"),
            pf=sums.mean("pf"),
            for_safety=sums.mean("for safety"),
            for_performance=sums.mean("for performance"),
            unattained=sums.mean("unattained"),
            realisations=sums.count,
            cov=sums.cov,
            objective_std=sums.std("change"),
            form_pf=sums.mean("form pf"),
            beta_mean=sums.mean("beta"),
            beta_std=sums.std("beta"),
            mean_u={name: sums.mean(f"u of {name}") for name in self.process.model.space.names},
            above_target=None if self.target_pf is None else sums.mean("above target"),
            unsolved=round(sums.count * sums.mean("unsolved")),
            first_order_only=round(sums.count * sums.mean("first order only")),
            samples=sums.samples,
        )

    def brief_outlook(self, plan: Plan, count: int) -> Outlook:
        """For a search, whose many trials leave only their averages in the journal."""

        def simulate() -> Outlook:
            fields = self.outlook(plan, count).fields()
            return Outlook(**{name: fields[name] for name in Outlook.__dataclass_fields__})

        return self.process.model.space.run.step("trial", simulate)

    def _simulate(self, plan: Plan, start: int, stop: int) -> FutureSums:
        return self.process.model.space.run.fold(
            "futures",
            lambda unit, size: self._unit(plan, start // UNIT + unit, size),
            FutureSums.__add__,
            stop - start,
            UNIT,
            basis=[start, plan.margins.fields(), self.process.footing.fields(), self.trajectories.anchors],
            divisible=False,
            status=lambda sums: f"expected Pf {sums.mean('pf'):.3g}",
        )

    def _unit(self, plan: Plan, unit: int, size: int) -> FutureSums:
        process, prototype, each = self.process, plan.prototype, np.arange(size)
        model, space = process.model, process.model.space
        # Always a whole unit of paths, so that a future does not depend on how many follow it.
        paths = self.trajectories.draw(space.run.stream("futures", unit), UNIT)
        tested = np.repeat(prototype.point[model.rows], size, axis=1)
        tests = model.cheap.values(prototype.point) + paths.values(tested, each)
        decisions = plan.decisions(tests)
        designs, short = process.final_designs(plan, (tests - prototype.predicted) / prototype.std, decisions != 0)
        final_points, objectives = process.test_points(designs), process.objectives(designs)
        found = analyse_paths(process, paths, designs, self.formula)
        quantities = {
            "change": objectives - prototype.objective,
            "for safety": decisions < 0,
            "for performance": decisions > 0,
            "unattained": short,
            "pf": found.pf,
            "form pf": found.form_pf,
            "beta": found.beta,
            "above target": found.pf > (self.target_pf or 1.0),
            "unsolved": found.unsolved,
            "first order only": found.first_order_only,
            **{f"u of {name}": row for name, row in zip(space.names, found.u, strict=True)},
        }
        samples = FutureSamples(
            test=tests,
            decision=decisions,
            design=dict(zip(space.design, designs, strict=True)),
            objective=objectives,
            margin=model.cheap.values(final_points) + paths.values(final_points[model.rows], each),
            beta=found.beta,
            pf=found.pf,
            u=dict(zip(space.names, found.u, strict=True)),
            x=dict(zip(space.names, found.x, strict=True)),
        )
        finite = {name: values[np.isfinite(values)].astype(float) for name, values in quantities.items()}
        sums = {name: np.array([values.size, values.sum(), np.square(values).sum()]) for name, values in finite.items()}
        return FutureSums(count=size, sums=sums, samples=samples if unit * UNIT < KEPT else None)


def _joined(left: Any, right: Any) -> Any:
    if isinstance(left, FutureSamples):
        return FutureSamples(**_joined(left.fields(), right.fields()))
    if isinstance(left, dict):
        return {name: _joined(part, right[name]) for name, part in left.items()}
    return np.concatenate([left, right])
