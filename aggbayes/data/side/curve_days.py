"""Rows of a consumer's load, each with a day and an hour, as whole days on a fit's slots."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from aggbayes.common.arrays import Bools, Floats, Ints
from aggbayes.common.errors import InputError
from aggbayes.data.notes import Notes, counted

_WHOLE_DAY = 0.8  # of its readings, from which a dated day's gaps are bridged
_MINUTES = 1440


@dataclass(frozen=True, eq=False)
class Listed:
    """The loads as they were listed, with NaN where a day does not have a time."""

    name: str
    starts: Floats  # (H,) ascending hours
    values: Floats  # (n, H)

    @staticmethod
    def of(name: str, day: Ints, starts: Floats, loads: Floats) -> "Listed":
        """From rows whose `day` counts from 0. Loads for the same minute are averaged."""
        minutes, column = np.unique(np.rint(starts * 60) % _MINUTES, return_inverse=True)
        cells, shape = day * len(minutes) + column, (day.max() + 1, len(minutes))
        total, rows = (np.bincount(cells, w, shape[0] * shape[1]) for w in (loads, None))
        return Listed(
            name, minutes / 60, np.where(rows, total / rows.clip(1), np.nan).reshape(shape)
        )

    @property
    def step(self) -> float:
        """The hours that a reading covers: the commonest time from one to the next in a day."""
        day, column = np.nonzero(~np.isnan(self.values))
        gaps = np.rint(60 * np.diff(self.starts[column])[np.diff(day) == 0]).astype(int)
        return float(np.bincount(gaps).argmax() / 60) if len(gaps) else 1.0

    @property
    def covered(self) -> Floats:
        """(n,) the share of each day that its readings cover."""
        return (~np.isnan(self.values)).sum(1) * self.step / 24

    @property
    def omits_idle_hours(self) -> bool:
        """Whether most days list only the hours in which something ran, as a charger's log does.

        Days that are written as steps have a zero where the load stops, or start at midnight.
        """
        short = self.values[self.covered < _WHOLE_DAY]
        from_midnight = self.starts[0] == 0 and not np.isnan(short[:, 0]).any()
        return 2 * len(short) > len(self.values) and not (from_midnight or (short == 0).any())

    def with_idle_hours(self, notes: Notes) -> "Listed":
        """With a zero after each reading that no other follows."""
        step = min(self.step, 1.0)
        day, column = np.nonzero(~np.isnan(self.values))
        starts = self.starts[column]
        ends = Listed.of(self.name, day, starts + step, 0 * starts)
        own, others = (pd.DataFrame(x.values, columns=x.starts) for x in (self, ends))
        both = own.combine_first(others).sort_index(axis=1)
        message = (
            f"The days of {self.name!r} list only some hours, so each value was taken to last "
            f"{60 * step:g} minutes, and the load to be 0 in between. Any day on which a consumer "
            "drew nothing must be listed too, or the class comes out too large."
        )
        notes.add("curve_idle_hours", "warning", message)
        return Listed(self.name, both.columns.to_numpy(float), both.to_numpy())

    def whole_days(self, notes: Notes) -> Bools:
        """(n,) the days of a dated series that have enough readings."""
        whole = self.covered >= _WHOLE_DAY
        if not whole.any():
            raise InputError(
                f"The series of {self.name!r} has no whole day. Give readings at even steps, with "
                "0 where the consumer drew nothing."
            )
        if not whole.all():
            lost = counted(int((~whole).sum()), "day")
            message = f"The series of {self.name!r} has too few readings on {lost}, left out."
            notes.add("curve_days_left_out", "warning", message)
        return whole

    def on_grid(self, hours: Floats) -> Floats:
        """(n, T) means over the fit's slots. A value holds until the next, and over midnight."""
        twice = pd.DataFrame(np.tile(self.values, 2)).ffill(axis=1).to_numpy()
        begins = np.add.outer([-24, 0, 24], self.starts)[..., None]
        ends = begins + np.diff(self.starts, append=self.starts[0] + 24)[:, None]
        width = np.diff(hours, append=hours[0] + 24).min()
        overlap = (np.minimum(ends, hours + width) - np.maximum(begins, hours)).clip(0).sum(0)
        return twice[:, len(self.starts) :] @ overlap / width
