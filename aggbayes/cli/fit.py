"""The `fit` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from aggbayes.cli.printing import announce, say
from aggbayes.cli.read_options import with_read_options
from aggbayes.cli.request import with_request
from aggbayes.common.errors import InputError
from aggbayes.common.files import refuse_overwriting, refuse_unwritable
from aggbayes.results.request import OUTLOOK, Request

_FIELD, _PAPER, _SAMPLE = "The field model", "The paper model", "Sampling"
_LISTS = ("verified", "allow_negative", "extras")


def _flag(description: str, metavar: str, panel: str | None = None, default: str = "") -> Any:
    description += f" The default is {default}." * bool(default)
    return Option(help=description, metavar=metavar, rich_help_panel=panel, show_default=False)


@with_read_options
@with_request([*OUTLOOK, "hot_spot_limit"])
def fit(
    loads: Annotated[str, Argument(help="Load readings: a file, a folder or a quoted glob.")],
    counts: Annotated[
        str | None,
        Argument(help="The whole fleet's consumers. Without them: only the meters' own peaks."),
    ] = None,
    *,
    out: Annotated[Path, _flag("The folder for the results.", "DIR")],
    misreport: Annotated[
        str | None,
        _flag(
            "The rates at which each class is reported as another. Give the word unknown if the "
            "records are doubtful but you have no rates. Without it, the counts are taken as true.",
            "FILE|unknown",
        ),
    ] = None,
    model: Annotated[
        str | None,
        _flag("The model to fit, or a file of options.", "field|paper|FILE.toml", default="field"),
    ] = None,
    method: Annotated[
        str | None,
        _flag("How to fit. Only the paper model has mle.", "map|mle|sample", default="map"),
    ] = None,
    basis: Annotated[int | None, _flag("The number of B-splines in a class curve.", "K")] = None,
    knots: Annotated[
        str | None, _flag("The interior knots of those splines, in hours.", "H,H,...")
    ] = None,
    periodic: Annotated[
        bool | None,
        Option("--periodic", help="Make the curves join smoothly at midnight.", show_default=False),
    ] = None,
    priors: Annotated[
        str | None, _flag("Which priors to use. A model file can set each one.", "flat|default")
    ] = None,
    verified: Annotated[
        str | None, _flag("Transformers whose counts are known to be true.", "NAME,...")
    ] = None,
    level: Annotated[
        float | None, _flag("The probability of the bands and intervals.", "P", default="0.9")
    ] = None,
    seed: Annotated[
        int | None, _flag("The same seed gives the same result.", "N", default="0")
    ] = None,
    split: Annotated[bool, Option("--split", help="Also write each load split by class.")] = False,
    checks: Annotated[
        bool, Option("--checks", help="Also write residuals, held-out scores and sensitivity.")
    ] = False,
    audit: Annotated[
        Path | None,
        _flag("Audited consumers by true and reported class, in place of rates.", "FILE"),
    ] = None,
    day_types: Annotated[
        str | None,
        _flag(
            "Give weekdays, Saturdays and Sundays their own curves, or pool them.",
            "week|pooled",
            _FIELD,
            "week",
        ),
    ] = None,
    holidays: Annotated[Path | None, _flag("Dates to treat as Sundays.", "FILE", _FIELD)] = None,
    seasons: Annotated[
        list[str] | None,
        _flag(
            "A season with its own curves, as winter=12,1,2. Repeat it for each.",
            "NAME=M,...",
            _FIELD,
        ),
    ] = None,
    temperature: Annotated[
        Path | None, _flag("The temperatures of the days fitted, by time.", "FILE", _FIELD)
    ] = None,
    sunshine: Annotated[
        Path | None, _flag("Irradiance in W/m², or the output of one kW, by time.", "FILE", _FIELD)
    ] = None,
    covariates: Annotated[
        Path | None, _flag("Other series that the loads respond to, by time.", "FILE", _FIELD)
    ] = None,
    allow_negative: Annotated[
        str | None,
        _flag("Classes that may export, such as wind farms.", "CLASS,...", _FIELD),
    ] = None,
    known_changes: Annotated[
        Path | None, _flag("Steps, episodes and reversed meters that you know of.", "FILE", _FIELD)
    ] = None,
    find_changes: Annotated[
        bool | None,
        Option(
            "--find-changes/--no-find-changes",
            help="Search the loads for steps, switching and reversed meters. On by default.",
            rich_help_panel=_FIELD,
            show_default=False,
        ),
    ] = None,
    base_load: Annotated[
        bool | None,
        Option(
            "--base-load/--no-base-load",
            help="Allow for a load that is no consumer's, such as street lights. On by default.",
            rich_help_panel=_FIELD,
            show_default=False,
        ),
    ] = None,
    persistent: Annotated[
        bool | None,
        Option(
            "--persistent",
            help="Let each consumer keep a size and a shape of its own, as real ones do.",
            rich_help_panel=_PAPER,
            show_default=False,
        ),
    ] = None,
    search: Annotated[
        str | None,
        _flag(
            "Follow the paper's search, or look for the highest likelihood.",
            "paper|global",
            _PAPER,
            "paper",
        ),
    ] = None,
    covariance: Annotated[
        str | None,
        _flag(
            "The covariance of a consumer's departure from its class curve.",
            "scaled|diagonal|full",
            _PAPER,
            "scaled",
        ),
    ] = None,
    consumer_basis: Annotated[
        int | None, _flag("The number of B-splines in that departure.", "K", _PAPER)
    ] = None,
    consumer_knots: Annotated[
        str | None, _flag("The interior knots of those splines, in hours.", "H,H,...", _PAPER)
    ] = None,
    count_prior: Annotated[
        str | None, _flag("The prior on the true counts.", "flat|pooled", _PAPER, "flat")
    ] = None,
    h_runs: Annotated[
        int | None,
        _flag("Simulate the H tables with this many runs. Otherwise they are exact.", "N", _PAPER),
    ] = None,
    draws: Annotated[
        int | None, _flag("The number of draws kept in each chain.", "N", _SAMPLE)
    ] = None,
    tune: Annotated[
        int | None, _flag("The number of draws that each chain discards first.", "N", _SAMPLE)
    ] = None,
    chains: Annotated[
        int | None, _flag("The number of independent chains.", "N", _SAMPLE, "4")
    ] = None,
    cores: Annotated[int | None, _flag("The number of processes to work in.", "N", _SAMPLE)] = None,
    extras: Annotated[
        str | None,
        _flag(
            "Further draws to save: any of prior, posterior_predictive and log_likelihood.",
            "LIST",
            _SAMPLE,
        ),
    ] = None,
    asked: dict[str, Any],
    read_options: dict[str, Any],
) -> None:
    """Estimate class curves and true counts, and write tables and a report."""
    given = dict(locals())
    from aggbayes.api import solve
    from aggbayes.cli.showing import show_fit, show_outlook
    from aggbayes.data.reading import read_network
    from aggbayes.fitting.options import OPTIONS, make_spec
    from aggbayes.fitting.problem import make_problem
    from aggbayes.fitting.spec import UNKNOWN
    from aggbayes.report.checks import with_checks
    from aggbayes.report.folder import FILES, write_folder
    from aggbayes.report.outlook import fit_outlook, refuse_bad_outlook

    options = {name: _parsed(name, value) for name, value in given.items() if name in OPTIONS}
    spec = make_spec(**options)
    request = Request(**{"groups": spec.groups, **asked}, level=spec.level, cores=spec.cores)
    request = replace(request, scheduler=read_options.get("scheduler"))
    refuse_unwritable(out)
    tables = [
        spec.audit,
        spec.holidays,
        spec.temperature,
        spec.sunshine,
        spec.covariates,
        *request.files,
    ]
    tables += [spec.known_changes] + [spec.misreport] * (spec.misreport is not UNKNOWN)
    refuse_overwriting([out / name for name in FILES], [loads, counts, tables])
    announce("Reading")
    data = read_network(loads, counts, read_options, tables, request.groups)
    # The groups are read once, with the loads, which may hold their meters.
    spec, request = replace(spec, groups=None), replace(request, groups=data.groups)
    refuse_bad_outlook(data, spec, request)
    problem = make_problem(data, spec)
    announce(f"Fitting the {spec.model} model to {len(data.transformers):,} transformers")
    result = solve(problem)
    more = {"set_aside": data.loads.suspect}
    if split:
        more["split"] = result.split(spec.level)
    if checks:
        from aggbayes.studies.checks import leave_one_out, sensitivity

        announce("Checking")
        more |= {"residuals": result.residuals(), "leave_one_out": leave_one_out(data, **options)}
        if not problem.counts_taken_as_true:
            more["sensitivity"] = sensitivity(data, **options)
        result = with_checks(result, more["leave_one_out"], more.get("sensitivity"))
    outlook = fit_outlook(result, request)
    announce("Writing")
    write_folder(result, out, more, outlook)
    show_fit(result)
    if outlook is not None:
        show_outlook(outlook)
    say()
    say(f"Wrote the results to {out}. Open {out / 'report.html'} first.")


def _parsed(name: str, value: Any) -> Any:
    """A flag's text as the list or table that Python and model files take."""
    if value is None or value == []:
        return None
    if name in _LISTS:
        return [item for item in value.split(",") if item.strip()]
    try:
        if name.endswith("knots"):
            return [float(item) for item in value.split(",")]
        if name == "seasons":
            pairs = (entry.split("=") for entry in value)
            return {season: [int(m) for m in months.split(",")] for season, months in pairs}
    except ValueError:
        example = "winter=12,1,2" if name == "seasons" else "6,12,18.5"
        flag = "--" + name.replace("_", "-")
        raise InputError(f"{flag} is {value!r}. Write it as in {flag} {example}.") from None
    return value
