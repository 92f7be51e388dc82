"""What a problem of scalars remembers of the vectors that it came from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from hpcrel.base.arrays import Floats
from hpcrel.model.formula import stem
from hpcrel.model.laws import Law
from hpcrel.model.vectors.algebra import element_names

# A size, or None for a number. Solver outputs go by their names, and functions by "limit state NAME".
FoundSizes = Mapping[str, int | None]


@dataclass(frozen=True, eq=False)
class Expansion:
    """A random field: element i of `symbol` is laws[i].from_standard(shapes[i] @ modes). One law may serve all.

    The `modes` are standard normal variables of the problem. `symbol` is the field's own name, unless definitions
    shift and scale it into the field; those may use the inputs that it `follows`.
    """

    symbol: str
    modes: tuple[str, ...]
    shapes: Floats
    laws: tuple[Law, ...]
    points: Floats
    follows: tuple[str, ...] = ()

    @property
    def elements(self) -> tuple[str, ...]:
        return element_names(self.symbol, len(self.points))

    @property
    def lost_variance(self) -> float:
        """The share that the modes leave out, as a mean over the points."""
        return max(0.0, 1 - float(np.square(self.shapes).sum()) / len(self.shapes))


@dataclass(frozen=True, eq=False)
class Series:
    """A limit state that is a vector. `positions` place its elements along the constant or the field `along`."""

    size: int
    along: str | None = None
    positions: Floats | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """`sizes` are those of the variables, design variables and solver outputs that are vectors.

    `found` is what runs have shown of the outputs of black boxes. `unsized` are outputs that a formula takes for
    vectors, and of which no run has shown the size yet.
    """

    sizes: Mapping[str, int] = field(default_factory=dict)
    constants: Mapping[str, Floats] = field(default_factory=dict)
    fields: Mapping[str, Expansion] = field(default_factory=dict)
    series: Mapping[str, Series] = field(default_factory=dict)
    found: FoundSizes = field(default_factory=dict)
    unsized: frozenset[str] = frozenset()

    def elements(self, names: Iterable[str]) -> tuple[str, ...]:
        """The names, with each vector replaced by its elements."""
        return tuple(
            element
            for name in names
            for element in (element_names(name, self.sizes[name]) if name in self.sizes else [name])
        )

    def whole(self, limit_state: str) -> str:
        """The limit state of which this one is an element, or else itself."""
        whole = stem(limit_state)
        is_element = whole in self.series and limit_state in element_names(whole, self.series[whole].size)
        return whole if is_element else limit_state

    def owner(self, name: str) -> str:
        """The vector or the field of which `name` is an element or a mode; any other name itself."""
        for owner, expansion in self.fields.items():
            if stem(name) == stem(expansion.modes[0]):
                return owner
        return stem(name) if stem(name) in self.sizes else name
