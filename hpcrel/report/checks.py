"""What the headline says of the checks: a refutation comes before the answer, and a missing check after it."""

from hpcrel.report.elements import Document

SHOWN_NAMES = 4


def refutation(result: Document) -> str:
    """A sentence, or nothing."""
    return _sentence(result, "refuted", "REFUTED by an independent check")


def reservation(result: Document) -> str:
    """A sentence, or nothing."""
    return _sentence(result, "unchecked", "This is unchecked")


def _decisive(result: Document) -> list[tuple[str, Document]]:
    """A design rests only on the limit states that it was designed for, and not on each member of a system."""
    entries = list(result.get("limit_states", {}).items())
    priced = result.get("priced_pf", ())
    return [(name, entry) for name, entry in entries if "cri" in entry or name in priced] or entries


def _sentence(result: Document, outcome: str, opening: str) -> str:
    parts = [result, *result.get("points", ()), *result.get("front", ())]
    trusted = [part for part in parts if part["status"] == "converged"]
    entries = [(name, entry) for part in trusted for name, entry in _decisive(part) if entry.get("checked") == outcome]
    if not entries:
        return ""
    names = list(dict.fromkeys(name for name, _ in entries))
    subject = ", ".join(names[:SHOWN_NAMES])
    if len(names) > SHOWN_NAMES:
        subject += f" and {len(names) - SHOWN_NAMES:,} more"
    if len(parts) > 1:
        subject += ", at one point or more"
    reasons = [
        notice["text"] if len(names) == 1 else f"for {name}, {notice['text']}"
        for name, entry in entries
        for notice in entry["notices"]
        if notice["code"] == outcome
    ]
    reason = reasons[0] if reasons else "check_evaluations = 0 turns the check off"
    return f"{opening} ({subject}): {reason}."
