import os
import subprocess
import sys
import zlib

from epimodels.runs.compilations import mend, trim

PROGRAM = """
import jax, numpy
jax.numpy.ones(1) + 1  # as in a notebook, JAX starts first
import epimodels.runs.result
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(jax.jit(lambda x: 3 * x)(numpy.ones(2)).sum())
"""


def test_python_callers_fill_the_cache_and_a_torn_entry_is_written_again(tmp_path):
    settings = {name: x for name, x in os.environ.items() if not name.startswith("JAX_")}

    def run():
        command = [sys.executable, "-W", "error::UserWarning", "-c", PROGRAM]
        env = settings | {"EPIMODELS_CACHE": str(tmp_path)}
        assert subprocess.check_output(command, env=env, text=True) == "6.0\n"

    run()
    (entry,) = (tmp_path / "compiled").glob("*lambda*")
    entry.write_bytes(torn := entry.read_bytes()[:100])
    run()
    assert len(entry.read_bytes()) > len(torn)


def test_mending_spares_whole_entries_and_other_files(tmp_path):
    whole = zlib.compress(bytes(range(200)))
    for name, content in {
        "a-cache": whole,
        "b-cache": whole[:-3],
        "c-cache": b"",
        "mine": b"",
    }.items():
        (tmp_path / name).write_bytes(content)
    mend(tmp_path)
    assert {path.name for path in tmp_path.glob("[!.]*")} == {"a-cache", "mine"}
    (tmp_path / "a-cache").write_bytes(whole[:9])
    mend(tmp_path)
    assert not (tmp_path / "a-cache").exists()


def test_trimming_keeps_what_was_used_last(tmp_path):
    for name, times in {
        "read-cache": (900, 1),
        "old-cache": (2, 2),
        "new-cache": (500, 500),
    }.items():
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, times)
    trim(tmp_path, 250)
    assert {path.name for path in tmp_path.iterdir()} == {"read-cache", "new-cache"}
