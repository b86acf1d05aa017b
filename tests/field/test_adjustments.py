"""Each adjustment improves what it is there for."""

import pytest

from benchmarks.adjustments import ADJUSTMENTS, scores, simulated


@pytest.mark.parametrize("name", ADJUSTMENTS)
def test_the_fit_is_worse_without(name):
    off, scenario, gain = ADJUSTMENTS[name]
    cases = simulated(scenario, 4)
    with_it, without = scores(cases, {})[gain], scores(cases, off)[gain]
    assert with_it > 1.02 * without if gain == "coverage" else with_it < 0.98 * without
