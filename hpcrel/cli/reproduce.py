"""`hpcrel reproduce`."""

import argparse
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from hpcrel.base.errors import InputError, suggest
from hpcrel.base.version import FORMAT
from hpcrel.cli import options
from hpcrel.cli.output import results_only
from hpcrel.cli.ranks import on_ranks
from hpcrel.runtime.world import World


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paper", nargs="?", metavar="PAPER", help="ito, zhuang, price, chen or youn (default: all)")
    options.add_ranks(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep a checkpoint here, so that the run can resume")
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print the comparison as JSON")
    form.add_argument("--markdown", action="store_true", help="print it as Markdown")


def execute(arguments: argparse.Namespace) -> int:
    return on_ranks(arguments, lambda world: _reproduce(arguments, world))


def _reproduce(arguments: argparse.Namespace, world: World) -> int:
    from hpcrel.api.reproduction import PAPERS, reproduce, studies_of
    from hpcrel.runtime.result_text import result_text
    from hpcrel.runtime.session import Execution, open_session

    # "ito-2018" and "youn-wang" name a paper too.
    papers = [name for name in PAPERS if arguments.paper is None or arguments.paper.lower().startswith(name)]
    if not papers:
        raise InputError(f"there is no paper {arguments.paper!r}; {suggest(arguments.paper, PAPERS)}")
    description = {"papers": {paper: studies_of(paper).describe() for paper in papers}}
    with results_only(), open_session(description, Execution(out=arguments.out, progress=True), world) as session:
        rows = {paper: [row.to_dict() for row in found] for paper, found in reproduce(papers, session.run).items()}
        document = {"format": FORMAT, "papers": rows, "run": session.provenance()}
    verdicts = Counter(row["verdict"] for found in rows.values() for row in found)
    if world.rank == 0:
        if arguments.json:
            sys.stdout.write(result_text(document))
        else:
            (_print_markdown if arguments.markdown else _print_tables)({PAPERS[paper]: rows[paper] for paper in papers})
            print("\n" + "; ".join(f"{verdict}: {count}" for verdict, count in verdicts.items()) + ".")
        sys.stdout.flush()
    world.broadcast(None)
    return 3 if verdicts["FAILED"] else 0


def _cells(row: dict[str, Any]) -> list[str]:
    numbers = ["" if row[key] is None else f"{row[key]:.6g}" for key in ("published", "reference", "computed")]
    return [row["label"], *numbers, row["verdict"]]


def _print_tables(papers: dict[str, list[dict[str, Any]]]) -> None:
    from hpcrel.report.elements import Table
    from hpcrel.report.terminal import say, show_tables

    for title, rows in papers.items():
        notes = {
            reason: count
            for count, reason in enumerate(dict.fromkeys(row["reason"] for row in rows if row["reason"]), 1)
        }
        cells = [[*_cells(row), f"[{notes[row['reason']]}]" if row["reason"] else ""] for row in rows]
        show_tables([Table(title, ["figure", "published", "reference", "computed", "verdict", "why"], cells)], None)
        for reason, count in notes.items():
            say(f"[{count}] {reason}")


def _print_markdown(papers: dict[str, list[dict[str, Any]]]) -> None:
    for title, rows in papers.items():
        print(
            f"\n## {title}\n\n| Figure | Published | Reference | Computed | Verdict | Why |\n|---|---|---|---|---|---|"
        )
        for row, before in zip(rows, [None, *rows], strict=False):
            repeated = before is not None and row["reason"] and row["reason"] == before["reason"]
            cells = [*_cells(row), "As above." if repeated else row["reason"]]
            print(f"| {' | '.join(cell.replace('|', '&#124;') for cell in cells)} |")
