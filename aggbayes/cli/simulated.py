"""The `demo` and `simulate` commands."""

from pathlib import Path
from typing import Annotated

from typer import Option

from aggbayes.cli.printing import announce, say, show_table
from aggbayes.cli.studies import Conditions, Seed
from aggbayes.common.errors import InputError
from aggbayes.common.files import refuse_overwriting, refuse_unwritable


def demo(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")] = Path(
        "aggbayes-demo"
    ),
    seed: Annotated[int, Option(help="Another seed gives another network.")] = 0,
) -> None:
    """Simulate a year of a network, fit it, and compare with the truth. Needs no files."""
    from aggbayes.cli.showing import show_fit, show_outlook
    from aggbayes.studies.simulated.walkthrough import run_demo, same_fit_command

    refuse_unwritable(out)
    announce("Simulating and fitting a year of a network")
    result = run_demo(out, seed)
    show_fit(result.fit)
    show_outlook(result.outlook)
    show_table(result.curves, "The simulation's truth beside the estimates", 2)
    for remark in result.remarks:
        say()
        say(remark)
    say()
    say(f"Open {out / 'report.html'}, and {out / 'truth.png'} for the curves against the truth.")
    say(f"The input files are in {out / 'input'}. Copy their layout, or fit them again:")
    print(f"  {same_fit_command(out / 'input')}")


def simulate(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write.")],
    case: Annotated[int | None, Option(help="The paper's case, 1 to 4. The default is 1.")] = None,
    curves: Annotated[
        Path | None, Option(help="Your own curves, in place of a case: class, hour, value.")
    ] = None,
    counts: Annotated[Path | None, Option(help="True counts, with --curves or --weather.")] = None,
    misreport: Annotated[
        Path | None, Option(help="Misreporting rates, with --curves or --weather.")
    ] = None,
    transformers: Annotated[
        int | None,
        Option(help="How many to make. The default is 5, or 20 with --curves or --weather."),
    ] = None,
    days: Annotated[
        int | None, Option(help="How many, from a Monday. The default is 5, or 365 with --weather.")
    ] = None,
    weather: Annotated[
        bool,
        Option(
            "--weather",
            help="In place of a case: homes and businesses that follow the time of year and the "
            "temperature. Also writes the temperature, thirty years of weather and the feeders.",
        ),
    ] = False,
    solar: Annotated[
        float | None,
        Option(metavar="SHARE", help="With --weather, the share of consumers with solar panels."),
    ] = None,
    persistent: Annotated[
        bool, Option("--persistent", help="Consumers keep a size and shape from day to day.")
    ] = False,
    class_variances: Annotated[
        str | None,
        Option(metavar="CLASS=V,...", help="Variances of a consumer's B-spline coefficients."),
    ] = None,
    noise_variance: Annotated[float | None, Option(help="Variance of a meter's noise.")] = None,
    bills: Annotated[bool, Option("--bills", help="Also list the consumers, with bills.")] = False,
    conditions: Conditions = None,
    seed: Seed = 0,
) -> None:
    """Write a simulated network in the plain input formats, with its truth."""
    from aggbayes.studies.simulated import cases, simulation, synthetic

    refuse_overwriting([out / name for name in synthetic.FILES], [curves, counts, misreport])
    refuse_unwritable(out)
    result = simulation.simulate(
        case,
        curves=curves,
        counts=counts,
        misreport=misreport,
        transformers=transformers,
        days=days,
        weather=weather,
        solar=solar,
        persistent=persistent,
        class_variances=None if class_variances is None else _by_class(class_variances),
        noise_variance=noise_variance,
        bills=bills,
        conditions=conditions,
        seed=seed,
    )
    result.write(out)
    say(f"Simulated {result.description}.")
    if curves is None and not weather:
        say(cases.STAND_IN)
    names = ["loads.csv", *result.tables()]
    truth = [name for name in names if name.startswith("true_")]
    inputs = ", ".join(name for name in names if name not in truth)
    say(f"Wrote {inputs} to {out}. The truth is in {', '.join(truth)}.")
    if "customers.csv" in names:
        say("To use the bills, fit customers.csv in place of counts.csv, with --bill-column bill.")


def _by_class(text: str) -> dict[str, float]:
    try:
        pairs = (item.rsplit("=", 1) for item in text.split(",") if item.strip())
        return {name.strip(): float(value) for name, value in pairs}
    except ValueError as error:
        raise InputError(
            f"--class-variances is {text!r}. Write it as residential=0.03,commercial=0.06."
        ) from error
