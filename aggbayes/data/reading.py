"""Loads and counts in, one validated network out."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from aggbayes.common.findings import Finding
from aggbayes.data.customers.counts import read_counts
from aggbayes.data.customers.joining import network_of, network_of_loads
from aggbayes.data.customers.matching import Matching
from aggbayes.data.loads.pipeline import LoadReader
from aggbayes.data.model_file import side_tables, with_model_file
from aggbayes.data.network import Loads, Network
from aggbayes.data.notes import Notes
from aggbayes.data.options import ReadOptions, read_options
from aggbayes.data.roles import read_side_table
from aggbayes.data.side.groups import read_groups
from aggbayes.data.tables import paths
from aggbayes.data.tables.filters import refuse_unused
from aggbayes.data.tables.frames import is_xarray


def read(
    loads: Any, counts: Any = None, *, groups: Any = None, model: Any = None, **options: Any
) -> Network:
    """Read load readings and reported consumer counts, in the forms that utilities export.

    Parameters
    ----------
    loads
        A file (text, xlsx or Parquet, compressed or not), a folder, a glob or a list of them; a
        DataFrame; an xarray object; or an array (transformer, day, slot) in the counts' order.
    counts
        A file or DataFrame with the columns transformer, class and count, or with transformers
        as rows and classes as columns; or a mapping {transformer: {class: count}}. Its
        transformers that have no loads are unmetered. Without counts, a fit gives the metered
        transformers' peaks and profiles, and nothing about consumers.
    groups
        Each transformer's group, such as its feeder, as a file, DataFrame or mapping. A series of
        loads that has a group's name is that group's meter.
    losses : float
        The share of such a meter's load that reaches no transformer. The default is that which
        wholly metered feeders show, or else 0.02.
    model : path
        A TOML model file. Its reading options apply, except those that are given here.
    transformer_column, time_column, date_column, period_column, load_column : str
        Name the columns of the loads outright. Otherwise they are found by usual names, then by
        content. Several transformer columns are joined, and several load columns are added.
    subtract : str
        The column of exports, or their rows as "column=value", to take from the load.
    meters_column : str
        The column of how many meters each load sums. Loads are scaled up to all the consumers.
    class_column, count_column, consumer_column : str
        Name the columns of the counts outright: that of the classes in a list, or the several
        classes of a wide table; that of the counts; and that of the consumers' names.
    solar_column : str
        The kW of solar panels on record, in the counts. The fit then separates their generation.
    bill_column : str or list
        The billed energy in the counts, in the loads' unit times hours. Several are added.
    bill_days : float
        The days that a bill covers, if the file does not say. The default is 365.
    bill_period_column : str or list
        The columns of each bill's first and last date, or one of its days or its month.
    where : str, list or mapping
        Keep only the rows with "column=value", or "column!=value", in any file with that column.
    first_date, last_date : str or date
        Keep only the loads of these dates and those between, such as "2025-01-31".
    layout : "long", "wide" or "daily"
        Whether each row holds one reading, every transformer at one time, or one day.
    date_order : "dmy", "mdy" or "ymd"
        Needed only if the whole column of dates does not settle it.
    timezone : str
        The network's zone, such as "Europe/London". Stamps with an offset are converted to it.
    utc : bool
        Stamps without an offset are in UTC, rather than in local time.
    load_timezone : str
        The zone of the loads' own stamps, such as "UTC+10", if the file does not state it.
    stamps : "start" or "end"
        Which end of its interval a stamp marks.
    interval : float
        Minutes to average finer or irregular readings over, or those in a numbered period.
    energy : bool
        Divide by the interval in hours, so that kWh become kW.
    cumulative : bool
        The readings are a meter's running total, so take their differences.
    keep_suspect : bool
        Keep error codes, spikes, and dead or stuck stretches. By default they are set aside, and
        listed in `loads.suspect`.
    unit : str
        The unit of the loads in the file. It labels the results, and rescales nothing.
    multiplier : float
        A factor for the loads, in place of any that the file states, as "x10 kW" does.
    duplicates : "error", "first", "last", "mean", "sum" or "drop"
        What to do with different readings for one transformer and time. The default refuses them.
    bad_rows : "error" or "skip"
        The default sets aside a few unreadable rows, with a finding, and refuses more.
    missing : str, number or list
        Further marks of a gap, such as -999.
    unmatched : "error", "drop" or "unmetered"
        What to do with a transformer in one file only. By default, one without counts is refused,
        and so is one without loads whose name looks misspelt. "unmetered" leaves out the first
        kind, and takes all of the second to be unmetered.
    decimal, encoding, separator, sheet, header_row : str
        How the file is written, where it does not show that itself. The last three are for the
        loads or, as in "weather.csv=10", for any one file.
    rating_column, temperature_column, covariate_column, holiday_column, group_column : str or list
        Name the columns of the tables that are later given to the fit and to its methods.
    sunshine_column : str
        Likewise, the column of sunshine.
    rating_unit : str
        The unit of ratings that state none, such as "kVA".
    weather_time_column, weather_timezone : str
        The columns that tell the time of the weather, and the zone of its stamps.
    temperature_unit : "C" or "F"
        The scale to convert temperatures to. By default they keep theirs, and kelvin become "C".
    scheduler : str or distributed.Client
        A Dask cluster that scans Parquet and large text files now, and reduces them when fitting.

    Returns
    -------
    Network
        Transformers are in their order of first appearance in the loads, and classes in theirs in
        the counts. `findings` lists everything that was assumed, set aside or looks wrong.

    Raises
    ------
    InputError
        If the input is damaged, ambiguous or past a limit. The message names the remedy.
    """
    tables = side_tables(model) | ({} if groups is None else {"groups": groups})
    options = with_model_file(model, options)
    return read_network(loads, counts, options, [*tables.values()], tables.get("groups"))


def read_network(
    loads: Any, counts: Any, options: dict[str, Any], beside: Sequence[Any] = (), groups: Any = None
) -> Network:
    """As `read`. A filter may be meant for one of the files `beside` these, such as the weather."""
    settings, notes = read_options(options), Notes()
    if counts is None:
        readings = read_loads(loads, beside, **options)
        grouped = (
            None if groups is None else read_groups(groups, settings, notes, readings.transformers)
        )
        return network_of_loads(
            replace(readings, findings=readings.findings + notes.findings()), grouped
        )
    reported = read_counts(counts, settings)
    grouped = (
        None if groups is None else read_groups(groups, settings, notes, reported.transformers)
    )
    besides = paths.find_files(counts, Notes()) if paths.is_paths(counts) else []
    # The rows of an array are the counts' transformers, so it has none for a feeder.
    unnamed = isinstance(loads, np.ndarray) or is_xarray(loads)
    consumers = Matching(reported, None if unnamed else grouped, settings, notes).consumers()
    select = Matching(reported, grouped, settings, notes).select
    readings = LoadReader(settings, consumers, select, besides).read(loads)
    _check_filters(settings, readings.findings + reported.findings, beside)
    return network_of(readings, reported, grouped, notes.findings())


def read_loads(loads: Any, beside: Any = (), **options: Any) -> Loads:
    """Read the loads alone, with the options of `read`."""
    readings = LoadReader(read_options(options)).read(loads)
    _check_filters(readings.options, readings.findings, beside)
    return readings


def _check_filters(
    options: ReadOptions, findings: Sequence[Finding], beside: Sequence[Any]
) -> None:
    notes = Notes()
    for source in beside if options.filters else ():
        if isinstance(source, str | PathLike):
            read_side_table(source, "table", lambda roles: None, options, notes)
    refuse_unused(options, (*findings, *notes.findings()))
