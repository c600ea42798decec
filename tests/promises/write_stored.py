"""Write a small run folder of every kind from simulated data, with the commit on PYTHONPATH.

    python write_stored.py FOLDER [NAME ...]           write the runs, or those named
    python write_stored.py FOLDER --inputs             simulate their tables first
    python write_stored.py FOLDER --archive            pack the runs, as `stored/` holds them
    python write_stored.py FOLDER --compare OTHER      list the values that differ

`stored/` was written by the released commit 9e4f9ae, and stands for what users hold: never write
it again. A later format adds a folder beside it.
"""

import argparse
import contextlib
import json
import shutil
import tarfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr

from epimodels import audit, behavioral, lockdown, sir_macro, sird
from epimodels.cli import main
from epimodels.studies import all_studies

STORED = Path(__file__).with_name("stored")
_SIRD = "inputs/sird.csv --population 5000000"
_PANEL = "panel inputs/panel.csv --unit unit --time period --outcome cases --treatment treated"
_BRIEF = "--chains 2 --warmup 100 --draws 8"
COMMANDS = {
    "sird-simulation": "sird simulate --days 30",
    "sird-nuts": f"sird fit {_SIRD} {_BRIEF}",
    "sird-pmmh": f"sird fit {_SIRD} --method pmmh --particles 128 {_BRIEF}",
    "sird-forecast": "sird forecast sird-nuts --days 3",
    "sird-loglik": f"sird loglik {_SIRD} --params inputs/params.toml --replicates 3",
    "behavioral": "behavioral inputs/behavioral.csv --population 50000000 --bayes constant "
    + _BRIEF,
    "structural": f"{_PANEL} --estimator structural --population population {_BRIEF}",
    "panel": f"{_PANEL} --estimator event-study --transform log --window 4",
    "svar": "svar inputs/macro.csv --spec inputs/svar.toml",
    "lp": "lp inputs/macro.csv --spec inputs/lp.toml",
    "implied-r": "implied-r inputs/regions.csv --region North --population 50000000",
    "implied-r-regions": "implied-r inputs/regions.csv --populations inputs/populations.csv",
    "sir-macro": "sir-macro",
    "sir-macro-analysis": "sir-macro --preset netherlands --data inputs/country.csv "
    "--population 17000000",
    "audit": "audit --estimator did:log --estimator theory:log --replications 5",
    "batch": "batch inputs/jobs.toml --workers 1",
}


def simulate_inputs(folder):
    """Write the tables. They are stored too, as a checkpoint goes on only with the same table."""
    rng = np.random.default_rng(0)
    series = np.zeros((120, 3))
    impact = np.array([[1.0, 0.6, -0.3], [-0.5, 0.7, -0.2], [0.0, 0.5, 0.8]])
    for month in range(1, len(series)):
        series[month] = 0.5 * series[month - 1] + impact @ rng.normal(size=3)
    months = pd.date_range("2000", periods=len(series), freq="MS")

    days = pd.date_range("2020-03-01", periods=90)
    active = np.round(100 + 20_000 * np.exp(-(((np.arange(len(days)) - 60) / 25) ** 2)))
    north = pd.DataFrame({"date": days, "active": active, "closed": active.cumsum() // 20})
    south = north.assign(active=north["active"] // 2, closed=north["closed"] // 2)

    economy = sir_macro.preset("netherlands", periods=120)
    index = 50 * (np.arange(120) > 25) + 10 * np.sin(np.arange(120) / 30) + 10
    policy = pd.DataFrame({"date": economy.dates, "index": index, "transmission": 1 - index / 120})
    path = sir_macro.solve(economy, policy).table
    country = policy[["date", "index"]].assign(
        prevalence=17e6 * path["infected"].to_numpy(),
        activity=100 * path["consumption"].to_numpy(),
        index_laxer=0.9 * index,
    )

    panel = audit.simulate(audit.preset(units=12, periods=40, noise=0.05))
    tables = {
        "sird": sird.example().table,
        "behavioral": behavioral.simulate(days=56),
        "panel": panel[["unit", "period", "cases", "treated", "population"]],
        "macro": pd.DataFrame(series, columns=["output", "prices", "rate"]).assign(date=months),
        "regions": pd.concat([north.assign(region="North"), south.assign(region="South")]),
        "populations": pd.DataFrame({"region": ["North", "South"], "population": [5e7, 3e7]}),
        "country": country,
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.9g")


class _MadeUpFit(sird.Fit):
    """Daily states for the lockdown, which needs a longer fit than is worth sampling here."""

    converged = True

    def summary(self):
        return {"rests_on_prior": {"quantities": []}}


def _write_lockdown():
    days = pd.date_range("2020-03-01", periods=300, name="date")
    noise = np.random.default_rng(0).normal(size=(9, len(days)))
    for day in range(1, len(days)):
        noise[[3, 5], day] += 0.7 * noise[[3, 5], day - 1]
    policy = 2 * noise[0] + 0.3 * noise[1:7].sum(0)
    states = {
        "Re": np.exp(noise[3] / 100),
        "new_cases": 1000 * np.exp(noise[4] / 100),
        "expected_deaths_hospital": 100 + noise[1] - np.roll(policy, 7),
        "expected_deaths_home": 100 + noise[2] - np.roll(policy, 7),
        "hospital_death_rate": 0.02 + noise[7] / 1000,
        "home_death_rate": 0.01 + noise[8] / 1000,
    }
    truth = pd.DataFrame(states, days).to_xarray()
    groups = {
        "/": xr.Dataset(attrs={"settings": json.dumps({"population": 1e6})}),
        "filtered": truth.expand_dims(quantile=[0.5]),
        "smoothed": truth.expand_dims(chain=[0], draw=[0, 1]),
    }
    series = {"stringency": 50 * np.exp(policy / 100), "mobility": noise[5], "activity": noise[6]}
    lockdown.analyse(
        _MadeUpFit(xr.DataTree.from_dict(groups)),
        pd.DataFrame(series, days),
        gdp_per_head=30_000,
        life_value=1e6,
        mobility_days=1,
        draws=20,
        robust_draws=20,
        state_draws=2,
    ).save("lockdown")


def _write_replications():
    """The real studies need others' data, so a small audit stands for one, and another fails."""

    def small_audit(_):
        result = audit.run(audit.preset("two-unit"), ["did:log"], replications=2)
        row = {"quantity": "made up", "published": 1, "reproduced": 1.05, "tolerance": "[0.9, 1.1]"}
        result.data.attrs["scorecard"] = json.dumps([row | {"verdict": "reproduced", "note": ""}])
        return result

    def failure(_):
        raise OSError("Its files are missing.")

    runs = {"us-behavioral": failure, "policy-audit": small_audit}
    studies = {name: all_studies.STUDIES[name]._replace(run=run) for name, run in runs.items()}
    with mock.patch.object(all_studies, "STUDIES", studies):
        all_studies.replicate_all("replications")


WRITERS = {"lockdown": _write_lockdown, "replications": _write_replications}


def write(folder, names):
    shutil.copytree(STORED / "inputs", folder / "inputs", dirs_exist_ok=True)
    with contextlib.chdir(folder):
        for name in names or [*COMMANDS, *WRITERS]:
            if name in WRITERS:
                WRITERS[name]()
            else:
                assert main([*COMMANDS[name].split(), "--out", name]) == 0, name


def _without_pages_or_owner(member):
    """Pages and logs are never read back, and are most of the size."""
    if member.name.endswith((".html", "log.txt")):
        return None
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=0, deep=False)


def archive(folder):
    """Pack all in one file, where the two SIRD fits share the bytes of their warm-up."""
    with tarfile.open(STORED / "runs.tar.xz", "w:xz", preset=9) as tar:
        for name in [*COMMANDS, *WRITERS]:
            tar.add(folder / name, name, filter=_without_pages_or_owner)


def compare(folder, other):
    """Print each stored array of `folder` that `other` lacks, or holds with other values."""
    for path in sorted(folder.rglob("results.nc")):
        run = path.parent.relative_to(folder)
        before, after = (xr.open_datatree(root / run / path.name) for root in (folder, other))
        differing = [
            f"{group.path}/{name}"
            for group in before.subtree
            for name, values in group.data_vars.items()
            if group.path not in after.groups or not values.equals(after[group.path].get(name))
        ]
        print(f"{run}: {', '.join(differing) or 'the same'}")  # noqa: T201


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*")
    parser.add_argument("--inputs", action="store_true")
    parser.add_argument("--archive", action="store_true")
    parser.add_argument("--compare", type=Path)
    asked = parser.parse_args()
    if asked.inputs:
        simulate_inputs(STORED / "inputs")
    elif asked.archive:
        archive(asked.folder)
    elif asked.compare:
        compare(asked.folder, asked.compare)
    else:
        write(asked.folder, asked.names)
