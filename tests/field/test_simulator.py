import numpy as np
import pytest

from aggbayes.field.simulator import stretched


def test_a_stretch_moves_the_upper_limit_alone():
    draws = np.random.default_rng(0).gamma(20, size=(1000, 3))
    draws[:, 2] = 5  # a load that is known exactly
    wider, mean = stretched(draws, 1.4), draws.mean(0)
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    assert wider.mean(0) == pytest.approx(mean)
    assert np.quantile(wider, 0.05, axis=0) == pytest.approx(lower)
    assert np.quantile(wider, 0.95, axis=0) == pytest.approx(mean + 1.4 * (upper - mean))
