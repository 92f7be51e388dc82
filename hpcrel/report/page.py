"""`report.html`, with its tables as CSV and its plots as SVG beside it."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from hpcrel.base.errors import StorageError
from hpcrel.base.text import printable
from hpcrel.report import content
from hpcrel.report.csv_tables import csv_text
from hpcrel.report.elements import Arrays, Document, Table, number
from hpcrel.report.inputs import input_tables
from hpcrel.report.svg import draw
from hpcrel.runtime.files import write_atomically
from hpcrel.runtime.folder import REPORT, REPORT_FILES

SHOWN_ROWS = 200
MOST_FIGURES = 60


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"cell": lambda cell: printable(number(cell)), "printable": printable}
    return environment


def _provenance(result: Document) -> Table:
    run = result["run"]
    rows = [
        ["status", result["status"]],
        ["model runs", number(result["model_runs"])],
        ["seed", str(result["inputs"]["seed"])],
        ["ranks", str(run["ranks"])],
        ["seconds", f"{run['seconds']:.2f}"],
        ["busy share of the ranks", f"{run['busy_share']:.0%}" if "busy_share" in run else "not recorded"],
        ["resumed", number(run["resumed"])],
        ["format", str(result["format"])],
        ["versions", ", ".join(f"{name} {version}" for name, version in run["versions"].items())],
    ]
    return Table("Run", ["", "value"], rows)


def _sections(result: Document, arrays: Arrays) -> dict[str, Any]:
    figures = content.charts(result, arrays)
    return {
        "title": result["inputs"]["title"] if "inputs" in result else "",
        "headline": content.headline(result),
        "trusted": result["status"] == "converged",
        "warnings": result["warnings"],
        "results": content.tables(result),
        "figures": [(figure.title, draw(figure)) for figure in figures[:MOST_FIGURES]],
        "figures_left_out": max(0, len(figures) - MOST_FIGURES),
        "shown_rows": SHOWN_ROWS,
    }


def notebook_html(result: Document, arrays: Arrays) -> str:
    return _templates().get_template("notebook.html").render(_sections(result, arrays))


def write_report(folder: Path, result: Document, arrays: Arrays) -> Path:
    sections = _sections(result, arrays)
    sections.update(inputs=input_tables(result["inputs"]), provenance=_provenance(result))
    tables, files = [*sections["results"], *sections["inputs"]], folder / REPORT_FILES
    try:
        files.mkdir(exist_ok=True)
        # With a byte-order mark, spreadsheets read the names' letters rightly.
        _replace_files(files, ".csv", ((table.title, "\ufeff" + csv_text(table)) for table in tables))
        _replace_files(files, ".svg", sections["figures"])
    except OSError as error:
        raise StorageError(f"cannot write {error.filename or files}: {error.strerror}") from None
    page = _templates().get_template("report.html").render(sections, files=REPORT_FILES)
    write_atomically(folder / REPORT, page.encode())
    return folder / REPORT


def _replace_files(folder: Path, suffix: str, titled: Iterable[tuple[str, str]]) -> None:
    for old in folder.glob(f"[0-9][0-9]*-*{suffix}"):
        old.unlink()
    for count, (title, text) in enumerate(titled, start=1):
        name = re.sub(r"[^a-z0-9]+", "-", title.lower())[:60].strip("-")
        (folder / f"{count:02}-{name}{suffix}").write_bytes(text.encode())
