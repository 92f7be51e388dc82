"""What every reliability method offers, so that optimisers and epistemic loops can take any of them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import field
from typing import Any, ClassVar, Literal

from hpcrel.base.arrays import Floats
from hpcrel.base.errors import InputError
from hpcrel.base.records import Record
from hpcrel.base.settings import Settings
from hpcrel.evaluation.compiler import Output, Part
from hpcrel.evaluation.space import Space
from hpcrel.model.features import Refusals, refuse
from hpcrel.model.plug_ins import code_entry
from hpcrel.model.problem import Problem
from hpcrel.model.variables import Kind
from hpcrel.reliability.estimate import Estimate

METHOD_FOR: dict[Kind, str] = {"random": "auto", "uncertain": "belief", "observed": "bayesian"}


class TargetPoint(Record):
    """A point u at which an event's g, or the margin of its domain, must not be negative if the target is to be met.

    `slack` is the value there over its gradient's length: about the excess of beta over the target.
    `parameters` pins distribution parameters for this point.
    """

    event: str
    on_domain: bool = False
    u: Floats
    value: float
    slack: float
    converged: bool = True
    parameters: dict[tuple[str, str], float] = field(default_factory=dict)

    @property
    def output(self) -> Output:
        return Part("domain", self.event) if self.on_domain else self.event


class Method(Settings):
    """The base of every reliability method, and of your own: set `name`, and write `estimate`.

    A method is a frozen value, and its fields are its keys. With `estimate` alone it serves to find a reliability, to
    optimise and as an inner method. It draws random numbers from ``space.run.stream``, and keeps no state.

    Attributes
    ----------
    name : str
        What results call it: letters, digits and "-".

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> class Linearised(hr.Method):
    ...     name = "linearised"
    ...
    ...     def estimate(self, space, events):
    ...         g, slopes = space.gradients(events, np.zeros((space.dimension, 1)))
    ...         betas = g[:, 0] / np.linalg.norm(slopes[:, :, 0], axis=1)
    ...         return {
    ...             event: hr.Estimate(method=self.name, beta=beta, pf=stats.norm.sf(beta), evaluations=1)
    ...             for event, beta in zip(events, betas)
    ...         }
    >>> rod = hr.Problem(variables={"R": hr.Normal(mean=6, std=2)}, limit_states={"g": "R"})
    >>> print(hr.reliability(rod, Linearised())["g"].beta)
    3.0
    """

    name: ClassVar[str]
    # The kinds of variable that it can take.
    kinds: ClassVar[tuple[Kind, ...]] = ("random",)
    # The features of a problem that it cannot treat, each with the reason and the method that would do.
    refuses: ClassVar[Refusals] = {}
    # Whether one estimate has parallel loops of its own.
    divisible: ClassVar[bool] = False
    # Whether it assumes a shape of g, so that its answer must be checked by sampling.
    approximate: ClassVar[bool] = False
    # Whether FORM only starts a design, which is then corrected until sampling confirms it.
    corrected: ClassVar[bool] = False
    # Targets are indices, Pf = Φ(-β), by event.
    # How a design is found: "sora" needs `target_points`, "nested" needs `margins`, and "calibrated" runs SORA with
    # FORM and corrects its targets by `estimate`.
    optimiser: ClassVar[Literal["sora", "nested", "calibrated"]] = "calibrated"

    def check(self, problem: Problem) -> None:
        """Refuse a problem that the method cannot treat."""
        if not re.fullmatch(r"[\w-]+", getattr(self, "name", "")):
            raise InputError(f'{type(self).__name__} needs a name of letters, digits and "-", as in name = "my-method"')
        for name, variable in problem.variables.items():
            if variable.kind not in self.kinds:
                raise InputError(
                    f'method "{self.name}" cannot take a variable that is {variable.kind}; '
                    f'use method = "{METHOD_FOR[variable.kind]}"',
                    f"variables.{name}",
                )
        refuse(problem, self.refuses, f'method "{self.name}"')

    def check_targets(self, problem: Problem, targets: Mapping[str, float]) -> None:
        """Refuse targets that the method could never show to be met."""

    def work(self, problem: Problem) -> str:
        """The size of one analysis, in words."""
        return f'one analysis by method "{self.name}"'

    def describe(self) -> dict[str, Any]:
        return super().describe() | code_entry(type(self))

    def estimate(self, space: Space, events: Sequence[str]) -> dict[str, Estimate]:
        """The probability of failure at one design. Every rank makes this call, and must get the same answer.

        Parameters
        ----------
        space : Space
            The problem at that design, in standard normal space.
        events : sequence of str
            The names of the limit states and systems to analyse.

        Returns
        -------
        dict
            An `Estimate` for each event.
        """
        raise InputError(f"{type(self).__name__} must define estimate(self, space, events)")

    def target_points(
        self, space: Space, targets: Mapping[str, float], previous: Sequence[TargetPoint]
    ) -> list[TargetPoint]:
        """The inverse analysis of one SORA cycle. `previous` is what the last cycle gave."""
        raise NotImplementedError

    def margins(self, space: Space, targets: Mapping[str, float]) -> tuple[Floats, Floats]:
        """Smooth quantities (m), all at least 0 where the targets are met, and their design gradients (m, design)."""
        raise NotImplementedError
