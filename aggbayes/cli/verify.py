"""The `verify` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from aggbayes.cli.printing import announce, say, show_table
from aggbayes.cli.read_options import with_read_options
from aggbayes.cli.request import Saved, with_request
from aggbayes.common.files import refuse_overwriting, refuse_unwritable
from aggbayes.results.request import Request

if TYPE_CHECKING:
    import pandas as pd

_FLAGS = "level", "holidays", "weather", "temperature", "covariates", "ratings", "power_factor"
_SHOWN = 10  # rows


@with_read_options
@with_request(_FLAGS)
def verify(
    fit: Saved,
    loads: Annotated[
        str, Argument(help="Loads that came after the fit: a file, a folder or a quoted glob.")
    ],
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR", help="A folder for verify.csv, which has every row.", show_default=False
        ),
    ] = None,
    *,
    asked: dict[str, Any],
    read_options: dict[str, Any],
) -> None:
    """Set a saved fit's forecasts of peaks against the loads that came later."""
    from aggbayes.common.files import staged
    from aggbayes.data.tables.writing import write_csv
    from aggbayes.report.outlook import fit_warnings
    from aggbayes.results.fit import load, record_of
    from aggbayes.results.verify import verify as verified

    request = Request(reading=read_options, scheduler=read_options.get("scheduler"), **asked)
    if out is not None:
        refuse_unwritable(out)
        refuse_overwriting([out / "verify.csv"], [fit, loads, *request.files])
    saved = load(fit)
    announce("Verifying")
    with fit_warnings() as raised:
        table = verified(record_of(saved), loads, request)
    if out is not None:
        with staged(out) as scratch:
            write_csv(table, scratch / "verify.csv")
    _show(table)
    for message in raised:
        say(message, "Warning: ")
    if out is not None:
        say(f"Wrote verify.csv to {out}.")


def _show(table: "pd.DataFrame") -> None:
    import pandas as pd

    from aggbayes.results.readable import chance, interval, number

    about, miss = table.attrs, (table["observed"] / table["estimate"] - 1).abs()
    first = table.loc[miss.sort_values(ascending=False, kind="stable").index[:_SHOWN]]
    forecasts = (
        number(row.estimate)
        + (f" ({interval(number(row.lower), number(row.upper))})" if row.lower == row.lower else "")
        for row in first.itertuples()
    )
    shown = {
        "Transformer": first["transformer"],
        "Observed": first["observed"].map(number),
        "Forecast": list(forecasts),
    }
    if table["rating"].notna().any():
        shown["Rating"] = first["rating"].map(number, "ignore").fillna("")
        shown["Chance of overload"] = first["p_exceeds"].map(chance, "ignore").fillna("")
    unit = f", in {about['unit']}" * bool(about["unit"])
    title = f"The highest loads from {about['start']} to {about['end']}{unit}, largest error first"
    show_table(pd.DataFrame(shown), title)
    if len(table) > _SHOWN:
        say(f"With --out, verify.csv has all {len(table):,} transformers.")
    say()
    say(f"The median error of a peak is {miss.median():.1%}.")
    if judged := table["covered"].count():
        say(
            f"The {about['level']:.0%} intervals held {table['covered'].sum():,} of {judged:,} "
            f"peaks ({about['coverage']:.0%})."
        )
    if about["overloads_seen"] is not None:
        say(
            f"Overloads: {about['overloads_expected']:.1f} expected, "
            f"and {about['overloads_seen']:,} seen."
        )
    changed = table[table["changed"]]
    say(f"Transformers that have changed since the fit: {len(changed):,}.")
    for name, note in changed[["transformer", "note"]].head(_SHOWN).to_numpy():
        say(f"{name}: {note}")
