"""Turn the tables of a problem with vectors into those of a problem of scalars, named x[0], x[1] and so on."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hpcrel.base.errors import InputError, located, suggest
from hpcrel.model.design_variable import DesignVariable
from hpcrel.model.distributions import Normal
from hpcrel.model.evidence import Evidence
from hpcrel.model.formula import PRICED, parse, stem
from hpcrel.model.limit_state import LimitState, Objective, System, Target
from hpcrel.model.random_variable import RandomVariable
from hpcrel.model.typography import odd_character
from hpcrel.model.variables import Variable
from hpcrel.model.vectors import marginals
from hpcrel.model.vectors.algebra import Algebra, Value, element_names, symbols, whole_number
from hpcrel.model.vectors.correlations import lowered_correlations
from hpcrel.model.vectors.given import Sized
from hpcrel.model.vectors.layout import Expansion, FoundSizes, Layout, Series

if TYPE_CHECKING:
    from hpcrel.model.problem import Problem

MOST_VARIABLES = 10_000
# Each element of a limit state is analysed and reported, up to this many. Of more, only their least is.
MOST_MEMBERS = 256

Item = TypeVar("Item", Variable, DesignVariable)


def has_vectors(problem: "Problem") -> bool:
    if not all(isinstance(value, float) for value in problem.constants.values()):
        return True
    for item in (*problem.variables.values(), *problem.design.values(), *problem.evidence.values()):
        if any(getattr(item, key, None) for key in ("size", "field", "by_element")):
            return True
    return any(parse(formula).has_vectors for formula in _formulas(problem))


def _formulas(problem: "Problem") -> Iterator[str]:
    yield from (*problem.definitions.values(), *problem.constraints.values())
    yield from (seen.formula for seen in problem.evidence.values())
    if problem.objective:
        yield problem.objective.formula
    for state in problem.limit_states.values():
        yield from filter(None, (state.formula, state.domain))
    for variable in problem.variables.values():
        yield from (value for value in variable.parameters.values() if isinstance(value, str))


def lowered(problem: "Problem", found: FoundSizes) -> dict[str, Any]:
    """The fields of the problem of scalars."""
    return _Lowering(problem, found).fields()


def _written_out(text: str, parts: Mapping[str, str]) -> str:
    return re.sub(r"\w+\[[0-9]+\]", lambda name: parts.get(name[0], name[0]), text) if parts else text


class _Lowering:
    def __init__(self, problem: "Problem", found: FoundSizes) -> None:
        self.problem = problem
        self.found = found
        self.values = {"pi": Value(np.array(math.pi), "pi")}
        self.algebra = Algebra(self._value_of, self._unused("part"))
        self.sizes: dict[str, int] = {}
        self.points: dict[str, Any] = {}
        self.expansions: dict[str, Expansion] = {}
        self.series: dict[str, Series] = {}
        self.definitions: dict[str, str] = {}
        self.systems: dict[str, System] = {}

    def fields(self) -> dict[str, Any]:
        problem = self.problem
        self._read_constants()
        self._name_inputs()
        for name in problem.definition_order:
            with located(f"definitions.{name}"):
                self._define(name, problem.definitions[name])
        fields = {name: getattr(problem, name) for name in problem.model_fields_set}
        for table, lower in (
            ("design", self._elements),
            ("variables", self._variable),
            ("limit_states", self._limit_state),
            ("constraints", self._constraint),
            ("evidence", self._evidence),
        ):
            fields[table] = {}
            for name, item in getattr(problem, table).items():
                with located(f"{table}.{name}"):
                    fields[table] |= lower(name, item)
        if problem.objective:
            with located("objective"):
                self._refuse_skewed_fields(problem.objective.formula)
                fields["objective"] = self._objective(problem.objective)
        arrays = {name: self.values[name].items for name in problem.constants if not self.values[name].is_scalar}
        unsized = frozenset(self.algebra.taken_for_vectors)
        layout = Layout(self.sizes, arrays, self.expansions, self.series, self.found, unsized)
        return fields | {
            "constants": {name: float(self.values[name].items) for name in problem.constants if name not in arrays},
            "definitions": self.definitions | self.algebra.parts,
            "correlations": lowered_correlations(problem.correlations, layout),
            "systems": self._systems(),
            "layout": layout,
        }

    def _unused(self, name: str) -> str:
        return self._unused(name + "_") if name in self.problem.sections else name

    def _value_of(self, name: str) -> Value:
        if name in self.values:
            return self.values[name]
        if name in self.problem.sections:
            raise InputError(f"may use only constants that stand before it, not {name!r}")
        raise InputError(f"unknown name {name!r}{odd_character(name)}; {suggest(name, self.problem.sections)}")

    def _read_constants(self) -> None:
        numeric = Algebra(self._value_of, numeric=True)
        for name, given in sorted(self.problem.constants.items(), key=lambda entry: isinstance(entry[1], str)):
            with located(f"constants.{name}"):
                items = np.array(numeric.value(given).items if isinstance(given, str) else given, dtype=float)
                if not np.isfinite(items).all():
                    raise InputError(f"element [{np.flatnonzero(~np.isfinite(items))[0]}] is not a finite number")
            items.flags.writeable = False
            self.values[name] = Value(items, name)

    def _name_inputs(self) -> None:
        """Sizes may use constants only, so all are found before any input has a value."""
        problem = self.problem
        for table in ("design", "variables"):
            for name, item in getattr(problem, table).items():
                with located(f"{table}.{name}"):
                    self._find_size(name, item)
        outputs = [name for solver in problem.solvers.values() for name in solver.output_names]
        self.sizes |= {name: size for name in outputs if (size := self.found.get(name))}
        for name in (*problem.design, *problem.variables, *outputs):
            unsized = frozenset([name] if name in outputs and name not in self.found else [])
            texts = element_names(name, self.sizes[name]) if name in self.sizes else name
            self.values[name] = Value(symbols(texts), name, unsized)

    def _find_size(self, name: str, item: Variable | DesignVariable) -> None:
        size = None
        if isinstance(item, Sized) and item.size is not None:
            with located("size"):
                size = whole_number(self.algebra.value(str(item.size)), "the size")
        if isinstance(item, RandomVariable) and item.field is not None:
            with located("field"):
                points = self.points[name] = marginals.field_points(item.field, self.algebra)
            if size not in (None, len(points)):
                raise InputError(f"is {size:,}, but the field has {len(points):,} points", "size")
            self.sizes[name] = len(points)
        elif size is not None:
            if not 1 <= size <= MOST_VARIABLES:
                raise InputError(f"must be from 1 to {MOST_VARIABLES:,}, got {size:,}", "size")
            self.sizes[name] = size

    def _evaluated(self, formula: str) -> Value:
        """A formula without vectors stays as it was written."""
        parsed = parse(formula)
        used = [self._value_of(stem(name)) for name in parsed.names]
        if parsed.has_vectors or not all(value.is_scalar for value in used):
            value = self.algebra.value(formula)
            if value.items.ndim > 1 and not value.is_known:
                raise InputError(f"must be a number or a vector, but {value.extent}")
            return value
        return Value(symbols(formula), "", frozenset().union(*(value.unsized for value in used)))

    def _texts(self, formula: str) -> list[str] | str:
        value = self._evaluated(formula)
        if value.items.ndim > 1:
            raise InputError(f"must be a number or a vector, but {value.extent}")
        return value.texts[0] if value.is_scalar else value.texts

    def _scalar(self, formula: str) -> str:
        value = self._evaluated(formula)
        if not value.is_scalar:
            raise InputError(f"must be one number, but {value.extent}; use sum, mean, min or max")
        return value.texts[0]

    def _objective(self, objective: Objective) -> Objective:
        self.values |= {f"pf({event})": Value(symbols(f"pf({event})"), event) for event in objective.priced}
        text = self._scalar(objective.text)
        # Only the objective itself may read a probability, so the named parts that do are written out in it.
        priced: dict[str, str] = {}
        for name, part in list(self.algebra.parts.items()):
            if PRICED.search(written := _written_out(part, priced)):
                priced[name] = written
                del self.algebra.parts[name]
        return objective.replace(**{"minimize" if objective.sign > 0 else "maximize": _written_out(text, priced)})

    def _define(self, name: str, formula: str) -> None:
        value = self._evaluated(formula)
        if value.is_scalar:
            self.definitions[name] = value.texts[0]
        if all(self.values[stem(used)].is_known for used in parse(formula).names):
            computed = self.algebra.value(formula)
            value = computed if computed.is_known else value
        if value.is_known:
            self.values[name] = value._replace(origin=name)
        elif value.is_scalar:
            self.values[name] = Value(symbols(name), name, value.unsized)
        else:
            names = element_names(name, value.items.size)
            self.definitions |= zip(names, value.texts, strict=True)
            self.values[name] = Value(symbols(names), name, value.unsized)

    def _parameters(self, name: str, item: Variable | DesignVariable) -> dict[str, Value]:
        """Those that are neither a plain number nor a range."""
        given = item.parameters if isinstance(item, Variable) else item.by_element
        values = {}
        for key, stated in given.items():
            with located(key):
                if isinstance(stated, str):
                    plain = isinstance(item, Variable) and name not in self.sizes
                    values[key] = self._evaluated(stated) if plain else self.algebra.value(stated)
                elif isinstance(item, DesignVariable):
                    values[key] = Value(np.array(stated), "the list")
                else:
                    continue
                value = values[key]
                if isinstance(item, DesignVariable) and not value.is_known:
                    raise InputError("may depend on constants only")
                if not value.is_scalar and name not in self.sizes:
                    raise InputError(f"{value.extent}; for a vector, give size = {len(value.items)}")
                if not value.is_scalar and value.items.shape != (self.sizes[name],):
                    raise InputError(f"the sizes disagree: {self.values[name].extent}, and {value.extent}")
        return values

    def _elements(self, name: str, item: Item) -> dict[str, Item]:
        columns = {}
        for key, value in self._parameters(name, item).items():
            column = value.items.ravel().tolist()
            columns[key] = column * self.sizes.get(name, 1) if value.is_scalar else column
        if name not in self.sizes:
            return {name: item.replace(**{key: column[0] for key, column in columns.items()}) if columns else item}
        elements = {}
        alike: dict[tuple[Any, ...], Item] = {}
        for index, element in enumerate(element_names(name, self.sizes[name])):
            row = tuple(column[index] for column in columns.values())
            if row not in alike:
                try:
                    alike[row] = item.replace(size=None, **dict(zip(columns, row, strict=True)))
                except InputError as error:
                    raise InputError(f"at {element}: {error.cause}", error.key) from None
            elements[element] = alike[row]
        return elements

    def _variable(self, name: str, variable: Variable) -> Mapping[str, Variable]:
        if name not in self.points:
            return self._elements(name, variable)
        assert isinstance(variable, RandomVariable)
        assert variable.field is not None
        remedy = "of a field is not available; make its mean a variable of its own, and name that"
        if variable.observations is not None:
            raise InputError(f"the sampling error {remedy}", "sample_size" if variable.data is None else "data")
        parameters = self._parameters(name, variable)
        for key, given in variable.parameters.items():
            if isinstance(given, tuple):
                raise InputError(f"a range for a parameter {remedy}", key)
            if key not in parameters:
                parameters[key] = Value(np.array(given))
        size = self.sizes[name]
        laws, formula = marginals.marginal(variable, parameters, size)
        symbol = name if formula is None else self._unused(f"{name}_unit")
        if formula is not None:
            parameters["w"] = Value(symbols(element_names(symbol, size)))
            texts = self.algebra.value(formula, parameters).texts
            self.definitions |= zip(element_names(name, size), texts, strict=True)
        with located("field"):
            shapes = marginals.field_shapes(variable.field, self.points[name], self.algebra)
        modes = element_names(self._unused(f"{name}_mode"), shapes.shape[1])
        self.expansions[name] = Expansion(symbol, modes, shapes, laws, self.points[name], self._followed(variable))
        return dict.fromkeys(modes, Normal(mean=0, std=1))

    def _followed(self, field: Variable) -> tuple[str, ...]:
        """The scalar inputs on which the parameters of a field may depend."""
        followed: list[str] = []
        for key, given in field.parameters.items():
            for name in self.problem.underlying_names(given) if isinstance(given, str) else ():
                if name in self.points or self.problem.sections.get(name, "").startswith("solvers"):
                    raise InputError(f"may not use {name!r}, which is a field or the output of a solver", key)
                if not self.values[name].is_known:
                    followed += self.values[name].texts
        return tuple(followed)

    def _refuse_skewed_fields(self, formula: str) -> None:
        for name in self.problem.underlying_names(formula):
            field = self.expansions.get(name)
            if field and not marginals.is_centred(self.problem.variables[name], field.laws):
                raise InputError(
                    f"a variable stands for its mean here, but the field {name} would stand for its median; "
                    "write its mean in its place"
                )

    def _constraint(self, name: str, formula: str) -> dict[str, str]:
        self._refuse_skewed_fields(formula)
        texts = self._texts(formula)
        if isinstance(texts, str):
            return {name: texts}
        return dict(zip(element_names(name, len(texts)), texts, strict=True))

    def _evidence(self, name: str, seen: Evidence) -> dict[str, Evidence]:
        columns: dict[str, Any] = {"formula": self._texts(seen.formula)}
        for key, stated in seen.by_element.items():
            with located(key):
                value = self.algebra.value(stated) if isinstance(stated, str) else Value(np.array(stated), "the list")
                if not value.is_known or value.items.ndim > 1:
                    raise InputError("must be a number or a vector of numbers")
            columns[key] = value.items.tolist()
        sizes = {key: len(column) for key, column in columns.items() if isinstance(column, list)}
        if not sizes:
            return {name: seen.replace(**columns)}
        if len(set(sizes.values())) > 1:
            raise InputError(
                "the sizes disagree: " + " and ".join(f"{key} has {size:,}" for key, size in sizes.items())
            )
        elements = {}
        for index, element in enumerate(element_names(name, max(sizes.values()))):
            with located(f"element [{index}]"):
                elements[element] = seen.replace(**columns | {key: columns[key][index] for key in sizes})
        return elements

    def _limit_state(self, name: str, state: LimitState) -> dict[str, LimitState]:
        margins = self._texts(state.formula) if state.formula else None
        size = len(margins) if isinstance(margins, list) else self.found.get(f"limit state {name}")
        with located("domain"):
            domains = self._texts(state.domain) if state.domain else None
            if size and isinstance(domains, list) and len(domains) != size:
                domains = self.algebra.joined("and", domains)
        if size:
            self.series[name] = self._series(size, state.formula)
        if not size or size > MOST_MEMBERS:
            return {name: state.replace(formula=self._joined("min", margins), domain=self._joined("and", domains))}
        members = element_names(name, size)
        if taken := [each for each in (name, *members) if each in self.problem.systems]:
            raise InputError(f"a system has the name {taken[0]!r} too")
        if taken := [each for each in members if each in self.problem.limit_states]:
            raise InputError(f"another limit state has the name {taken[0]!r} of an element")
        self.systems[name] = System(series=members, **{key: getattr(state, key) for key in Target.model_fields})
        untargeted = dict.fromkeys(Target.model_fields)
        return {
            member: state.replace(formula=_item(margins, index), domain=_item(domains, index), **untargeted)
            for index, member in enumerate(members)
        }

    def _joined(self, how: str, texts: list[str] | str | None) -> str | None:
        return self.algebra.joined(how, texts) if isinstance(texts, list) else texts

    def _series(self, size: int, formula: str | None) -> Series:
        """The elements lie along the first field, or else the first rising constant, of their size that g uses."""
        names = self.problem.names_behind(formula) if formula else [*self.points, *self.problem.constants]
        for name in names:
            if name in self.points and len(self.points[name]) == size:
                return Series(size, name, self.points[name])
        for name in names:
            value = self.values[name]
            if value.is_known and value.items.shape == (size,) and (np.diff(value.items) > 0).all():
                return Series(size, name, value.items[:, None])
        return Series(size)

    def _systems(self) -> dict[str, System]:
        for name, system in self.problem.systems.items():
            if not system.series and len(system.members) == 1 and (member := system.members[0]) in self.series:
                raise InputError(
                    f"{member} is a vector, which fails when any element does; for all of them, write its formula "
                    f'as max(...), or list the elements, such as "{member}[0]"',
                    f"systems.{name}",
                )
        return self.systems | self.problem.systems


def _item(texts: list[str] | str | None, index: int) -> str | None:
    return texts[index] if isinstance(texts, list) else texts
