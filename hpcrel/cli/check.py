"""`hpcrel check`."""

import argparse
import sys
from itertools import combinations

from hpcrel.api.job_file import load_job
from hpcrel.api.understanding import margins_at_mean, nominal_space, understood
from hpcrel.base.errors import located
from hpcrel.base.settings import describe
from hpcrel.cli import options
from hpcrel.cli.output import results_only
from hpcrel.epistemic.review.review import comparisons, review
from hpcrel.evaluation.space import Space
from hpcrel.model.dependence import normal_correlations
from hpcrel.report import data
from hpcrel.report.elements import Cell, Table
from hpcrel.report.inputs import input_tables
from hpcrel.report.terminal import say, show_tables
from hpcrel.report.vectors import grouped
from hpcrel.runtime.result_text import result_text
from hpcrel.studies.sweep import Sweep

MOST_PAIRS = 45


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_job(parser)
    parser.add_argument("--json", action="store_true", help="print the same as JSON")


def execute(arguments: argparse.Namespace) -> int:
    with results_only(), located(file=str(arguments.job)):
        whole = load_job(arguments.job, dict(arguments.settings))
        whole.describe()
        job = whole.first if isinstance(whole, Sweep) else whole
        inputs, space = understood(whole), nominal_space(job.problem)
        at_mean = margins_at_mean(job.problem)
        found = review(comparisons(space), job.problem)
    notices = [*job.notes, *found.notices]
    of_data = found.to_dict() if found.fits else {}
    if arguments.json:
        notes = {"warnings": [note.text for note in notices], "notices": [note.to_dict() for note in notices]}
        sys.stdout.write(result_text(inputs | {"g_at_mean": describe(at_mean)} | of_data | notes))
        return 0
    say(inputs["title"] or str(arguments.job), "bold")
    rows = [[name, value, "safe" if value >= 0 else "fails"] for name, value in at_mean.items()]
    tables = [*input_tables(inputs), *_nataf_table(space), Table("At the mean", ["limit state", "g", ""], rows)]
    show_tables((grouped(table)[0] for table in tables), most_rows=None)
    if of_data:
        show_tables(data.tables(of_data), most_rows=None)
        for plot in data.charts(of_data, found.arrays()):
            say(f"\n{plot.title}", "bold")
            for line in data.as_text(plot):
                say(line)
    say(f"\nWork: {inputs['work']}.")
    for note in notices:
        say(f"Warning: {note.text}", "yellow")
    return 0


def _nataf_table(space: Space) -> list[Table]:
    index = space.names.index
    pairs = [
        pair for entry in space.problem.correlations if not entry.pair_copula for pair in combinations(entry.between, 2)
    ]
    matrix = normal_correlations(space.laws, space.problem.correlations)
    rows: list[list[Cell]] = [[*pair, f"{matrix[index(pair[0]), index(pair[1])]:.6f}"] for pair in pairs[:MOST_PAIRS]]
    if len(pairs) > MOST_PAIRS:
        rows.append([f"and {len(pairs) - MOST_PAIRS:,} more pairs", "", ""])
    return [Table("Correlations in normal space", ["between", "and", "correlation"], rows)] if rows else []
