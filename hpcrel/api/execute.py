"""Carry out a job, and store its result."""

from hpcrel.api.understanding import understood
from hpcrel.base.errors import ModelError
from hpcrel.reliability.result import Result
from hpcrel.runtime.session import Execution, open_session
from hpcrel.runtime.world import World
from hpcrel.studies.job import Job
from hpcrel.studies.sweep import Sweep


def execute(job: Job | Sweep, execution: Execution, world: World) -> tuple[Result, ModelError | None]:
    """The result on every rank, whatever its status, and the model's error if that ended the run."""
    with world.guard():
        description, inputs = job.describe(), understood(job)
    with open_session(description, execution, world) as session:
        failure = None
        try:
            with world.guard():
                result = job.solve(session.run)
        except ModelError as error:
            failure, result = error, (job.first if isinstance(job, Sweep) else job).failed(error)
        result = result.replace(inputs=inputs, run=session.provenance())
        session.store(result.to_dict(), result.arrays())
    return result, failure
