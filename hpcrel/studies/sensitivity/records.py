"""What `task = "sensitivity"` returns."""

from itertools import islice

from hpcrel.base.records import Record
from hpcrel.reliability.estimate import Estimate, short
from hpcrel.reliability.result import SHOWN_LIMIT_STATES, Result


class SobolIndices(Record):
    """The shares of the variance that an input causes alone (`first`), and with its interactions (`total`)."""

    first: float
    first_ci95: tuple[float, float]
    total: float
    total_ci95: tuple[float, float]


class SensitivityEstimate(Estimate):
    """What `sensitivity` adds to an `Estimate`, whose `pf` and `beta` are None.

    Attributes
    ----------
    sobol : dict
        By variable, vector or field: `first` and `total`, with `first_ci95` and `total_ci95`. Dependent variables
        stand together, as ``"a+b"``. It is empty if g does not vary.
    mean, std : float
        Of g.
    samples : int
        Each takes two evaluations, and one more for each entry of `sobol` that g reads.
    surrogate_error : float or None
        An upper bound on the spread of the surrogate's errors, over that of g. The intervals include it.
    """

    sobol: dict[str, SobolIndices]
    mean: float
    std: float
    samples: int
    surrogate_error: float | None = None

    def __repr__(self) -> str:
        doubt = ", unchecked" if self.checked == "unchecked" else ""
        return f"<{type(self).__name__} {_leader(self)}{doubt}>"


class SensitivityResult(Result):
    """What `sensitivity` adds to a `Result`.

    Attributes
    ----------
    groups : dict
        For each name in `sobol` that stands for dependent variables, those variables.
    """

    groups: dict[str, tuple[str, ...]]

    def _shown(self) -> list[str]:
        shown = [f"task={self.task!r}", f"status={self.status!r}"]
        return shown + [f"{name}: {_leader(self[name])}" for name in islice(self, SHOWN_LIMIT_STATES)]


def _leader(estimate: Estimate) -> str:
    assert isinstance(estimate, SensitivityEstimate)
    if not estimate.sobol:
        return "no variance"
    name, indices = max(estimate.sobol.items(), key=lambda item: item[1].total)
    return f"most from {name}, total={short(indices.total)}"
