"""`epimodels forecast` and `epimodels backtest`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from epimodels.cli.options import command, uses
from epimodels.cli.output import Output, Resumable
from epimodels.cli.reading import Reading

if TYPE_CHECKING:
    import pandas as pd


def _read(
    file: Path, spec: Path | None, populations: Path | None, function: partial, reading: Reading
) -> tuple["pd.DataFrame", dict[str, Any]]:
    """Return the table, and the keywords that come from the other files."""
    from epimodels.data.cases import read_populations
    from epimodels.data.table import column_name
    from epimodels.data.text import read_toml
    from epimodels.errors import require_known
    from epimodels.forecasting.tables import read_counts

    table = read_counts(file, function.keywords.get("series"), **reading.layout)
    keywords: dict[str, Any] = {"spec": read_toml(spec) if spec else None}
    if populations:
        column = column_name(function.keywords.get("region") or "location")
        require_known([column], list(table), "column of regions (--region),")
        keywords["populations"] = read_populations(
            populations, list(table[column].str.strip().unique())
        )
    return table, keywords


@command
def forecast(
    file: Path,
    /,
    *,
    spec: Path | None = None,
    populations: Path | None = None,
    forecast: partial = uses("forecasting:forecast"),
    reading: Reading = Reading(),
    output: Output = Output(),
) -> None:
    """Forecast the coming weeks' cases, admissions or deaths, in one region or many.

    Args:
        file: daily or weekly counts: a table of date and any of onsets, cases, admissions and
            deaths, or one of date, series and value. It may have regions and as_of.
        spec: a TOML file that sets or overrides the generation time and the delays.
        populations: a file with the regions' column and population.
    """
    with output.claim(f"{file.stem}-forecast") as run:
        table, keywords = _read(file, spec, populations, forecast, reading)
        result = forecast(table, **keywords)
        reading.record(result, file, spec, populations, source=f"file {file.name}")
        run.deliver(result)


@command
def backtest(
    file: Path,
    /,
    *,
    spec: Path | None = None,
    populations: Path | None = None,
    rivals: list[Path] | None = None,
    truth: Path | None = None,
    backtest: partial = uses("forecasting:backtest"),
    reading: Reading = Reading(),
    output: Resumable = Resumable(),
) -> None:
    """Forecast from past weeks with what was known then, and score the forecasts.

    Args:
        file: as for forecast. With as_of, each origin sees the data as they stood.
        spec: a TOML file that sets or overrides the generation time and the delays.
        populations: a file with the regions' column and population.
        rivals: a file of others' forecasts, laid out like forecasts.csv. May be repeated.
        truth: a file of the counts to score against. By default the latest in FILE.
    """
    from epimodels.forecasting.hubverse import read_rivals
    from epimodels.forecasting.tables import read_counts

    with output.claim(f"{file.stem}-backtest") as run:
        table, keywords = _read(file, spec, populations, backtest, reading)
        if rivals:
            keywords["rivals"] = read_rivals(rivals)
        if truth:
            keywords["truth"] = read_counts(truth, backtest.keywords.get("series"))
        result = backtest(table, checkpoint=run.checkpoint, **keywords)
        files = file, spec, populations, truth, *(rivals or ())
        reading.record(result, *files, source=f"file {file.name}")
        run.deliver(result)
