"""The paper's model with consumers who keep a size and a shape, in plain PyMC.

Copy it, change it, and sample it with `pm.sample()`. Lasting departures smooth the posterior, so
PyMC's own steps are enough: NUTS for the curves and variances, and Metropolis for the counts.
`aggbayes.build_model(..., model="paper", persistent=True)` has the same log density, up to a
constant and given the same priors. It is much faster, and it allows gaps in the readings.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.interpolate import BSpline

import aggbayes as ab


def persistent_model(
    Y, t, R, F, K=9, curve_sd=None, class_variance_mean=None, noise_variance_mean=None
):
    """Y (I, D, n) holds the loads of I transformers on D days, at the n hours t.

    R (I, C) holds the reported counts of C classes, and F[c, j] is the chance that a consumer of
    class c is reported as class j. K is the number of B-splines. The rest set the priors, which
    are otherwise wide for these loads.
    """
    (T, D, n), C, N, mean_day = Y.shape, R.shape[1], R.sum(1), Y.mean(1)
    knots = np.r_[0, 0, 0, np.linspace(0, 24, K - 2), 24, 24, 24]
    Phi = BSpline.design_matrix(t, knots, 3).toarray()  # (n, K) cubic B-splines, and also Ψ
    centres = np.exp(1j * np.angle(np.exp(2j * np.pi * t / 24) @ Phi))
    apart = 12 / np.pi * abs(centres[:, None] - centres)  # hours between splines, across a clock

    # g (C, K), the scale of the departures, is the size of each curve in a pilot regression.
    pilot = np.linalg.lstsq(R, mean_day @ np.linalg.pinv(Phi).T)[0] @ Phi.T
    g = np.maximum(abs(pilot) @ Phi, 0.3 * abs(mean_day).sum(0) / N.sum() @ Phi) / Phi.sum(0)

    # In the axes U of Φ, each day's variation is independent from axis to axis.
    U, s, _ = np.linalg.svd(Phi, full_matrices=False)
    inside, P = Y @ U, U.T @ Phi
    scatter, outside = D * inside.var(1), ((Y - inside @ U.T) ** 2).sum()

    # log P(R_i | M_i) from the H tables, by transformer and the counts of all but the last class
    log_reports = np.full((T, *[N.max() + 1] * (C - 1)), -np.inf)
    for i in range(T):
        H = ab.h_table(R[i], F)
        log_reports[i, *H.iloc[:, : C - 1].to_numpy().T] = H["log_likelihood"]

    with pm.Model() as model:
        # The coefficients γ are independent normals in any axes. NUTS is quickest in these.
        axes = np.linalg.eigh(g.T @ g * (1 + np.exp(-apart / 3)))[1]
        start = pilot @ np.linalg.pinv(Phi).T @ axes
        gamma = pm.Normal("z", 0, curve_sd or 3 * g.max(), shape=(C, K), initval=start) @ axes.T
        pm.Deterministic("alpha", gamma @ Phi.T)  # the typical curve of each class

        free = pm.DiscreteUniform("free", 0, N[:, None], shape=(T, C - 1), initval=R[:, :-1])
        M = pm.Deterministic("M", pt.concatenate([free, (N - free.sum(1))[:, None]], 1))
        pm.Potential(
            "R",
            pt.constant(log_reports)[np.arange(T), *[free[:, c].clip(0, N) for c in range(C - 1)]],
        )
        M = abs(M)  # impossible counts have no mass, but their covariances must still exist

        # Each day, a transformer varies τ times as much as the paper's Σ_c M_ci σ²_γ,c.
        sigma2 = pm.Exponential("sigma2", scale=noise_variance_mean or Y.var())
        sigma2_gamma = pm.Exponential(
            "sigma2_gamma", scale=class_variance_mean or Y.var() / N.mean(), shape=C
        )
        spread = pm.InverseGamma("daily_spread", 3, 1)
        v = pt.exp(pm.Normal("log_daily_variance", pt.log(M @ sigma2_gamma), spread))
        tau, daily = v / (M @ sigma2_gamma), v[:, None] * s**2 + sigma2

        # A consumer's lasting departure in size and in shape, as covariances (C, K, K)
        alike = 7 / 8 + np.eye(C) / 8
        size_sd = pt.exp(pm.MvNormal("log_size_sd", np.full(C, np.log(0.5)), alike))
        shape_sd = pt.exp(pm.MvNormal("log_shape_sd", np.full(C, np.log(0.5)), alike))
        hours, gg = pm.LogNormal("shape_hours", np.log(3), 1), g[:, :, None] * g[:, None]
        size = pt.tensordot(M * size_sd**2, gg, 1)
        shape = pt.tensordot(M * shape_sd**2, gg, 1) * pt.exp(-apart / hours)
        lasting = size + tau[:, None, None] * shape

        # Only the mean day sees the lasting departures. The days vary about it as in the paper.
        covariance = P @ lasting @ P.T + daily[:, :, None] / D * np.eye(K)
        pm.MvNormal("mean_day", M @ gamma @ P.T, covariance, observed=inside.mean(1))
        pm.Potential("days", -((D - 1) * pt.log(daily) + scatter / daily).sum() / 2)
        pm.Potential("noise", -(T * D * (n - K) * pt.log(sigma2) + outside / sigma2) / 2)
    return model


if __name__ == "__main__":
    case = ab.simulate(transformers=12, days=5)
    with persistent_model(case.loads, case.hours, case.reported_counts, case.misreport):
        print(pm.stats.summary(pm.sample(), var_names=["M", "log_size_sd", "log_shape_sd"]))
