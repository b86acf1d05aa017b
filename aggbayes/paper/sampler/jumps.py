"""Proposals that carry all transformers' counts along the ridge together.

They use a cheap surrogate for the posterior, in which the covariances are fixed at the highest
peak, every class may use every spline, and each transformer's counts come from a shortlist. In it,
the counts can be summed out for many curves at once.

A jump draws curves γ given the counts, tries several linear maps T γ of them, picks one by
multiple-try Metropolis, and draws new counts given it. The sampler then accepts or rejects against
the true posterior, so the surrogate decides only the speed of mixing.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.paper.model.objective import Objective, Point
from aggbayes.paper.model.regression import Conditional
from aggbayes.paper.search.climb import shortlist_around

_DEPTH = 12  # a cell is left off the shortlist if its log density is this far below the best
_MEMORY = 200_000  # values kept of the sets of counts already placed


class Jump(NamedTuple):
    counts: Ints
    log_ratio: float  # of the multiple-try weights


class Placed(NamedTuple):
    """A set of counts as the surrogate sees it."""

    counts: Ints
    positions: Ints  # (I,) in the shortlist
    curves: Conditional
    log_mass: Floats  # with the curves integrated out


def log_sum(values: Floats) -> Floats:
    """log Σ exp over the last axis. SciPy's spends more on its checks than on these small sums."""
    top = values.max(-1, keepdims=True)
    return top[..., 0] + np.log(np.exp(np.maximum(values - top, -700)).sum(-1))


def choose(log_weights: Floats, rng: np.random.Generator) -> Ints:
    """One position along the last axis, with probability proportional to its weight."""
    mass = np.exp(log_weights - log_weights.max(-1, keepdims=True)).cumsum(-1)
    return (mass <= rng.random((*mass.shape[:-1], 1)) * mass[..., -1:]).sum(-1)


class Surrogate:
    def __init__(self, objective: Objective, top: Point) -> None:
        transformers, classes = top.counts.shape
        size = int(np.clip(50_000 // transformers, 48 * (classes - 1), 150 * (classes - 1)))
        cells = shortlist_around(objective, top, size, closeness=0.4, depth=_DEPTH)
        self.top, self.cells = top, objective.with_prior(cells)
        self.regression = objective.regression(top.counts, top.variances)
        self.prior = replace(objective.curve_prior, active=None)
        self._neutral = objective.neutral and replace(objective.neutral, active=None)
        self.tries = int(np.clip(150_000 // cells.log_mass.size, 2, 32 * (classes - 1)))
        self._strides = objective.tables.index.strides
        self._keys = np.where(np.isfinite(cells.log_mass), cells.counts @ self._strides, -1)
        self.rows = np.arange(transformers)
        self._placed: dict[bytes, Placed | None] = {}  # a chain keeps returning to the same counts
        self._memory = _MEMORY // (top.counts.size + classes**2 * self.regression.gram[0].size)

    def positions(self, counts: Ints) -> Ints:
        """Where each transformer's counts are in the shortlist; -1 if they are not."""
        found = self._keys == (counts @ self._strides)[..., None]
        return np.where(found.any(-1), found.argmax(-1), -1)

    def place(self, counts: Ints) -> Placed | None:
        key = counts.tobytes()
        if key not in self._placed:
            if len(self._placed) >= self._memory:
                self._placed.clear()
            positions = self.positions(counts)
            self._placed[key] = None if positions.min() < 0 else self.weigh(counts, positions)
        return self._placed[key]

    def weigh(self, counts: Ints, positions: Ints) -> Placed:
        """For counts, or a batch of them, known to be in the shortlist."""
        curves = self.regression.solve(counts, self.prior)
        fit = self.regression.value(counts, curves.mean) + self.prior.log_density(curves.mean)
        reports = self.cells.log_mass[self.rows, positions].sum(-1)
        return Placed(counts, positions, curves, fit + reports + curves.log_volume())

    def coupling(self, counts: Ints) -> Floats | float:
        """The neutral prior's determinant, which `log_mass` lacks: it cannot be summed by cell."""
        return 0.0 if self._neutral is None else self._neutral.log_normaliser(counts)

    def _expected_coupling(self, log_chances: Floats) -> Floats:
        """About what `coupling` will be (B,), for cells drawn by `log_chances` (I, B, S).

        It steers the pick of an image and is then taken out again, so it need not be accurate.
        """
        if self._neutral is None:
            return np.zeros(log_chances.shape[1])
        weights, classes = self._neutral.weights, self.top.counts.shape[1]
        products = self.cells.mean_products(np.exp(np.maximum(log_chances, -700)))
        gram = (products.T @ weights).T.reshape(-1, classes, classes)
        gram += 0.01 * weights.mean() * np.eye(classes)
        return len(self._neutral.metric) / 2 * np.linalg.slogdet(gram)[1]

    def scores(self, coefficients: Floats) -> Floats:
        """Of every cell, for each of B sets of curves: (I, B, S)."""
        return self.cells.scores(self.regression.in_counts(coefficients))

    def select(
        self,
        images: Floats,
        log_factors: Floats,
        rng: np.random.Generator,
        pinned: tuple[Ints, Ints] | None = None,
    ) -> Jump:
        """Pick among `images` (B, C, Q) of the curves, of which the first is the present one.

        `pinned` gives transformers (P,) whose counts come with each image, at positions (B, P).
        """
        scores = self.scores(images)
        sums = log_sum(scores)
        expected = self._expected_coupling(scores - sums[..., None])
        if pinned is not None:
            sums[pinned[0]] = scores[pinned[0][:, None], np.arange(len(images)), pinned[1].T]
        weights = sums.sum(0) + self.prior.log_density(images) + expected + log_factors
        picked = 1 + choose(weights[1:], rng)
        positions = choose(scores[:, picked], rng)
        if pinned is not None:
            positions[pinned[0]] = pinned[1][picked]
        forward, weights[picked] = log_sum(weights[1:]), weights[0]
        log_ratio = forward - log_sum(weights[1:]) - expected[picked] + expected[0]
        return Jump(self.cells.pick(positions), float(log_ratio))


class RidgeJump:
    """Draws places on the ridge afresh: near the known peaks, and widely around them.

    The place of curves γ is the matrix t, with rows summing to 1, for which t γ_top is nearest γ.
    Since the place of T γ is T t, the map γ → t' t⁻¹ γ goes to t' and keeps the rest of γ.
    """

    def __init__(self, surrogate: Surrogate, peaks: Ints, rng: np.random.Generator) -> None:
        self.surrogate, top = surrogate, surrogate.top
        self._base, classes = top.coefficients[-1], len(top.coefficients)
        differences = top.coefficients[:-1] - self._base
        weighted = differences @ surrogate.regression.dense_gram().mean(0)
        self._dual = weighted.T @ np.linalg.pinv(weighted @ differences.T)
        self.usable = bool(np.linalg.matrix_rank(self._dual) == classes - 1)
        if not self.usable:
            return
        at_top = surrogate.regression.solve(top.counts, surrogate.prior)
        axes = (at_top.axes() @ self._dual).reshape(top.coefficients.size, -1)
        self._narrow = axes.T @ axes
        placed = [p for counts in peaks[: 64 * (classes - 1)] if (p := surrogate.place(counts))]
        masses = 0.7 * np.array([p.log_mass + surrogate.coupling(p.counts) for p in placed])
        shares = np.exp(masses - log_sum(masses))
        self._parts = [
            (0.5 * share, self.place(p.curves.mean), 1.2 * self._narrow)
            for share, p in zip(shares, placed, strict=True)
            if share > 1e-3
        ]
        # How far the reports alone let the ridge be followed, to first order.
        drawn = [choose(surrogate.cells.log_mass, rng) for _ in range(50 * classes**2)]
        maps = np.linalg.pinv(top.counts) @ surrogate.cells.pick(np.array(drawn))
        places = (2 * np.eye(classes) - maps)[..., :-1].reshape(len(maps), -1)
        self.learn(places, 0.15)
        self._parts.append((0.02, places.mean(0), 16 * self._parts[-1][2]))
        self._assemble()

    def place(self, coefficients: Floats) -> Floats:
        """The free entries of t, which are all but its last column."""
        return ((coefficients - self._base) @ self._dual).ravel()

    def learn(self, places: Floats, share: float) -> None:
        """Also propose around these places."""
        self._parts.append((share, places.mean(0), 1.3 * (np.cov(places.T) + self._narrow / 2)))
        self._assemble()

    def _assemble(self) -> None:
        shares, self._means, covariances = map(np.array, zip(*self._parts, strict=True))
        self._roots, self._shares = np.linalg.cholesky(covariances), shares.cumsum() / shares.sum()
        self._whiten = np.linalg.inv(self._roots).mT
        self._heights = np.log(shares) - np.linalg.slogdet(self._roots)[1]

    def __call__(self, now: Placed, tries: int, rng: np.random.Generator) -> Jump | None:
        if not self.usable:
            return None
        coefficients = now.curves.draw(rng)
        classes, splines = coefficients.shape
        part = np.searchsorted(self._shares[:-1], rng.random(tries))
        noise = self._roots[part] @ rng.standard_normal((tries, self._means.shape[1], 1))
        places = np.vstack([self.place(coefficients), self._means[part] + noise[..., 0]])
        distances = np.square((places - self._means[:, None]) @ self._whiten).sum(2).T
        free = places.reshape(-1, classes, classes - 1)
        maps = np.concatenate([free, 1 - free.sum(2, keepdims=True)], 2)
        log_jacobian = (splines - classes + 1) * np.linalg.slogdet(maps)[1]
        images = maps @ np.linalg.solve(maps[0], coefficients)
        return self.surrogate.select(
            images, log_jacobian - log_sum(self._heights - distances / 2), rng
        )


class PivotJump:
    """Draws new counts for some of C pivot transformers, and the curves that keep their means.

    It lands on whole numbers by construction, so it reaches sharp peaks that no search listed.
    """

    def __init__(self, surrogate: Surrogate, rng: np.random.Generator) -> None:
        self.surrogate, counts, cells = surrogate, surrogate.top.counts, surrogate.cells
        transformers, classes = counts.shape
        self._sets = np.array(
            [rng.choice(transformers, classes, replace=False) for _ in range(200)]
        )
        # Pivots with very different mixes pin the others down best.
        self._volumes = 2 * np.maximum(np.linalg.slogdet(counts[self._sets])[1], -30)
        reported = 0.8 * cells.log_mass
        near = -np.square(cells.counts - counts[:, None]).sum(2) / 4.0
        near[np.isinf(cells.log_mass)] = -np.inf
        reported, near = (np.exp(values - log_sum(values)[:, None]) for values in (reported, near))
        self._chances = 0.7 * reported + 0.3 * near
        self._cumulative = self._chances.cumsum(1)

    def __call__(self, now: Placed, tries: int, rng: np.random.Generator) -> Jump | None:
        pivots = self._sets[choose(self._volumes, rng)]
        positions = np.tile(now.positions[pivots], (tries + 1, 1))
        changed = min(len(pivots), 1 + rng.integers(len(pivots) + 1))
        for k, mass in enumerate(self._cumulative[pivots[:changed]]):
            positions[1:, k] = np.searchsorted(mass, rng.random(tries) * mass[-1], "right")
        mixes = self.surrogate.cells.counts[pivots, positions]
        log_det = np.linalg.slogdet(mixes)[1]
        real = log_det > -0.5  # a determinant of whole numbers is zero or at least 1
        if not real[0] or not real[1:].any():
            return None
        coefficients, positions = now.curves.draw(rng), positions[real]
        images = np.linalg.solve(mixes[real], mixes[0] @ coefficients)
        log_chance = np.log(self._chances[pivots, positions][:, :changed]).sum(1)
        log_factors = -coefficients.shape[1] * log_det[real] - log_chance
        return self.surrogate.select(images, log_factors, rng, (pivots, positions))
