"""Run the vignettes and save their outputs.

    python vignettes/build.py [--quick] [notebook ...]

With --quick they run on a few replicates, to check that they work, and are not saved.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

FOLDER = Path(__file__).resolve().parent


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    resources = {"metadata": {"path": FOLDER}}
    NotebookClient(notebook, timeout=None, record_timing=False, resources=resources).execute()
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if is_worth_keeping(output)]
    return notebook


def is_worth_keeping(output):
    """Progress bars go stale, and warnings name local paths; summaries repeat the latter."""
    is_widget = "application/vnd.jupyter.widget-view+json" in output.get("data", {})
    return not is_widget and output.get("name") != "stderr"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(FOLDER.glob("*.ipynb")))
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    os.environ["SPATIALCP_QUICK"] = "1" if arguments.quick else ""
    os.environ["PYTHONWARNINGS"] = "ignore"  # workers would print models' warnings here
    os.environ.pop("MPLBACKEND", None)  # any other than the notebook's own would lose the plots
    # The kernel must be this Python, even if its environment is not activated.
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for path in arguments.notebooks:
        start = time.perf_counter()
        try:
            notebook = execute(path)
        except CellExecutionError as error:
            if error.ename != "ConnectionError":
                raise
            print(f"{path.name}: skipped. {error.evalue}", flush=True)
            continue
        if not arguments.quick:
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
