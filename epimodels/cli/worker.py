"""A batch's job: `python -m epimodels.cli.worker ARGUMENTS OFFERS`, each a list in JSON.

An offer, such as --resume, is added only to a command that takes it.
"""

import json
import os
import sys
import threading

from epimodels.cli import main, takes


def _end_with_parent() -> None:
    """The parent holds standard input open. An orphan would keep the folder locked from a retry."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    arguments, offers = map(json.loads, sys.argv[1:])
    sys.exit(main([*arguments, *(x for x in offers if takes(arguments, x.partition("=")[0]))]))
