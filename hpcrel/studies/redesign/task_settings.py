"""The keys of `[analysis]`, which both the task and its study read."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PlainValidator, model_validator

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Count, Number, Probability, require_number
from hpcrel.model.features import Refusals
from hpcrel.model.problem import Problem
from hpcrel.reliability.task import TargetedTask
from hpcrel.studies.redesign.records import Route, Strategy
from hpcrel.studies.redesign.settings import ErrorModel, Margins, NumberOrFormula


def _test_result(value: Any) -> float | Literal["high-fidelity"]:
    if isinstance(value, str) and value == "high-fidelity":
        return "high-fidelity"
    if isinstance(value, str) or not math.isfinite(require_number(value)):
        raise InputError(f'must be the measured margin, or "high-fidelity" to run that model, got {value!r}')
    return float(value)


RedesignLimit = Annotated[Number, Field(ge=0, lt=1)]


class RedesignSettings(TargetedTask):
    name = "redesign"
    refuses: ClassVar[Refusals] = {
        "discrete": 'each future rests on a design point; task = "optimize" with method = "auto" designs with no test',
        "discrete-design": 'it moves the design by small steps; study the continuous design, or use task = "optimize"',
        "priced": 'use task = "optimize"',
    }
    default_method = "sorm"
    error_model: ErrorModel
    test_point: dict[str, NumberOrFormula] = Field(default_factory=dict)
    margins: Margins | None = None
    strategy: Strategy = "mixed"
    max_redesign_probability: RedesignLimit | None = None
    trade_off: tuple[RedesignLimit, ...] = ()
    route: Route = "exact"
    realisations: Annotated[Count, Field(ge=2)] = 5000
    target_cov: Probability | None = None
    test_result: Annotated[float | Literal["high-fidelity"], PlainValidator(_test_result)] | None = None

    @model_validator(mode="after")
    def _check_settings(self) -> Self:
        if self.method.name not in ("form", "sorm"):
            raise InputError('each future is analysed by "form" or by "sorm"', "method")
        if self.margins is None and self.max_redesign_probability is None:
            raise InputError("give max_redesign_probability to find the best margins, or margins to evaluate them")
        if self.test_result == "high-fidelity" and self.error_model.high_fidelity is None:
            raise InputError("needs error_model.high_fidelity", "test_result")
        return self

    def target(self, problem: Problem) -> float | None:
        return self.targets(problem).get(self.error_model.cheap_name(problem))
