"""A simply supported girder under three point loads. One run gives the stress at seven stations, and the sag."""

SPAN = 12_000
LOADED_AT = (3000, 6000, 9000)


def moment(station, place):
    """At `station`, of a unit load at `place`."""
    return min(station, place) * (SPAN - max(station, place)) / SPAN


def midspan_sag(place, stiffness):
    """Of a unit load at `place`."""
    near = min(place, SPAN - place)
    return near * (3 * SPAN**2 - 4 * near**2) / (48 * stiffness)


def analyse(left, middle, right, E, inertia, depth):
    loads = dict(zip(LOADED_AT, (left, middle, right), strict=True))
    outputs = {}
    for number in range(1, 8):
        bending = sum(load * moment(number * SPAN / 8, place) for place, load in loads.items())
        outputs[f"stress{number}"] = bending * depth / (2 * inertia)
    outputs["sag"] = sum(load * midspan_sag(place, E * inertia) for place, load in loads.items())
    outputs["sag_by_side"] = midspan_sag(LOADED_AT[0], E * inertia)
    outputs["sag_by_middle"] = midspan_sag(LOADED_AT[1], E * inertia)
    outputs["sag_by_E"] = -outputs["sag"] / E
    return outputs
