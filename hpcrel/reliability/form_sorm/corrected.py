"""`method = "corrected-form"`: FORM as a start, and sampling as the judge."""

from hpcrel.reliability.form_sorm.form import Form


class CorrectedForm(Form):
    """FORM, with a design corrected until sampling confirms it: the default of `optimize` and `pareto`.

    FORM's design is kept if sampling agrees with it. Where there is no design to correct, this is `Form`.

    Parameters
    ----------
    tolerance, max_iterations, search_starts : optional
        As for `Form`.

    References
    ----------
    J. O. Royset and E. Polak (2007), "Extensions of stochastic optimization results to problems with system
    failure probability functions", Journal of Optimization Theory and Applications 133(1).

    Examples
    --------
    >>> method = hr.CorrectedForm(search_starts=20)
    """

    corrected = True
