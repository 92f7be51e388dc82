"""What there is to say about a result, whatever its task."""

import importlib
from types import ModuleType

from hpcrel.report import checks, evidence, further_tests, sweep, vectors
from hpcrel.report.elements import Arrays, Document, Figure, Table
from hpcrel.report.limit_states import presenter

_VERDICTS = {
    "not-converged": "the analysis did not converge",
    "no-failure-point": "no failure point was found",
    "infeasible": "no design meets the requirements",
    "contradicted": "a measured value contradicts it",
    "model-failed": "the model failed",
}


def _presenter(result: Document) -> ModuleType | None:
    if "points" in result and "sweep" in result.get("inputs", {}):
        return sweep
    return presenter("tasks", result["task"]) if result["limit_states"] or result["status"] == "converged" else None


def headline(result: Document) -> str:
    """The answer in a sentence. A figure that cannot be trusted never stands here."""
    module = _presenter(result)
    if result["status"] != "converged" or module is None:
        return f"No result to trust: {_VERDICTS.get(result['status'], result['status'])}."
    result = vectors.without_elements(result)
    remarks = evidence.remark(result), further_tests.remark(result)
    sentences = checks.refutation(result), module.headline(result), *remarks, checks.reservation(result)
    return " ".join(filter(None, sentences))


def _presenters(result: Document) -> list[ModuleType]:
    keys = "evidence", "further_tests", "surrogate", "data"
    extras = [importlib.import_module(f"hpcrel.report.{key}") for key in keys if result.get(key)]
    return [module for module in (_presenter(result), *extras) if module]


def tables(result: Document) -> list[Table]:
    whole = [table for module in _presenters(result) for table in module.tables(result)]
    return [table for each in whole for table in vectors.grouped(each)] + vectors.field_tables(result)


def charts(result: Document, arrays: Arrays) -> list[Figure]:
    own = [figure for module in _presenters(result) for figure in module.charts(result, arrays)]
    return vectors.charts(result, arrays) + own
