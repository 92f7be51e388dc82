"""The inputs in groups that are independent of each other, which is what Sobol' indices assume."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcrel.evaluation.space import Space
from hpcrel.model.conditions import parents


@dataclass(frozen=True)
class Group:
    """`stated` are variables as the user named them, and `scalars` what they were lowered to."""

    stated: tuple[str, ...]
    scalars: tuple[str, ...]

    @property
    def name(self) -> str:
        return "+".join(self.stated)


def independent_groups(space: Space) -> list[Group]:
    """A vector or a field stays whole, and is joined with all that it depends on or that depends on it."""
    problem = space.problem
    owners = {name: problem.vectors.owner(name) for name in space.names}
    joined = {owner: {owner} for owner in owners.values()}
    for one, other in _dependent_pairs(space):
        if owners[other] not in joined[owners[one]]:
            union = joined[owners[one]] | joined[owners[other]]
            joined |= dict.fromkeys(union, union)
    members: dict[str, list[str]] = {}
    for name, owner in owners.items():
        members.setdefault(min(joined[owner]), []).append(name)
    return [Group(tuple(dict.fromkeys(map(owners.__getitem__, own))), tuple(own)) for own in members.values()]


def _dependent_pairs(space: Space) -> Iterator[tuple[str, str]]:
    problem = space.problem
    transform = space.transform
    coordinates: list[Sequence[int]] = list(transform.copulas)
    if transform.linear is not None:
        coordinates += np.argwhere(np.tril(transform.linear, -1)).tolist()
    for one, other in coordinates:
        yield space.names[one], space.names[other]
    for name in problem.conditions:
        for parent in parents(problem.conditions, name):
            yield name, parent
    for field in problem.vectors.fields.values():
        for name in problem.variables.keys() & field.follows:
            yield field.modes[0], name
