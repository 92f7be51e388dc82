"""Weighted points about the failures that the evidence allows, to steer a design or the runs of a surrogate."""

from dataclasses import dataclass

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.evaluation.compiler import Part
from hpcrel.evaluation.space import Space
from hpcrel.reliability.evidence.joint import Joint, conditions, log_likelihood, misfits
from hpcrel.reliability.evidence.laplace import laplace
from hpcrel.reliability.evidence.weighting import Weighting


@dataclass(frozen=True)
class Cloud:
    """Points `u`, and the logarithms of their weights under the prior law."""

    u: Floats
    log_prior_weights: Floats

    def log_weights(self, space: Space) -> Floats:
        """With the likelihood of all evidence, at the design of `space`."""
        logs = self.log_prior_weights + log_likelihood(space, misfits(space.problem), self.u)
        if truths := [Part("formula", text) for text in conditions(space.problem).values()]:
            with space.evaluator.tolerating_failures():
                logs[~(space.values(truths, self.u, keep_nan=True) == 1).all(axis=0)] = -np.inf
        return logs


def clouds(space: Space, event: str, count: int, budget: int) -> tuple[Cloud, Cloud]:
    """`count` points aimed at failure with the evidence, and as many at the evidence. Each aim costs up to `budget`."""
    joint = Joint(space, with_acceptance=False)
    law = laplace(joint.space, joint.misfits)
    failing = Weighting.aimed(joint, law, joint.failure[event], budget).draw("failing cloud", 0, count)
    seen = Weighting.aimed(joint, law, joint.evidence, budget).draw("seen cloud", 0, count)
    return Cloud(*failing), Cloud(*seen)
