"""A question's temperatures, made comparable with those from which the response was learned."""

from dataclasses import dataclass

import numpy as np

from aggbayes.common.arrays import Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.options import flag
from aggbayes.data.side.temperatures import converted
from aggbayes.fitting.timeline import FittedDays
from aggbayes.results.warning import warn

_HOTTEST = 57  # °C, the record on Earth, so anything higher is in Fahrenheit
_SEASON = 15  # days on each side that count as the same time of year
# How far a mean can lie from what is usual for its time of year: for a month or more, and for a
# spell. Above -8 °C, the two scales are further apart than either.
_MONTH, _MONTH_APART, _SPELL_APART = 28, 10, 25
_OTHER = {"C": "F", "F": "C"}


@dataclass(frozen=True, eq=False)
class FittedTemperatures:
    days: FittedDays
    values: Floats  # (D', T)
    stated: str | None  # their scale, if the fit's table or an option gave it

    def on_scale(self, days: Ints, values: Floats, stated: str | None) -> Floats:
        """(D, T) on the fit's scale. Where both scales were stated, reading has converted them."""
        if (self.stated and stated) or np.isnan(values).all():
            return values
        own = self.stated or ("F" if self.values.max() > _HOTTEST else None)
        theirs = stated or ("F" if np.nanquantile(values, 0.99) > _HOTTEST else None)
        if own and theirs:
            return _announced(values, theirs, own)
        rivals = [s for s in _OTHER if theirs in (s, None) and own in (_OTHER[s], None)]
        usual, means = self._usual(days), _daily_means(values)
        if not (both := np.isfinite(usual + means)).any():
            if theirs == "F":
                raise InputError(
                    "These temperatures are in °F. The fit's had no stated scale, and are from "
                    "another time of year, so the two cannot be compared. Fit again with "
                    f"{flag('temperature_unit')}, which says what the fit's scale is."
                )
            return values
        seen, mean, long = usual[both].mean(), means[both].mean(), both.sum() >= _MONTH
        scale = min(rivals, key=lambda s: abs(converted(mean, s, _OTHER[s]) - seen))
        before, after = abs(mean - seen), abs(converted(mean, scale, _OTHER[scale]) - seen)
        if before < (_MONTH_APART if long else _SPELL_APART) or before < 2 * after:
            return values
        if not (long or theirs):
            raise InputError(
                f"These temperatures average {mean:.0f} where the fit saw {seen:.0f}, so they may "
                f"be in °{scale} and the fit's in °{_OTHER[scale]}. Put their scale in the "
                "column's header, as in 'temperature (°C)' or 'temperature (°F)'."
            )
        return _announced(values, scale, _OTHER[scale])

    def in_detail(self, days: Ints, values: Floats, daily: bool) -> Floats:
        """(D, T) with the fitted swing added to `daily` means, or averaged if the fit's were."""
        fitted_daily = np.median(np.ptp(self.values, axis=1)) < 1e-6
        if daily == fitted_daily:
            return values
        if daily:
            warn(
                "These temperatures are daily means, and the fit's changed through the day. Each "
                "day was given the swing of fitted days like it. Hourly values would be better."
            )
            return values + self._swing(days, _daily_means(values))
        return np.where(np.isnan(values), np.nan, _daily_means(values)[:, None])

    def _apart(self, days: Ints) -> Floats:
        """(D, D') in days of the year."""
        return np.abs(self.days.apart(days[:, None], self.days.day))

    def _usual(self, days: Ints) -> Floats:
        """(D,) the mean that was fitted at each day's time of year, or NaN if none was."""
        near = self._apart(days) <= _SEASON
        return near @ self.values.mean(1) / np.where(near.any(1), near.sum(1), np.nan)

    def _swing(self, days: Ints, means: Floats) -> Floats:
        """(D, T) the mean departure from the day's mean, of fitted days that are near in the year
        and in temperature. Hot days in summer are clear ones, and swing more."""
        fitted = self.values.mean(1)
        # Twice the usual change from one day to the next is a difference in the kind of weather.
        width = 2 * np.abs(np.diff(fitted)).mean() if np.ptp(fitted) else 1.0
        distance = (self._apart(days) / _SEASON) ** 2
        distance += np.nan_to_num((means[:, None] - fitted) / width) ** 2
        weight = np.exp((distance.min(1, keepdims=True) - distance) / 2)
        return weight @ (self.values - fitted[:, None]) / weight.sum(1, keepdims=True)


def _daily_means(values: Floats) -> Floats:
    known = np.isfinite(values)
    return np.nansum(values, 1) / np.where(known.any(1), known.sum(1), np.nan)


def _announced(values: Floats, scale: str, wanted: str) -> Floats:
    if scale != wanted:
        warn(
            f"These temperatures were taken to be in °{scale} and the fit's in °{wanted}, so they "
            "were converted. To be sure, put the scale in each column's header, such as (°F)."
        )
    return converted(values, scale, wanted)
