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
    J. O. Royset and E. Polak (2004), "Reliability-based optimal design using sample average approximations",
    Probabilistic Engineering Mechanics 19(4).

    Examples
    --------
    >>> method = hr.CorrectedForm(search_starts=20)
    """

    corrected = True
