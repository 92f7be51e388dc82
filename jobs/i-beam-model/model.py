"""Zhuang's I-beam as a black box, in kN and cm."""


def margin(x1, x2, P, Q):
    """The lateral term has x2 where beam theory has x1, because the source's tables do."""
    strong = x2 * (x1 - 2 * x2) ** 3 + 2 * x1 * x2 * (4 * x2**2 + 3 * x1**2 - 6 * x1 * x2)
    weak = (x1 - 2 * x2) * x2**3 + 2 * x2 * x1**3
    return 0.016 - 0.3 * P * x1 / strong - 0.3 * Q * x2 / weak
