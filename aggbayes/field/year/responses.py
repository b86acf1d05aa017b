"""The slope of the year's model in each covariate, which `Fit.responses` reports.

    slope_c(t) = mean over days of  ∂ predictors_d(t) / ∂ covariate · response_c(t)

The rise is a lasting one, so the covariate's past means rise with it.
"""

import numpy as np

from aggbayes.common.arrays import Floats
from aggbayes.field.year.predictors import Predictors
from aggbayes.field.year.saved import ClassYear, OwnYears
from aggbayes.fitting.record import Record


def gradient(predictors: Predictors, covariate: int, held: Floats | None) -> Floats:
    """(K, T) of the predictors, on the days fitted or with the covariate `held` (G, T)."""
    own = predictors.covariate == covariate
    signals = predictors.signals
    if held is not None:
        signals = np.where(own[:, None], held[:, None], signals[:1])
    varies = np.ptp(predictors.signals[:, own.argmax()], axis=0) > 0  # sunshine does not by night
    active = (predictors.weather(signals) > 0) | np.isnan(predictors.bend)[:, None]
    lines = varies * active.mean(0) * (predictors.slope * own[predictors.signal])[:, None]
    return np.pad(lines, ((len(predictors.prior_variance) - len(lines), 0), (0, 0)))


def slopes(record: Record, predictors: Predictors, name: str, held: Floats | None) -> Floats:
    """(2, C, T) each class's slope in a covariate, and its standard error.

    The error has a part from having seen only so many days, and one from telling the classes apart.
    """
    change = gradient(predictors, record.summary["covariates"].index(name), held)
    year, own = ClassYear.read(record.variation), OwnYears.read(record.variation)
    level = abs(record.estimates["class_curves"].values).mean((0, 2))
    variance = np.outer(level**2, np.einsum("kt,kl,lt->t", change, year.covariance, change))
    variance += np.outer(year.between_classes.diagonal(), own.response_variance @ change**2)
    return np.array([np.einsum("ckt,kt->ct", year.response, change), np.sqrt(variance)])
