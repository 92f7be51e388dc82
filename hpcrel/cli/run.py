"""`hpcrel run`."""

import argparse
import sys

from hpcrel.base.errors import Stopped, located
from hpcrel.base.version import FORMAT
from hpcrel.cli import options
from hpcrel.cli.output import results_only
from hpcrel.cli.ranks import on_ranks
from hpcrel.runtime.world import World


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_job(parser)
    options.add_ranks(parser)
    options.add_output(parser)
    parser.add_argument("--json", action="store_true", help="print result.json and nothing else")


def execute(arguments: argparse.Namespace) -> int:
    return on_ranks(arguments, lambda world: _run(arguments, world))


def _run(arguments: argparse.Namespace, world: World) -> int:
    from hpcrel.api.execute import execute
    from hpcrel.api.job_file import load_job
    from hpcrel.cli.main import report_error
    from hpcrel.reliability.result import AnalysisError
    from hpcrel.runtime.folder import result_text
    from hpcrel.runtime.session import Execution

    out = options.output_folder(arguments)
    execution = Execution(out=out, fresh=arguments.fresh, checkpoint_every=arguments.checkpoint_every, progress=True)
    try:
        with results_only(), located(file=str(arguments.job)):
            result, failure = execute(load_job(arguments.job, dict(arguments.settings)), execution, world)
    except Stopped:
        if arguments.json and world.rank == 0:
            sys.stdout.write(result_text({"format": FORMAT, "status": "stopped"}))
        raise
    if world.rank == 0:
        if arguments.json:
            sys.stdout.write(result_text(result.to_dict()))
        elif failure is None:
            from hpcrel.report.terminal import say, show_result

            show_result(result.to_dict())
            say(f"Results are in {out}")
        if failure:
            report_error(failure)
        elif arguments.json and result.status != "converged":
            report_error(AnalysisError(result))
        sys.stdout.flush()
    # Some launchers end all ranks when the first exits with an error, perhaps before rank 0 has printed.
    world.broadcast(None)
    return 0 if result.status == "converged" else 3
