"""Run each Python block of the README and the manual by itself, in an empty folder.

A text block that directly follows one is its output, and must be what it prints.
"""

import math
import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from textwrap import dedent

ROOT = Path(__file__).resolve().parent.parent
BODY = r"\n\n((?:(?:    .*)?\n)+)"
EXAMPLE = re.compile(rf"code-block:: python{BODY}(?:\.\. code-block:: text{BODY})?")
NUMBER = re.compile(r"\d+\.\d+")
SETTINGS = {"MPLBACKEND": "Agg", "OMP_NUM_THREADS": "1", "PYTHONUTF8": "1"}


def examples():
    for page in [ROOT / "README.rst", *sorted(ROOT.glob("docs/**/*.rst"))]:
        text = page.read_text(encoding="utf-8")
        for found in EXAMPLE.finditer(text):
            line = len(text[: found.start()].splitlines())
            yield f"{page.relative_to(ROOT)}:{line}", dedent(found[1]), dedent(found[2] or "")


def agrees(expected, printed):
    """Figures may move a little with the versions of other libraries."""
    if NUMBER.sub("", expected).split() != NUMBER.sub("", printed).split():
        return False
    pairs = zip(NUMBER.findall(expected), NUMBER.findall(printed), strict=True)
    return all(math.isclose(float(old), float(new), rel_tol=0.1) for old, new in pairs)


def fault(place, code, expected):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "example.py").write_text(code, encoding="utf-8")
        options = {"cwd": folder, "env": os.environ | SETTINGS, "encoding": "utf-8"}
        run = subprocess.run([sys.executable, "example.py"], capture_output=True, **options)
    if run.returncode:
        return f"{place} fails:\n{run.stderr}"
    if expected and not agrees(expected, run.stdout):
        return f"{place} now prints:\n{run.stdout}"
    return None


if __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        outcomes = list(pool.map(fault, *zip(*examples(), strict=True)))
    print(f"{outcomes.count(None)} of {len(outcomes)} examples run as printed.")
    sys.exit("\n".join(filter(None, outcomes)) or 0)
