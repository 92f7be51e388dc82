"""Derivatives that a model supplies itself, checked once against differences.

The check moves all inputs at once, so it takes three runs however many there are. It is made a little away from the
first point, which is often the mean, where a wrong term may vanish.
"""

import numpy as np
from numpy.typing import NDArray

from hpcrel.base.arrays import Floats, Integers
from hpcrel.base.errors import ModelError
from hpcrel.evaluation.differences import Differences, slopes

# In standard deviations.
ASIDE = 0.3
# The share of the gradient's length by which it may be wrong. Beta then errs by about its square.
TOLERANCE = 0.02


def check_once(differences: Differences, supplied: Floats, used: NDArray[np.bool_]) -> None:
    """Raise ModelError if a derivative in `supplied` (outputs, inputs, n) is wrong. NaN marks those not given."""
    source = differences.source
    given = np.isfinite(supplied).any(axis=0) & (differences.scales > 0)
    if not given.any():
        return
    column = int(given.any(axis=0).argmax())
    unchecked = [row for row in np.flatnonzero(given[:, column]) if not source.recalls(f"checked {source.names[row]}")]
    if not unchecked or not used[:, column].any():
        return
    rows = np.array(unchecked, dtype=np.intp)
    with source.tolerating_failures(), np.errstate(invalid="ignore"):
        for aside in (ASIDE, -ASIDE, 0.0):
            if _Check(differences, rows, column, aside).passes():
                break
    for row in rows:
        source.remember(f"checked {source.names[row]}")


class _Check:
    def __init__(self, first: Differences, rows: Integers, column: int, aside: float) -> None:
        self.source = first.source
        self.rows = rows
        self.columns = np.zeros(len(rows), dtype=np.intp)
        # Unequal and of both signs, so that errors in two derivatives do not cancel.
        turns = np.arange(1, len(rows) + 1) * np.sqrt(2)
        self.weights = (1 - turns % 1 / 2) * np.where(turns * np.sqrt(3) % 1 < 0.5, 1, -1)
        scales = first.scales[:, [column]]
        inputs = first.inputs[:, [column]]
        inputs[rows, 0] += aside * self.weights[::-1] * scales[rows, 0]

        def run_at(moved: Floats, columns: Integers) -> Floats:
            return first.run_at(moved, columns + column)

        self.at = Differences(self.source, run_at, inputs, run_at(inputs, self.columns[:1]), scales)

    def passes(self) -> bool:
        """False if the model has no value here, so that nothing could be checked."""
        at = self.at
        supplied = self.source.supplied_jacobian(at.inputs, at.centre)
        if supplied is None or not np.isfinite(at.centre).any():
            return False
        claimed = supplied[:, self.rows, 0]
        moves = self.weights * at.steps(self.rows, self.columns, self.source.box.step)
        moved = np.tile(at.inputs, 2)
        moved[self.rows] += np.outer(moves, [1, -1])
        above, below = at.run_at(moved, np.zeros(2, dtype=np.intp)).T
        if not np.isfinite(above + below).any():
            return False
        # An output that gives only some of these derivatives cannot be checked along one line.
        is_partial = np.isnan(claimed).any(axis=1) & np.isfinite(claimed).any(axis=1)
        error = np.abs((above - below) / 2 - claimed @ moves)
        if is_partial.any() or (error > TOLERANCE * np.linalg.norm(claimed * moves, axis=1)).any():
            self._refuse_the_wrong_one(claimed)
        return True

    def _refuse_the_wrong_one(self, claimed: Floats) -> None:
        """Input by input. The differences get the benefit of their own errors: curvature, or a kink."""
        at = self.at
        steps = at.steps(self.rows, self.columns, self.source.box.step)
        above, below = at.sides(self.rows, self.columns, steps)
        found = slopes(above, at.centre, below, steps)
        for output in range(len(claimed)):
            changes = np.stack([above[output], below[output]]) - at.centre[output]
            length = np.linalg.norm(np.nan_to_num(found[output] * steps))
            allowed = TOLERANCE * length + np.abs(changes.sum(axis=0)) / 2
            excess = np.nan_to_num(np.abs(claimed[output] - found[output]) * steps - allowed)
            if excess.max() > 0:
                probe = excess.argmax()
                raise ModelError(
                    f"{self.source.label}: its gradient gives {claimed[output, probe]:.6g} for the derivative of "
                    f"{self.source.output_name(output)} in {self.source.names[self.rows[probe]]}, and differences "
                    f"give {found[output, probe]:.6g}. Mend the gradient or, if the model rounds, raise its step",
                    self.source.point(at.inputs, 0),
                )
