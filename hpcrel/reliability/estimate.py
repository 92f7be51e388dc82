"""What a method finds for one limit state."""

import math
from collections.abc import Iterable
from typing import Literal

from scipy import special

from hpcrel.base.notices import Notice, Noticed

# Only "converged" is a result to trust.
Status = Literal["converged", "not-converged", "no-failure-point", "infeasible", "model-failed", "stopped"]


class Estimate(Noticed):
    """`beta` is -Φ⁻¹(pf), and None where that is infinite or unknown. `ci95` is a 95% interval on `pf`.

    `check` is an independent estimate at an optimum. `reason` and `cross_checks` say why "auto" chose `method`.
    """

    always_shown = ("pf", "beta", "ci95")

    method: str
    status: Status = "converged"
    pf: float | None
    beta: float | None
    ci95: tuple[float, float] | None = None
    pf_bounds: tuple[float, float] | None = None
    worst_parameters: dict[str, float] | None = None
    evaluations: int
    target_beta: float | None = None
    cri: float | None = None
    eri: float | None = None
    check: "Estimate | None" = None
    reason: str | None = None
    cross_checks: "tuple[Estimate, ...] | None" = None
    warnings: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def index(self) -> float:
        """`beta`, with its infinite values; NaN if it is unknown."""
        if self.beta is not None:
            return self.beta
        if self.status == "no-failure-point" or self.pf == 0:
            return math.inf
        return -math.inf if self.pf == 1 else math.nan

    def misses(self, target_beta: float, tolerance: float = 1e-3) -> bool:
        """Whether the target is missed by more than sampling error or `tolerance` can explain."""
        highest = self.index if self.ci95 is None else -float(special.ndtri(self.ci95[0]))
        return not highest >= target_beta - tolerance


def beta_of(pf: float) -> float | None:
    return -float(special.ndtri(pf)) + 0.0 if 0 < pf < 1 else None


def pf_of(beta: float) -> float:
    return float(special.ndtr(-beta))


def overall(statuses: Iterable[Status]) -> Status:
    return next((status for status in statuses if status != "converged"), "converged")
