"""What a task returns."""

from collections.abc import Callable
from dataclasses import field
from typing import Any, ClassVar

from hpcrel.base.errors import HpcrelError
from hpcrel.base.notices import Notice, Noticed
from hpcrel.base.records import Record
from hpcrel.base.version import FORMAT
from hpcrel.reliability.estimate import Estimate, Status


class Result(Noticed):
    """`result[name]` is the Estimate of a limit state. Only `run` may differ between two runs of one job."""

    always_shown = ("objective",)
    # Set by the API, because the reports lie in a later layer.
    as_html: ClassVar[Callable[["Result"], str] | None] = None

    format: int = FORMAT
    task: str
    status: Status
    warnings: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    design: dict[str, float] = field(default_factory=dict)
    objective: float | None = None
    model_runs: int = 0
    limit_states: dict[str, Estimate] = field(default_factory=dict)
    surrogate: Record | None = None
    settings: dict[str, Any] | None = None
    inputs: dict[str, Any] | None = None
    run: dict[str, Any] | None = None

    def __getitem__(self, name: str) -> Estimate:
        return self.limit_states[name]

    def _repr_html_(self) -> str | None:
        return Result.as_html(self) if Result.as_html else None

    def to_dict(self) -> dict[str, Any]:
        document = super().to_dict()
        last = {key: document.pop(key) for key in ("inputs", "run") if key in document}
        return document | last


class AnalysisError(HpcrelError):
    """The analysis ended without a result to trust. `result` holds what was found, with its status and warnings."""

    exit_status = 3

    def __init__(self, result: Result) -> None:
        super().__init__(result)
        self.result = result

    def __str__(self) -> str:
        return "\n  ".join([f"no result to trust: {self.result.status}", *self.result.warnings])
