"""What a task declares, so that a surrogate is refined where the task will look, and its answer is checked."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from hpcrel.base.errors import InputError, suggest
from hpcrel.evaluation.compiler import Output
from hpcrel.model.problem import Problem
from hpcrel.reliability.estimate import Estimate

Region = Literal["start", "optimum", "anywhere"]
# From a problem: the one that is really optimised, and the original event behind each of its own.
Pose = Callable[[Problem], tuple[Problem, Mapping[str, str]]]


@dataclass(frozen=True, kw_only=True)
class SurrogateUse:
    """How a task uses the model. `Task.surrogate_use` returns it.

    Parameters
    ----------
    region : {"anywhere", "start", "optimum"}, default "anywhere"
        The designs that the task looks at. At "start", the surface g = 0 of the starting design is learnt. For an
        "optimum", runs follow the optimiser, and `Task.proposals` are confirmed on the true model. With "anywhere",
        all runs fill the design space, and the result says that it is unconfirmed.
    targets : dict, optional
        The required beta of each event that has one. An "optimum" needs them.
    untruncated : bool, default False
        Whether the task also samples the laws without their truncation.
    needs_target_points : bool, default False
        At "start": whether the answer rests on the lowest g at the distance of each target.
    pf_is_the_answer : bool, default False
        At "start": whether a wide band on Pf voids the result, even if no refinement was asked for.
    needs_scatter : bool, default False
        At "start": whether the answer is Sobol' indices, which rest on g wherever the inputs scatter and not on g = 0.
    designs : int, default 1
        For an "optimum": how many proposals to keep runs for.
    noise_levels : dict, optional
        Two values of a variable, at each of which the targets must be met.
    variance_of : str, optional
        A response whose variance enters the objective.
    pose : callable, optional
        For an "optimum": what the first optimisation makes of the problem, if it changes it.
    """

    region: Region = "anywhere"
    targets: Mapping[str, float] = field(default_factory=dict)
    untruncated: bool = False
    needs_target_points: bool = False
    pf_is_the_answer: bool = False
    needs_scatter: bool = False
    designs: int = 1
    noise_levels: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    variance_of: Output | None = None
    pose: Pose | None = None

    def __post_init__(self) -> None:
        if self.region not in get_args(Region):
            raise InputError(f"{self.region!r} is not known; {suggest(self.region, get_args(Region))}", "region")
        if self.region == "optimum" and not self.targets:
            raise InputError("an optimum is confirmed against its targets, so the task must declare them", "targets")


@dataclass(frozen=True)
class Proposal:
    """A design in a task's result, to be confirmed on the true model. `Task.proposals` returns them.

    Parameters
    ----------
    label : str
        Its name in the result and in notices.
    design : dict
        The value of each design variable.
    estimates : dict, optional
        Its limit states, as found on the surrogate. Where one has a `cri`, that takes the place of the target.
    pose : callable, optional
        What its optimisation made of the problem, if it changed it.
    for_comparison : bool, default False
        Whether it is only shown beside the others. It then gets no runs, and is judged at the means alone.
    """

    label: str
    design: Mapping[str, float]
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    pose: Pose | None = None
    for_comparison: bool = False
