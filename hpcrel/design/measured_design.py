"""A design whose limit states have been measured, by sampling as a rule: one round of a correction."""

from collections.abc import Mapping
from dataclasses import dataclass

from hpcrel.base.notices import codes
from hpcrel.design.slsqp import CONSTRAINT_BROKEN, Optimum
from hpcrel.evaluation.space import Space
from hpcrel.reliability.check import at_worst
from hpcrel.reliability.estimate import Estimate, beta_of
from hpcrel.reliability.intervals import Z95

# In standard errors: what noise alone brings about in one case of 2000.
BEYOND_DOUBT = 3.29
# In beta, about 5% of Pf. A larger shortfall is corrected even if it may be noise, unless the check is rougher still.
SHORTFALL = 0.015
# In beta. An excess below this is not worth a new design, and a limit state this near its target binds.
EXCESS = 0.01


@dataclass(frozen=True)
class MeasuredDesign:
    """`estimates` are FORM's, of all events. `measured` are those of the events that count."""

    space: Space
    optimum: Optimum
    estimates: Mapping[str, Estimate]
    measured: Mapping[str, Estimate]
    targets: Mapping[str, float]

    def worst_space(self, event: str) -> Space:
        measured = self.measured[event]
        return at_worst(self.space, measured if measured.worst_parameters else self.estimates[event])

    def excess(self, event: str) -> float:
        return self.measured[event].index - self.targets[event]

    def error(self, event: str) -> float:
        """The standard error of the measured index."""
        indices = [beta_of(end) for end in self.measured[event].ci95 or ()]
        if len(indices) < 2 or indices[0] is None or indices[1] is None:
            return 0.0
        return (indices[0] - indices[1]) / (2 * Z95)

    @property
    def required(self) -> list[str]:
        """The measured events that have a target."""
        return [event for event in self.measured if event in self.targets]

    @property
    def short(self) -> list[str]:
        """The events that miss their targets by more than noise."""

        def allowed(error: float) -> float:
            return min(1e-3 + BEYOND_DOUBT * error, max(SHORTFALL, 1.5 * error))

        return [event for event in self.required if -self.excess(event) > allowed(self.error(event))]

    @property
    def meets_all(self) -> bool:
        certain = self.targets.keys() - self.measured.keys()
        return not (
            self.short
            or CONSTRAINT_BROKEN in codes(self.optimum.notices)
            or any(self.estimates[event].misses(self.targets[event]) for event in certain)
        )

    @property
    def binding_by_form(self) -> list[str]:
        return [event for event in self.required if self.estimates[event].index < self.targets[event] + EXCESS]

    @property
    def is_wasteful(self) -> bool:
        """Whether FORM holds a limit state at its target that is in truth well above it."""
        return any(self.excess(event) > EXCESS + BEYOND_DOUBT * self.error(event) for event in self.binding_by_form)
