"""`epimodels renewal`."""

from functools import partial
from pathlib import Path

from cyclopts import App

from epimodels.cli.options import command, uses
from epimodels.cli.output import Resumable
from epimodels.cli.reading import Reading
from epimodels.errors import InputError, require_known

app = App(name="renewal", help="Re, infections and a nowcast from your surveillance data.")


@app.command
@command
def fit(
    file: Path,
    /,
    *,
    spec: Path | None = None,
    region: str | None = None,
    populations: Path | None = None,
    fit: partial = uses("renewal:fit"),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Estimate the reproduction number, the infections and what is still to be reported.

    Args:
        file: a table of date and any of cases, onsets, admissions, deaths, hospitalized and
            seroprevalence; one of date, series and value; or a reporting triangle.
        spec: a TOML file that sets or overrides the generation time, the delays and the fatality
            ratio, as docs/renewal.md describes.
        region: the column that names each row's region. Each region is then fitted.
        populations: a file with that column and population.
    """
    from epimodels.data.cases import read_populations
    from epimodels.data.table import column_name
    from epimodels.data.text import read_toml
    from epimodels.renewal import fit_regions
    from epimodels.renewal.tables import read_surveillance

    if populations and not region:
        raise InputError("--populations goes with --region. For one region, give --population.")
    if region and "population" in fit.keywords:
        raise InputError("--population is one region's. With --region, give --populations FILE.")
    with output.claim(f"{file.stem}-renewal") as run:
        table = read_surveillance(file, fit.keywords.get("series"), **reading.layout)
        fit = partial(fit, spec=read_toml(spec) if spec else None, checkpoint=run.checkpoint)
        if region:
            require_known([column := column_name(region)], list(table), "column")
            names = list(table[column].str.strip().unique())
            sizes = read_populations(populations, names) if populations else None
            result = fit_regions(table, region, sizes, **fit.keywords)
        else:
            result = fit(table)
        reading.record(result, file, spec, populations, source=f"file {file.name}")
        run.deliver(result)
