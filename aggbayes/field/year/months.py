"""Bills by period, as factors on an unmetered transformer's load in each month.

    month_im = 1 + slope × (billed_im / Σ_c bill_ic usual_cm - 1)

`usual` is how the metered transformers' bills move through the year. The classes' own year is those
transformers', so only a departure from it is news, and a hard winter in the year of the bills
cancels. The slope is how far the metered transformers' loads follow their own such departures.
"""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Bools, Floats, ratio
from aggbayes.data.customers.records import Bills
from aggbayes.fitting.saved import Saved, stored

# A priori, bills show the seasons exactly if they are of the year fitted, and about half as well if
# they are of another, so the slope is given this mean and standard deviation.
_SLOPE = 0.8, 0.3
_LEAST = 0.05  # factor: a month's bills of nothing do not make the next such month certain


@dataclass(frozen=True, eq=False, kw_only=True)
class BilledMonths(Saved):
    prefix = "months_"

    usual: Floats = stored("class", "month")
    slope: float = stored()
    unexplained: float = stored()  # the share of the spread of transformers' own seasons

    def factors(self, bills: Bills | None) -> list[Floats | None]:
        """(12,) for each transformer, or None if it has no bills by period."""
        if bills is None or bills.by_month is None:
            return []
        factors = (1 + self.slope * departures(bills, self.usual)).clip(_LEAST)
        return [own if bills.consumers[k].any() else None for k, own in enumerate(factors)]


def departures(bills: Bills, usual: Floats) -> Floats:
    """(I, 12) how far each month's bills are from the usual ones, as a share of those."""
    assert bills.by_month is not None
    expected = abs(bills.load) @ usual
    away = ratio(bills.by_month.sum(1) - bills.load @ usual, expected)
    return np.nan_to_num(away).clip(-1, 11)


def fit_months(bills: Bills, metered: Floats, modelled: Floats, seen: Bools) -> BilledMonths:
    """From each meter's mean load (I, 12) in each month, and each class's (C, 12) in the fit.

    In months that were not `seen`, the fit's own figure is a guess, which the bills replace.
    """
    assert bills.by_month is not None
    usual = ratio(bills.by_month.sum(0), bills.load.sum(0)[:, None], 1.0)
    usual = np.where(np.isfinite(usual) & (usual > 0), usual, 1.0)
    scale = ratio(usual[:, seen].mean(1), modelled[:, seen].mean(1))[:, None]
    usual = np.where(seen | (scale * modelled <= 0), usual, scale * modelled)
    expected = abs(bills.load) @ usual
    read = np.isfinite(metered) & (expected > 0) & np.isfinite(bills.by_month.sum(1))

    def relative(values: Floats) -> Floats:
        """Over each transformer's own mean, less 1, in the months that it was read."""
        values = np.where(read, values, 0)
        return read * (ratio(values * read.sum(1)[:, None], values.sum(1)[:, None], 1.0) - 1)

    y = relative(ratio(np.nan_to_num(metered), expected)).clip(-1, 3)
    x = relative(1 + departures(bills, usual)).clip(-1, 3)
    # Months of one transformer depart together, so four of them count as one observation.
    observations, (mean, sd) = read.sum() / 4, _SLOPE
    slope, noise = mean, 0.0
    for _ in range(5):
        noise = ((y - slope * x) ** 2).sum() / max(observations - 1, 1) + 1e-12
        slope = ((x * y).sum() / noise + mean / sd**2) / ((x * x).sum() / noise + 1 / sd**2)
    left = ratio(((y - slope * x) ** 2).sum(keepdims=True), (y**2).sum(keepdims=True), 1.0).item()
    return BilledMonths(
        usual=usual, slope=float(np.clip(slope, 0, 1)), unexplained=min(left, 1) ** 0.5
    )
