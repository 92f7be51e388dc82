"""What a result says about its surrogate."""

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.base.records import Record
from hpcrel.studies.surrogate.confirmation import ConfirmedPoint
from hpcrel.surrogate.emulator import Response
from hpcrel.surrogate.learner import Learner
from hpcrel.surrogate.metamodel import Metamodel
from hpcrel.surrogate.survey import Survey


class ResponseFit(Record):
    """`leave_one_out` is the root mean square error of predicting each run from the others, over the runs' spread.

    `length_scales` are shares of each input's range: the shorter, the faster the response changes with it.
    `widening` is the factor by which the standard errors were raised, to be as large as those errors.
    """

    runs: int
    leave_one_out: float
    leave_one_out_rmse: float
    length_scales: dict[str, float]
    nugget: float
    log_inputs: tuple[str, ...] | None = None
    log_response: bool | None = None
    trend: str | None = None
    widening: float | None = None
    observed: Floats
    predicted: Floats


class SurrogateError(Record):
    """Pf lies within `pf_band` if the metamodels err by up to two standard errors; `beta_error` is one, in beta.

    A first-order design has no band: its `beta_error` is how far the index may fall short of the target.
    """

    always_shown = ("beta_error",)

    pf_band: tuple[float, float] | None = None
    beta_error: float | None


class SurrogateSummary(Record):
    """`runs` has a column for each input and response. `history` is the objective, or Pf, against the runs made."""

    strategy: str
    initial_runs: int
    past_runs: int
    failed_runs: int
    rounds: int | None = None
    responses: dict[str, ResponseFit]
    limit_states: dict[str, SurrogateError]
    confirmed: bool | None = None
    confirmations: tuple[ConfirmedPoint, ...] | None = None
    runs: dict[str, list[float]]
    history: dict[str, Floats]


def band_error(survey: Survey, pf: float | None, negligible: float, all_random: bool) -> SurrogateError:
    """Where Pf is `negligible` the surrogate is not refined, and an error in beta would mean nothing.

    Unless all variables are random, the survey's probability is not the method's, and there is no band.
    """
    error = survey.beta_error if survey.band[1] > negligible else None
    return SurrogateError(pf_band=survey.band_about(pf) if all_random else None, beta_error=error)


def response_fit(response: Response, model: Metamodel) -> ResponseFit:
    observed, predicted = np.hstack([part.leave_one_out() for part in model.parts])
    first = model.parts[0]
    kriging = first.kriging
    with np.errstate(over="ignore"):
        rmse = float(np.sqrt(np.mean(np.square(observed - predicted))))
    names = [name for row, name in enumerate(response.inputs) if row not in model.levels]
    scales = zip(names, kriging.length_scales.tolist(), np.ptp(kriging.points, axis=1).tolist(), strict=True)
    return ResponseFit(
        runs=len(observed),
        leave_one_out=rmse / (float(observed.std()) or 1.0),
        leave_one_out_rmse=rmse,
        length_scales={name: scale / width for name, scale, width in scales if width},
        nugget=kriging.nugget,
        log_inputs=tuple(name for name, floor in zip(names, first.coordinates.floors, strict=True) if floor),
        log_response=bool(first.coordinates.side),
        trend="linear" if first.is_linear else "constant",
        widening=first.widening,
        observed=observed,
        predicted=predicted,
    )


def table_of_runs(learner: Learner) -> dict[str, list[float]]:
    known = learner.knowledge
    names = [*learner.problem.inputs, *(response.name for response in learner.responses)]
    return dict(zip(names, np.vstack([known.points, known.values]).tolist(), strict=True))
