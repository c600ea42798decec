"""`epimodels panel`."""

from functools import partial
from pathlib import Path

from epimodels.cli.options import command, uses
from epimodels.cli.output import Resumable
from epimodels.cli.reading import Reading
from epimodels.errors import InputError


@command
def panel(
    file: Path,
    /,
    *,
    reduced: partial = uses("panel:fit", "Reduced forms", more_choices={"estimator": "structural"}),
    structural: partial = uses("audit:fit_structural", "Structural model"),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Estimate a treatment's average effect on the treated, in a long panel.

    Args:
        file: a table with a row for each unit and period.
        outcome: the column of outcomes; for `structural`, new cases.
        estimator: `structural` estimates the effect on an epidemic's contact rate.
        covariates: columns to control for, separated by spaces or commas.
    """
    from epimodels.data.table import column_name, read_table

    estimator = reduced.keywords.get("estimator", "did")
    with output.claim(f"{file.stem}-{estimator}") as run:
        fit, other = (structural, reduced) if estimator == "structural" else (reduced, structural)
        options = fit.keywords
        if unused := [name for name in other.keywords if name not in (*options, "estimator")]:
            option = unused[0].replace("_", "-")
            raise InputError(f"--{option} does not apply to --estimator {estimator}.")
        if fit is reduced:
            listed = ",".join(options.get("covariates", ())).split(",")
            options["covariates"] = [name.strip() for name in listed if name.strip()]
        elif options.get("population"):
            options["checkpoint"] = run.checkpoint
        else:
            raise InputError("The structural model needs --population, the column that holds it.")
        named = map(options.get, ("outcome", "population", "weights"))
        numbers = [column_name(name) for name in (*named, *options.get("covariates", ())) if name]
        dates = [column_name(options["time"])] if reading.date_format else []
        result = fit(read_table(file, numbers, dates=dates, **reading.layout))
        reading.record(result, file, source=f"file {file.name}")
        run.deliver(result)
