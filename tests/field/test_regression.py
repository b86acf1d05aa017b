import numpy as np
import pytest

from aggbayes.field.shapes import variances
from aggbayes.field.shapes.regression import gaussian_curves, slot_regression
from aggbayes.field.shapes.variances import class_variances, correlation_root


@pytest.mark.parametrize("seed", range(4))
def test_curve_posterior_equals_dense_least_squares(seed):
    rng = np.random.default_rng(seed)
    n, n_classes, slots = 9, 1 + seed % 3, (5, 20)[seed % 2]
    walks = rng.normal(size=(30, slots)).cumsum(1)
    inverse_sd = rng.uniform(0.5, 2, (n, slots)) * (rng.random((n, slots)) > 0.2)
    values, loading = rng.normal(size=(2, n, slots))
    counts, levels = rng.uniform(1, 9, (n, n_classes)), rng.normal(size=n_classes)
    root = correlation_root(walks.T @ walks, 30)
    model = gaussian_curves(values, loading, inverse_sd, counts, root @ root.T)

    design = np.kron(counts, np.eye(slots)) * inverse_sd.reshape(-1, 1)
    target = (values + loading * (counts @ levels)[:, None]) * inverse_sd
    solve, spread = np.linalg.pinv(design), model.spread.reshape(n_classes * slots, -1)
    assert model.mean(levels).ravel() == pytest.approx(solve @ target.ravel())
    expected = solve @ np.kron(np.eye(n), root @ root.T) @ solve.T
    assert spread @ spread.T == pytest.approx(expected, abs=1e-7)


def test_slot_regression_equals_one_ridge_a_slot():
    rng = np.random.default_rng(0)
    values, weight, counts = rng.normal(size=(8, 3)), rng.random((8, 3)), rng.random((8, 2))
    mean, ridge = rng.normal(size=(2, 3)), rng.random((2, 3))
    curves, leverage = slot_regression(values, weight, counts, mean, ridge)
    for t in range(3):
        root = np.sqrt(np.r_[weight[:, t], ridge[:, t]])
        design = np.vstack([counts, np.eye(2)]) * root[:, None]
        solve = np.linalg.pinv(design)
        assert curves[:, t] == pytest.approx(solve @ (np.r_[values[:, t], mean[:, t]] * root))
        assert leverage[:, t] == pytest.approx((design @ solve).diagonal()[:8])


def test_variances_by_class_and_slot_are_recovered(monkeypatch):
    monkeypatch.setattr(variances, "_MOST_ROWS", 5000)
    rng = np.random.default_rng(0)
    truth, known = np.array([[1.0, 1, 4], [6, 2, 1]]), rng.uniform(0, 20, (4000, 3))
    counts = rng.multinomial(40, rng.dirichlet([0.5, 0.5], 4000))
    squares = (counts @ truth + known) * rng.chisquare(1, known.shape)
    found = class_variances(squares, np.ones_like(squares), counts, np.ones((2, 3)), known)
    assert found == pytest.approx(truth, rel=0.2)


def test_correlation_has_full_rank_from_few_curves_and_follows_many():
    walks = np.random.default_rng(0).normal(size=(5000, 12)).cumsum(1)
    few = correlation_root(walks[:3].T @ walks[:3], 3)
    assert (few**2).sum(1) == pytest.approx(1)
    assert np.linalg.matrix_rank(few, tol=1e-3) == 12
    many = correlation_root(walks.T @ walks, 5000)
    assert many @ many.T == pytest.approx(np.corrcoef(walks.T), abs=0.01)
