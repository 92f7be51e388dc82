"""A suggestion mends a slip, and never offers something that means another thing."""

import pytest

from hpcrel.api import catalog
from hpcrel.api.document import _all_analysis_keys
from hpcrel.base.errors import suggest
from hpcrel.model.formula import FUNCTIONS

DIFFERENT = """
gumbel-min/gumbel gumbel-max/gumbel-min lower/upper lower/power min/max minimize/maximize minimum_of/maximum_of
log10/log log2/log x1/x2 load1/load load_12/load_21 target_pf/target_beta lognormal/normal median/mean var/std e/E
fy/fu sigma_x/sigma_y sigmax/sigmay loadA/loadB Fxmax/Fymax height/weight asin/sin tanh/tan erfc/erf sqr/sqrt
form/sorm unsafe/safe inelastic/elastic stress_top/stress mode/model x[1]/x[2] invgamma/gamma
"""
SLIPS = """
sdt/std stdev/std gumble/gumbel weibul/weibull log-normal/lognormal Normal/normal monte_carlo/monte-carlo
minimise/minimize realizations/realisations target_bata/target_beta sample/samples lenght/length partion/partition
thikness1/thickness1 limit_state/limit_states
"""


@pytest.mark.parametrize("pair", DIFFERENT.split())
def test_another_thing_is_only_listed(pair):
    one, other = pair.split("/")
    assert suggest(one, [other]) == f"choose from {other}"
    assert suggest(other, [one]) == f"choose from {one}"


@pytest.mark.parametrize("pair", SLIPS.split())
def test_a_slip_is_mended(pair):
    written, right = pair.split("/")
    assert suggest(written, ["other", right]) == f"did you mean {right!r}?"


@pytest.mark.parametrize("names", [catalog.DISTRIBUTIONS, catalog.METHODS, FUNCTIONS, _all_analysis_keys()])
def test_no_name_of_hpcrel_is_taken_for_another(names):
    for name in names:
        assert "did you mean" not in suggest(name, [other for other in names if other.rstrip("s") != name.rstrip("s")])


def test_a_slip_that_fits_two_names_picks_neither_and_a_long_list_keeps_the_nearest():
    assert suggest("LOAD", ["load", "Load"]) == "choose from load, Load"
    assert "stress_9" in suggest("stress", [*(f"x{n}" for n in range(50)), "stress_9"])
