"""Tables and summaries on the terminal."""

import sys
from collections.abc import Iterable

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from hpcrel.base.text import printable
from hpcrel.report import checks, content
from hpcrel.report.elements import Document, Table, number

SHOWN_ROWS = 40


def _console() -> Console:
    # In a log or a pipe a table must not be squeezed into 80 columns, which would cut numbers short.
    return Console(highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 200)


def say(text: str, style: str = "") -> None:
    _console().print(Text(printable(text), style), soft_wrap=True)


def show_tables(tables: Iterable[Table], most_rows: int | None = SHOWN_ROWS) -> None:
    for table in tables:
        drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1))
        for place, column in enumerate(table.columns):
            drawn.add_column(
                Text(printable(column)), justify="left" if table.is_text(place) else "right", overflow="fold"
            )
        for row in table.rows[:most_rows]:
            drawn.add_row(*(Text(printable(number(cell))) for cell in row))
        say(f"\n{table.title}", "bold")
        _console().print(drawn)
        if most_rows is not None and len(table.rows) > most_rows:
            say(f"... and {len(table.rows) - most_rows:,} more rows")


def show_result(result: Document) -> None:
    if title := result["inputs"]["title"]:
        say(title, "bold")
    is_sound = result["status"] == "converged" and not checks.refutation(result)
    say(content.headline(result), "bold" if is_sound else "bold red")
    for warning in result["warnings"]:
        say(f"Warning: {warning}", "yellow")
    show_tables(table for table in content.tables(result) if table.brief)
    run = result["run"]
    ranks = f"{run['ranks']} rank{'s' * (run['ranks'] > 1)}"
    if run["ranks"] > 1 and "busy_share" in run:
        ranks += f", {run['busy_share']:.0%} busy"
    say(f"\n{result['model_runs']:,} model runs; {run['seconds']:.2f} s on {ranks}{', resumed' * run['resumed']}.")
