"""Limit states, systems of them, reliability targets and the objective."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictStr, model_validator
from scipy import special

from hpcrel.base.errors import InputError
from hpcrel.base.settings import Count, Positive, Probability, Settings
from hpcrel.model.formula import PRICED, parse
from hpcrel.model.python_function import Function, PythonFunction
from hpcrel.model.variables import Names

FormulaText = Annotated[StrictStr, AfterValidator(lambda text: parse(text).text)]


class Target(Settings):
    """A required reliability, stated in at most one of three ways."""

    target_beta: Annotated[Positive, Field(le=30)] | None = None
    target_pf: Annotated[Probability, Field(lt=0.5)] | None = None
    target_reliability: Annotated[Probability, Field(gt=0.5)] | None = None

    @model_validator(mode="after")
    def _check_target(self) -> Self:
        if sum(value is not None for value in (self.target_beta, self.target_pf, self.target_reliability)) > 1:
            raise InputError("give only one of target_beta, target_pf and target_reliability")
        return self

    @property
    def required_beta(self) -> float | None:
        """The target as an index: Pf = Φ(-β)."""
        if self.target_pf is not None:
            return -float(special.ndtri(self.target_pf))
        if self.target_reliability is not None:
            return float(special.ndtri(self.target_reliability))
        return self.target_beta


class LimitState(Target):
    """A margin g. Failure is g < 0, or a point outside `domain`. A `Problem` also takes a formula or a function bare.

    Parameters
    ----------
    formula : str, optional
        g as a formula.
    python : callable or str, optional
        Or g as a function, or "file.py:function". It gets a keyword array for each input that it names.
    domain : str, optional
        A condition. Outside it a point counts as a failure, and a function is not called.
    vectorized : bool, default True
        False calls the function with numbers, once for each point.
    costly : bool, default False
        True also spreads those calls over the ranks, and logs them.
    gradient : callable or str, optional
        A function that takes the same inputs, and returns a dict of the derivatives of g by input. It is checked
        once against differences, which also stand in for the inputs that it leaves out.
    step : float, default 0.001
        The function's finite-difference step, in standard deviations. Raise it for a noisy model.
    target_beta, target_pf, target_reliability : float, optional
        Its own target, in place of the task's.

    Examples
    --------
    >>> buckling = hr.LimitState(formula="sqrt(stiffness) - load", domain="stiffness > 0", target_beta=3.5)
    """

    formula: FormulaText | None = None
    python: Function | None = None
    domain: FormulaText | None = None
    vectorized: StrictBool | None = None
    costly: StrictBool | None = None
    step: Positive | None = None
    gradient: Function | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.formula is None) == (self.python is None):
            raise InputError("give either formula or python")
        if self.formula is not None and self._python_options:
            raise InputError("applies to a python function only", next(iter(self._python_options)))
        return self

    @property
    def _python_options(self) -> dict[str, Any]:
        options = {name: getattr(self, name) for name in ("vectorized", "costly", "step", "gradient")}
        return {name: value for name, value in options.items() if value is not None}

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some fields changed. A gradient goes with its function."""
        if "python" in changes:
            changes.setdefault("gradient", None)
        return super().replace(**changes)

    @property
    def function(self) -> PythonFunction | None:
        return None if self.python is None else PythonFunction(python=self.python, **self._python_options)


class System(Target):
    """A combination of limit states, or of systems listed earlier. Its g is the k-th smallest of theirs.

    Parameters
    ----------
    series : sequence of str, optional
        It fails when any of these fails.
    parallel : sequence of str, optional
        Or when all of these fail.
    k_out_of_n : sequence of str, optional
        Or when at least `k` of these fail.
    k : int, optional
        Goes with `k_out_of_n`.
    target_beta, target_pf, target_reliability : float, optional
        Its own target, in place of the task's.

    Examples
    --------
    >>> hangers = hr.System(k_out_of_n=["left", "middle", "right"], k=2)
    """

    series: Names | None = None
    parallel: Names | None = None
    k_out_of_n: Names | None = None
    k: Count | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(members is not None for members in (self.series, self.parallel, self.k_out_of_n)) != 1:
            raise InputError("give one of series, parallel and k_out_of_n, as a list of limit states")
        if not self.members or len(set(self.members)) < len(self.members):
            raise InputError("list each member once, and at least one")
        if (self.k is None) != (self.k_out_of_n is None) or (self.k or 1) > len(self.members):
            raise InputError(
                "goes with k_out_of_n: the number of members, at most all, whose failure fails the system", "k"
            )
        return self

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(self.series or self.parallel or self.k_out_of_n or ())

    @property
    def failures_needed(self) -> int:
        return self.k or (1 if self.series else len(self.members))


class Objective(Settings):
    """What a design is judged by. A `Problem` also takes a bare formula, to minimise.

    Parameters
    ----------
    minimize, maximize : str, optional
        The cost or the benefit; give one. It is a formula, in which a variable stands for its mean, and
        ``pf(g)`` for the probability of failure of the limit state or system g.

    Examples
    --------
    >>> stroke = hr.Objective(maximize="length * angle")
    >>> expected_cost = hr.Objective(minimize="area + 1000*pf(rupture)")
    """

    minimize: FormulaText | None = None
    maximize: FormulaText | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.minimize is None) == (self.maximize is None):
            raise InputError("give either minimize or maximize")
        return self

    @property
    def text(self) -> str:
        return self.minimize or self.maximize or ""

    @property
    def priced(self) -> tuple[str, ...]:
        """The events whose probability of failure it reads."""
        return tuple(dict.fromkeys(PRICED.findall(self.text)))

    def at(self, pfs: Mapping[str, float]) -> str:
        """The formula with these probabilities, and 0 for any other."""
        return PRICED.sub(lambda match: f"({float(pfs.get(match['event'], 0))!r})", self.text)

    @property
    def formula(self) -> str:
        """Without failures."""
        return self.at({})

    @property
    def sign(self) -> float:
        """The factor that turns the objective into a cost."""
        return -1.0 if self.minimize is None else 1.0


def _limit_state(value: Any) -> Any:
    if isinstance(value, LimitState | Mapping):
        return value
    return LimitState(python=value) if callable(value) else LimitState(formula=value)


AnyLimitState = Annotated[LimitState, BeforeValidator(_limit_state)]
AnyObjective = Annotated[
    Objective, BeforeValidator(lambda value: {"minimize": value} if isinstance(value, str) else value)
]
FailurePolicy = Literal["stop", "continue", "collapse"]
