"""What the headline says of the checks: a refutation comes before the answer, and a missing check after it."""

from itertools import chain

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
    # The points of a large sweep come from the disk one at a time, and must not be kept.
    several = result.get("points") or result.get("front") or ()
    trusted = (part for part in chain([result], several) if part["status"] == "converged")
    names: dict[str, None] = {}
    first_reason = None
    for name, entry in chain.from_iterable(map(_decisive, trusted)):
        if entry.get("checked") == outcome:
            names[name] = None
            reasons = ((name, notice["text"]) for notice in entry["notices"] if notice["code"] == outcome)
            first_reason = first_reason or next(reasons, None)
    if not names:
        return ""
    subject = ", ".join(list(names)[:SHOWN_NAMES])
    if len(names) > SHOWN_NAMES:
        subject += f" and {len(names) - SHOWN_NAMES:,} more"
    if several:
        subject += ", at one point or more"
    reason = "check_evaluations = 0 turns the check off"
    if first_reason:
        name, text = first_reason
        reason = text if len(names) == 1 else f"for {name}, {text}"
    return f"{opening} ({subject}): {reason}."
