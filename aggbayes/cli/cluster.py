"""The `cluster` command."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aggbayes.cli.fit import _parsed, fit
from aggbayes.cli.printing import announce, say, show_table
from aggbayes.cli.read_options import with_read_options
from aggbayes.common.files import refuse_overwriting, refuse_unwritable
from aggbayes.common.findings import SEVERITIES
from aggbayes.fitting.spec import UNKNOWN, Spec

_UNCERTAIN = 0.9  # the probability under which a membership is pointed out
_WARNINGS = 4  # the most that are shown for one cluster


def _with_fit_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of `aggbayes fit` that describe the model, as its `**options`."""
    # The flags `start` and `groups` of `fit` are about its peaks.
    names = {field.name for field in fields(Spec)} - {"start", "groups"}
    *own, _ = inspect.signature(command).parameters.values()
    flags = [p for p in inspect.signature(fit).parameters.values() if p.name in names]
    parameters = own + [flag.replace(kind=flag.KEYWORD_ONLY) for flag in flags]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return command


@with_read_options
@_with_fit_options
def cluster(
    loads: Annotated[str, Argument(help="Load readings: a file, a folder or a quoted glob.")],
    counts: Annotated[str, Argument(help="Reported consumer counts.")],
    k: Annotated[
        int | None, Option("--k", help="How many clusters. By default the data decide.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path(
        "aggbayes-cluster"
    ),
    groups: Annotated[
        Path | None, Option(help="Each transformer's group, such as its feeder, for the fits.")
    ] = None,
    *,
    read_options: dict[str, Any],
    **options: Any,
) -> None:
    """Find clusters of transformers whose class curves differ, and fit each."""
    from aggbayes.clustering import checked_k, find_clusters
    from aggbayes.data.reading import read_network
    from aggbayes.fitting.options import make_spec
    from aggbayes.fitting.problem import make_problem
    from aggbayes.report.clusters import FILES, write_clusters

    k = checked_k(k)
    spec = make_spec(groups=groups, **{name: _parsed(name, v) for name, v in options.items()})
    refuse_unwritable(out)
    tables = [
        spec.audit,
        spec.holidays,
        spec.temperature,
        spec.sunshine,
        spec.covariates,
        spec.groups,
    ]
    tables += [spec.misreport] * (spec.misreport is not UNKNOWN)
    refuse_overwriting([out / name for name in FILES], [loads, counts, tables])
    announce("Reading")
    problem = make_problem(read_network(loads, counts, read_options, tables, spec.groups), spec)
    announce(f"Clustering and fitting {len(problem.network.transformers):,} transformers")
    clusters = find_clusters(problem, k)
    announce("Writing")
    write_clusters(clusters, out, spec.level)
    _show(clusters)
    say()
    say(
        f"Wrote the results to {out}. Look at clusters.png first. Each cluster's folder has its "
        "own fit and report.html."
    )


def _show(clusters: Any) -> None:
    import pandas as pd

    from aggbayes.common.errors import listed
    from aggbayes.data.notes import counted

    summary, members = clusters.summary(), clusters.memberships()
    unit = clusters.fits[1].summary()["unit"]
    names = members.groupby("cluster")["transformer"]
    table = pd.DataFrame(
        {
            "Cluster": list(clusters.fits),
            "Members": [listed(part, 4) for _, part in names],
            "Transformers": [f"{size:,}" for size in summary["transformers"]],
            "Mean load per consumer" + f", {unit}" * bool(unit): [
                f"{load:.3g}" for load in summary["load_per_consumer"]
            ],
        }
    )
    show_table(table, counted(clusters.k, "cluster"), 2)
    say()
    say(summary["verdict"])
    if len(unsure := members.loc[members["probability"] < _UNCERTAIN, "transformer"]):
        say(f"The membership of {listed(unsure)} has a probability under {_UNCERTAIN:.0%}.")
    for number, fitted in clusters.fits.items():
        findings = [f for f in fitted.summary()["findings"] if f["severity"] != "info"]
        for finding in findings[:_WARNINGS]:
            say(finding["message"], f"{SEVERITIES[finding['severity']]}, cluster {number}: ")
        if len(findings) > _WARNINGS:
            say(f"The report of cluster {number} has {len(findings) - _WARNINGS:,} more warnings.")
