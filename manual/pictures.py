"""Redraw the manual's pictures: `python manual/pictures.py [PAGE ...]`.

A picture that follows a Python example is the figure of that example's last line.
"""

import ast
import contextlib
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from PIL import Image

ROOT = Path(__file__).parents[1]
_EXAMPLE = re.compile(r"(?s)```python\n(.*?)```\s*(?:!\[[^\]]*\]\((pictures/.*?)\))?")


def last_value(code: str, names: dict[str, Any]) -> Any:
    *statements, last = ast.parse(code).body
    exec(compile(ast.Module(statements, []), "example", "exec"), names)
    return eval(ast.unparse(last), names)


def redraw(page: Path) -> None:
    for code, picture in _EXAMPLE.findall(page.read_text("utf-8")):
        if picture:
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                shutil.copytree(ROOT / "examples", "examples")
                last_value(code, {}).savefig("figure.png", dpi=90)
                # A palette makes the file a third of the size.
                Image.open("figure.png").convert("RGB").quantize(128).save(page.parent / picture)


if __name__ == "__main__":
    for name in sys.argv[1:] or [page.stem for page in sorted((ROOT / "docs").glob("*.md"))]:
        redraw(ROOT / "docs" / f"{name}.md")
