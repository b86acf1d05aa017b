import numpy as np
import pytest

from aggbayes.common.errors import InputError
from aggbayes.numerics.bases import bspline_basis

HOURS = np.arange(96) / 4


def test_default_is_nine_clamped_splines_that_hold_any_cubic():
    basis = bspline_basis(HOURS)
    assert basis.shape == (96, 9)
    assert basis[0, 0] == 1
    np.testing.assert_allclose(basis.sum(1), 1)
    np.testing.assert_allclose(basis, bspline_basis(HOURS, knots=[4, 8, 12, 16, 20]))
    cubic = (HOURS - 7) ** 3
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, cubic)[0], cubic, atol=1e-8)


def test_a_fourfold_knot_allows_a_step():
    basis, step = bspline_basis(HOURS, knots=[7] * 4), 1.0 * (HOURS >= 7)
    np.testing.assert_allclose(basis @ np.linalg.lstsq(basis, step)[0], step, atol=1e-10)


@pytest.mark.parametrize(
    "options",
    [
        {"size": 3},
        {"size": 10**9},
        {"knots": [0, 12]},
        {"knots": [np.nan]},
        {"knots": [5] * 5},
        {"knots": [12], "size": 9},
    ],
)
def test_bad_bases_are_refused(options):
    with pytest.raises(InputError):
        bspline_basis(HOURS, **options)
