"""`task = "reliability"`."""

from hpcrel.report.elements import Document
from hpcrel.report.limit_states import limit_state_charts, limit_state_tables, probability_words

tables, charts = limit_state_tables, limit_state_charts


def headline(result: Document) -> str:
    entries = result["limit_states"]
    name = max(entries, key=lambda name: entries[name]["pf"] or 0)
    subject = name if len(entries) == 1 else f"The likeliest failure is {name}, which"
    return f"{subject} has {probability_words(entries[name])}."
