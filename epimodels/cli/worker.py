"""A batch's job: `python -m epimodels.cli.worker ARGUMENTS OFFERS`, each a list in JSON.

An offer, such as --resume, is added only to a command that takes it.
"""

import json
import os
import sys
import threading

from epimodels.cli import main, takes


def _end_with_parent(pipe: int) -> None:
    """The parent holds the pipe open. An orphan would keep the folder locked from a retry."""
    os.read(pipe, 1)
    os._exit(1)


def _take_standard_input() -> int:
    """Return the parent's pipe under a number of its own, and leave standard input empty.

    On Windows, loading NumPy's and SciPy's libraries hangs while a thread waits on standard input.
    """
    pipe = os.dup(sys.stdin.fileno())
    with open(os.devnull) as nothing:
        os.dup2(nothing.fileno(), sys.stdin.fileno())
    return pipe


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, args=[_take_standard_input()], daemon=True).start()
    arguments, offers = map(json.loads, sys.argv[1:])
    sys.exit(
        main(
            [*arguments, *(offer for offer in offers if takes(arguments, offer.partition("=")[0]))]
        )
    )
