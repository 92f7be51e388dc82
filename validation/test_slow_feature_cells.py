"""The cells of the matrix of features against tasks and methods that take too long for `make test`."""

import pytest

from test_feature_matrix import cells, check_cell


@pytest.mark.parametrize(("row", "column"), cells(slow=True))
def test_a_feature_gives_what_its_twin_does(row, column, monkeypatch):
    check_cell(row, column, monkeypatch)
