"""A few small real fits, shared by many tests."""

import os
import signal
from collections import Counter

import pytest

# Test processes run side by side, where BLAS threads only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """Put the slowest files first, so that parallel workers finish together.

    Those are the files that run PyMC, which may have to compile, and then the ones with the most
    tests. Left to itself, xdist goes by the number alone, and leaves the samplers until last.
    """
    sizes = Counter(item.path for item in items)

    def runs_pymc(item):
        return hasattr(item.module, "pm") or item.path.name == "test_docs.py"

    items.sort(key=lambda item: (not runs_pymc(item), -sizes[item.path], item.path))


@pytest.fixture
def ctrl_c():
    """Python's own answer to Ctrl-C, which a job started in the background lacks."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.fixture(scope="module")
def uncompiled():
    """PyTensor runs graphs in Python, for tests that run them too few times to repay compiling."""
    import pytensor

    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


@pytest.fixture
def short_nuts(monkeypatch):
    """The NUTS steps that aggbayes makes take at most seven gradients a draw."""
    import pymc as pm

    nuts, depths = pm.NUTS, {"max_treedepth": 3, "early_max_treedepth": 3}
    monkeypatch.setattr(pm, "NUTS", lambda *args, **options: nuts(*args, **options | depths))


@pytest.fixture
def few_draws(monkeypatch):
    """Questions take 200 draws, as those about a large fleet do."""
    monkeypatch.setattr("aggbayes.results.scenario.MOST_DRAWS", 200)


@pytest.fixture(scope="session")
def truth():
    from tests import networks

    return networks.simulate(0, transformers=24, days=14)


@pytest.fixture(scope="session")
def field_fit(truth):
    import aggbayes as ab

    return ab.fit(truth.network, truth.misreport)


@pytest.fixture(scope="session")
def mle_fit():
    import aggbayes as ab

    case = ab.simulate(3, seed=1)
    return ab.fit(case.network, case.misreport, model="paper", method="mle")


@pytest.fixture(scope="session")
def year():
    import aggbayes as ab

    return ab.simulate(weather=True, transformers=20, seed=0)


@pytest.fixture(scope="session")
def year_fit(year):
    from tests import years

    return years.fit(year)
