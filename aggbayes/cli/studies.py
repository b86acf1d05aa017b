"""The `study` and `backtest` commands."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from aggbayes.cli.printing import announce, plain, say
from aggbayes.cli.read_options import with_read_options

Seed = Annotated[int, Option(help="The same seed gives the same result.")]
Kept = Annotated[
    Path,
    Option(metavar="DIR", help="Write the results here. Run again with it to resume or extend."),
]
Cores = Annotated[
    int | None, Option(help="The number of local processes. The default is all cores.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the fits on this Dask scheduler.")
]
Conditions = Annotated[
    str | None,
    Option(
        metavar="NAME[=STRENGTH],...",
        help="Troubles of real networks to add: unmetered, campaign, districts, neighbourhoods, "
        "connectivity, places, dirty, poor-bills, unknown-rates.",
    ),
]


def study(
    out: Kept = Path("aggbayes-study"),
    cases: Annotated[
        str, Option(metavar="LIST", help="Which of the paper's cases to run.")
    ] = "1,2,3,4",
    sizes: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="Transformers by days. 5x1,5x5 are the paper's eight studies. The default is "
            "5x1,5x5,5x30,5x100,50x1,50x5.",
        ),
    ] = None,
    estimators: Annotated[
        str,
        Option(metavar="LIST", help="Any of paper, global and posterior, which is much slower."),
    ] = "paper",
    replicates: Annotated[
        int, Option(help="The number of data sets for each case and size.")
    ] = 200,
    draws: Annotated[
        int | None, Option(help="The draws kept in each of the posterior's chains.")
    ] = None,
    tune: Annotated[int | None, Option(help="The draws that each chain discards first.")] = None,
    seed: Seed = 0,
    scheduler: Scheduler = None,
    cores: Cores = None,
) -> None:
    """Run the paper's simulation study, draw its figures and print its tables."""
    from aggbayes.studies.paper import study as paper_study

    announce("Simulating and fitting")
    result = paper_study.study(
        cases=[int(case) if case.isdecimal() else case for case in _items(cases)],
        sizes=paper_study.SIZES if sizes is None else _items(sizes),
        estimators=_items(estimators),
        draws=draws,
        tune=tune,
        replicates=replicates,
        seed=seed,
        out=out,
        scheduler=scheduler,
        cores=cores,
    )
    _show(result, out, "summary.csv, estimated_counts.csv and figures/")


@with_read_options
def backtest(
    meters: Annotated[
        str, typer.Argument(help="Consumer meters: consumer, class, timestamp, load.")
    ],
    out: Kept = Path("aggbayes-backtest"),
    labels: Annotated[
        Path | None, Option(help="A table of consumer and class, if METERS has no classes.")
    ] = None,
    classes: Annotated[str | None, Option(metavar="LIST", help="Use only these classes.")] = None,
    misreport: Annotated[
        Path | None, Option(help="Misreporting rates. The default is one consumer in ten.")
    ] = None,
    transformers: Annotated[int, Option(help="The number of transformers in each network.")] = 30,
    candidates: Annotated[
        int | None,
        Option(help="Pick those among this many: at random, as `choose` does, and the largest."),
    ] = None,
    consumers: Annotated[
        int, Option(help="The number of consumers on the average transformer.")
    ] = 60,
    days: Annotated[int, Option(help="Use the fullest run of this many days.")] = 28,
    replicates: Annotated[int, Option(help="The number of networks to sum and fit.")] = 20,
    method: Annotated[
        str, Option(metavar="map|sample", help="How to fit the field model.")
    ] = "map",
    paper_method: Annotated[
        str,
        Option(
            metavar="mle|map|sample|none",
            help="How to fit the paper model. Only sample gives bands.",
        ),
    ] = "mle",
    persistent: Annotated[
        bool, Option("--persistent", help="Also sample the paper model with persistent departures.")
    ] = False,
    bills: Annotated[
        bool, Option("--bills", help="Give the field model each consumer's bill.")
    ] = False,
    conditions: Conditions = None,
    level: Annotated[float, Option(help="The probability of the bands.")] = 0.9,
    seed: Seed = 0,
    cores: Cores = None,
    *,
    read_options: dict[str, Any],
) -> None:
    """Score the models on transformers summed from your own labelled meters.

    With --scheduler, the fits run on that Dask cluster.
    """
    from aggbayes.studies.backtest import backtesting

    announce("Reading the meters, then summing and fitting networks")
    result = backtesting.backtest(
        meters,
        labels=labels,
        classes=None if classes is None else _items(classes),
        misreport=misreport,
        transformers=transformers,
        candidates=candidates,
        consumers=consumers,
        days=days,
        replicates=replicates,
        method=method,
        paper_method=paper_method,
        persistent=persistent,
        bills=bills,
        conditions=conditions,
        level=level,
        seed=seed,
        out=out,
        cores=cores,
        **read_options,
    )
    _show(result, out, "backtest.txt, summary.csv, scores.csv and findings.csv")


def _items(text: str) -> list[Any]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _show(result: Any, out: Path, files: str) -> None:
    print(plain(f"{result}\n"))
    if result.resumed:
        say(f"{result.resumed:,} fits were taken from an earlier run.")
    say(f"Wrote {files} to {out}.")
