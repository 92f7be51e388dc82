"""Variables, distributions, dependence, formulas and measured data, joined in one frozen Problem."""
