"""Would the tests notice a wrong equation? Change one thing in a copy of the tree, and run them.

python benchmarks/mutants.py FOLDER [--seed 0] [--count 60]

FOLDER keeps the copy, the compiled programs and the verdicts, so a second call goes on from there.
With --survivors, those that survived are tried again on today's tests.
"""

import argparse
import ast
import json
import multiprocessing
import os
import random
import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parents[1]
# By folder: the files with equations or estimators, and their tests, quickest first.
POPULATION = {
    "epimodels/implied_r": ("calibration mobility model projection", "epimodels/implied_r"),
    "epimodels/sir_macro": (
        "calibration counterfactuals model optimal regressions steps",
        "epimodels/sir_macro",
    ),
    "epimodels/behavioral": (
        "calibration interpolation intervals joint model scales windows",
        "epimodels/behavioral",
    ),
    "epimodels/audit": ("design estimators model reduced", "epimodels/audit"),
    "epimodels/structural": ("model", "epimodels/structural epimodels/audit"),
    "epimodels/lockdown": ("costs gdp model placebos tightening", "epimodels/lockdown"),
    "epimodels/renewal": ("lags model nowcast quantities", "epimodels/renewal"),
    "epimodels/forecasting": (
        "calibration features model projection regression revisions scores trend",
        "epimodels/forecasting",
    ),
    "epimodels/sird": ("model", "epimodels/sird/test_equations.py epimodels/sird/test_model.py"),
    "inference/panel": (
        "few_clusters fixed_effects group_time imputation low_rank regression resampling synthetic",
        "epimodels/panel",
    ),
    "inference/macro": (
        "bounds conjugate design narrative projections proxy reduced_form responses restrictions "
        "rule weights",
        "epimodels/macro/test_equations.py inference/test_reduced_form.py "
        "inference/test_identification.py epimodels/macro",
    ),
}
_OPPOSITE = {
    ast.Add: ast.Sub, ast.Sub: ast.Add, ast.USub: ast.UAdd, ast.Lt: ast.Gt, ast.Gt: ast.Lt,
    ast.LtE: ast.GtE, ast.GtE: ast.LtE, ast.Eq: ast.NotEq, ast.NotEq: ast.Eq,
}  # fmt: skip
_ROUNDING = 1e-5  # a smaller constant is a tolerance, or keeps a divisor from 0
_SECONDS = 600  # for one file of tests, of which the longest takes a fifth as long


class Mutant(NamedTuple):
    file: str
    number: int  # among the file's sites


def _is_no_mathematics(node: ast.AST) -> bool:
    """Messages, checks of input and array shapes in annotations."""
    if isinstance(node, ast.If):
        return not node.orelse and all(isinstance(line, ast.Raise) for line in node.body)
    if isinstance(node, ast.Call):
        return ast.unparse(node.func).startswith("require_")
    return isinstance(node, ast.Raise | ast.JoinedStr | ast.arg)


def sites(node: ast.AST) -> Iterator[Any]:
    """Yield every sign, comparison and number, which includes the lags and the indices."""
    if _is_no_mathematics(node):
        return
    if isinstance(node, ast.Constant):
        if type(node.value) in (int, float) and not 0 < node.value < _ROUNDING:
            yield node
    elif type(getattr(node, "op", None) or getattr(node, "ops", [None])[0]) in _OPPOSITE:
        yield node
    for child in ast.iter_child_nodes(node):
        yield from sites(child)


def mutate(source: str, number: int) -> tuple[str, str]:
    """Reverse a sign or a comparison, add 1 to a whole number or 0, or add half to another."""
    node = list(sites(tree := ast.parse(source)))[number]
    before = ast.unparse(node)
    if isinstance(node, ast.Constant):
        node.value += node.value / 2 if isinstance(node.value, float) and node.value else 1
    elif isinstance(node, ast.Compare):
        node.ops[0] = _OPPOSITE[type(node.ops[0])]()
    else:
        node.op = _OPPOSITE[type(node.op)]()
    return ast.unparse(tree), f"{node.lineno}:{node.col_offset}: {before} -> {ast.unparse(node)}"


def population(tree: Path) -> list[Mutant]:
    files = [
        f"{path}/{name}.py" for path, (names, _) in POPULATION.items() for name in names.split()
    ]
    return [
        Mutant(file, number)
        for file in files
        for number, _ in enumerate(sites(ast.parse((tree / file).read_text("utf-8"))))
    ]


def test_files(tree: Path, mutant: Mutant) -> list[str]:
    """Within a folder, the tests of the equations are the quickest."""
    found: list[Path] = []
    for name in POPULATION[mutant.file.rpartition("/")[0]][1].split():
        path = tree / "tests" / name
        files = path.glob("test_*.py") if path.is_dir() else [path]
        found += sorted(files, key=lambda file: ("equations" not in file.name, file.name))
    return [str(file.relative_to(tree)) for file in dict.fromkeys(found)]


class _Failures(list):
    def pytest_exception_interact(self, node: Any, call: Any) -> None:
        self.append((node.nodeid, call.excinfo.typename))


def _pytest(tree: Path, tests: list[str], answer: Connection) -> None:
    import pytest

    os.chdir(tree)
    sys.path[:] = [str(tree), *(path for path in sys.path if not Path(path).is_relative_to(ROOT))]
    os.dup2(os.open(tree / "pytest.log", os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
    failures = _Failures()
    status = pytest.main(["-x", "-n0", "--tb=line", "--assert=plain", *tests], [failures])
    answer.send(failures[0] if failures else status)


def first_failure(tree: Path, tests: list[str]) -> tuple[str, str] | None:
    """Return the test and its error. A process that ends or stalls with no answer is an error."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["jax", "pandas", "xarray", "scipy.stats", "statsmodels.api"])
    answer, sender = context.Pipe(duplex=False)
    (process := context.Process(target=_pytest, args=(tree, tests, sender))).start()
    sender.close()
    try:
        found = answer.recv() if answer.poll(_SECONDS * len(tests)) else "no answer in time"
    finally:
        process.kill()
    if found and not isinstance(found, tuple):
        raise RuntimeError(f"pytest gave no verdict ({found}). See {tree / 'pytest.log'}.")
    return found or None


def judge(tree: Path, mutant: Mutant, sound: set[str]) -> dict[str, Any]:
    """A failure counts once the same test has passed on the unchanged code."""
    source = (file := ROOT / mutant.file).read_text("utf-8")
    changed, change = mutate(source, mutant.number)
    (tree / mutant.file).write_text(changed, "utf-8")
    try:
        test, error = first_failure(tree, test_files(tree, mutant)) or (None, None)
    finally:
        shutil.copy(file, tree / mutant.file)
    if test and test not in sound:
        if first_failure(tree, [test]):
            raise RuntimeError(f"{test} fails with nothing changed.")
        sound.add(test)
    return mutant._asdict() | {"change": change, "test": test, "error": error}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=lambda name: Path(name).resolve())
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=60)
    parser.add_argument("--survivors", action="store_true")
    options = parser.parse_args()

    shutil.rmtree(tree := options.folder / "tree", ignore_errors=True)
    shutil.copytree(ROOT, tree, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    os.environ |= {
        "PYTHONPATH": str(tree),
        "PYTHONDONTWRITEBYTECODE": "1",  # a changed file may keep its size and its time
        "JAX_COMPILATION_CACHE_DIR": str(options.folder / "compiled"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    everyone, record = population(tree), options.folder / f"seed-{options.seed}.json"
    verdicts = json.loads(record.read_text()) if record.exists() else []
    sound = {verdict["test"] for verdict in verdicts}
    for place, mutant in enumerate(random.Random(options.seed).sample(everyone, options.count)):
        if place == len(verdicts):
            verdicts.append(verdict := judge(tree, mutant, sound))
            record.write_text(json.dumps(verdicts, indent=1))
        elif not (verdict := verdicts[place])["test"] and options.survivors:
            verdict = judge(tree, Mutant(verdict["file"], verdict["number"]), sound)
        print(
            f"{verdict['error'] or 'SURVIVED'}: {verdict['file']}:{verdict['change']}", flush=True
        )
    errors = Counter(verdict["error"] for verdict in verdicts if verdict["test"])
    print(f"At the first try, {errors.total()} of {len(verdicts)} were caught: {dict(errors)}")
    print(f"They were drawn from {len(everyone):,}.")


if __name__ == "__main__":
    main()
