"""The base class of a user's own distribution."""

from collections.abc import Mapping
from typing import Any, get_type_hints

from hpcrel.base.errors import InputError
from hpcrel.model.laws import Law
from hpcrel.model.plug_ins import code_entry
from hpcrel.model.random_variable import EXTREMES, RandomVariable
from hpcrel.model.scipy_laws import scipy_law
from hpcrel.model.variables import Parameter


class Distribution(RandomVariable):
    """The base of your own family of distributions: declare fields of the type `Parameter`, and write `make_law`.

    Each such field may then be a number, a formula in constants and design variables, or a range. A family whose
    parameters are ``mean`` and ``std`` can also be fitted to `data`, if both have the default None.

    Parameters
    ----------
    {shared}

    Examples
    --------
    >>> from scipy import stats
    >>> class Rayleigh(hr.Distribution):
    ...     scale: hr.Parameter
    ...
    ...     def make_law(self, values):
    ...         return stats.rayleigh(scale=values["scale"])
    >>> wave = Rayleigh(scale="0.5 * height")
    """

    positive = ("std", "cov")

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: Any) -> None:
        super().__pydantic_init_subclass__(**kwargs)
        hints = get_type_hints(cls, include_extras=True)
        own = [name for name in cls.model_fields if name not in EXTREMES]
        cls.parameter_names = tuple(name for name in own if hints[name] in (Parameter, Parameter | None))
        if "forms" not in vars(cls):
            cls.forms = (tuple(name for name in cls.parameter_names if name not in ("cov", *cls.optional)),)
        if "distribution" not in vars(cls):
            cls.distribution = cls.__name__

    def make_law(self, values: Mapping[str, float]) -> Any:
        """The law for these values of the parameters. Raise `InputError` for values that have none.

        Parameters
        ----------
        values : dict
            A number for each parameter. In a conditional law, one that names a variable is an array.

        Returns
        -------
        Law or SciPy law
        """
        raise InputError(f"{type(self).__name__} must define make_law(self, values)")

    def _law(self, values: Mapping[str, float]) -> Law:
        law = self.make_law(values)
        name = type(self).__name__
        if not isinstance(law, Law):
            law = scipy_law(law, f"{name}.make_law must return a Law")
        if type(law).__hash__ is None:
            raise InputError(f"{type(law).__name__} must be hashable; declare it with @dataclass(frozen=True)")
        if law.is_discrete and not self.is_discrete:
            raise InputError(f"{name}.make_law gives a discrete law; say so in the class, by is_discrete = True")
        assert isinstance(law, Law)
        return law

    def describe(self) -> dict[str, Any]:
        return super().describe() | code_entry(type(self))
