"""Parts of a model that hpcrel can call but not look into."""

from collections.abc import Sequence

from hpcrel.base.settings import Positive, Settings


class BlackBox(Settings):
    """Maps named inputs to named outputs. `step` is the finite-difference step, in standard deviations."""

    step: Positive = 1e-3

    @property
    def output_names(self) -> tuple[str, ...]:
        """The names under which formulas use the outputs."""
        raise NotImplementedError

    def input_names(self, inputs: Sequence[str], constants: Sequence[str]) -> tuple[str, ...]:
        """Which of the problem's inputs (variables and design variables) and constants it reads."""
        raise NotImplementedError
