"""The influence of one variable on one limit state."""

from hpcrel.base.records import Record


class Influence(Record):
    """How one variable acts on a limit state: ``result["g"].influence["R"]``.

    Attributes
    ----------
    alpha : float
        The direction cosine, averaged over the ways to fail: positive for a resistance and negative for a load.
    share : float
        Its part of the risk. The shares add up to 1, and with one way to fail each is alpha².
    by_mean, by_std : float or None
        The derivative of beta by the variable's mean, or by its standard deviation, with the other held.
    alpha_error, share_error, by_mean_error, by_std_error : float or None
        Standard errors, where the figures were sampled.
    design_value : float or None
        The variable's value at the design point.
    partial_factor : float or None
        With a `characteristic` value: the design value over it for a load, and the inverse for a resistance.
    left_out : str or None
        Why some of these are missing.
    """

    always_shown = ("by_mean", "by_std")

    alpha: float
    share: float
    by_mean: float | None = None
    by_std: float | None = None
    alpha_error: float | None = None
    share_error: float | None = None
    by_mean_error: float | None = None
    by_std_error: float | None = None
    design_value: float | None = None
    partial_factor: float | None = None
    left_out: str | None = None
