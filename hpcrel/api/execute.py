"""Carry out a job, and store its result."""

import logging
from pathlib import Path

from hpcrel.api.understanding import understood
from hpcrel.base.errors import ModelError
from hpcrel.reliability.result import Result
from hpcrel.report.elements import Arrays, Document
from hpcrel.runtime.session import Execution, open_session
from hpcrel.runtime.world import World, portable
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
        document, arrays = result.to_dict(), result.arrays()
        session.store(document, arrays)
        if execution.out is not None and world.rank == 0:
            _try_report(execution.out, document, arrays)
    return result, failure


def _try_report(folder: Path, document: Document, arrays: Arrays) -> None:
    """The result is stored by now, and stands even if its report cannot be written."""
    from hpcrel.report.page import write_report

    try:
        write_report(folder, document, arrays)
    except Exception as error:
        logging.getLogger("hpcrel").warning("hpcrel: no report was written: %s", portable(error))
