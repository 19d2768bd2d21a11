"""What the benchmarks share: where results go, and how tables are written."""

import re
import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
RESULTS = ROOT / "benchmarks" / "results"
TABLES = ROOT / "docs" / "tables"
RELEASE = "a51b229"

NEVADA = "log(Temp_C) ~ .", ["X_83UTM11_round", "Y_83UTM11_round"]
AMES = (
    "log(Sale_Price) ~ log(Gr_Liv_Area) + log(Lot_Area) + Year_Built + Total_Bsmt_SF"
    " + Garage_Cars + Bldg_Type"
)
LUCAS = "log(price) ~ age + log(TLA) + log(lotsize) + rooms + beds + C(syear)"


def export(commit, folder):
    """Unpack a commit's package into `folder`, ready to go on the path."""
    archive = subprocess.check_output(["git", "archive", commit, "spatialcp"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    shutil.copytree(ROOT / "data", Path(folder) / "spatialcp" / "_data")
    return folder


def write_table(name, frame):
    """Print a table, and put it in the manual: under its marker, or else in docs/tables."""
    print(f"\n{name}\n{frame.to_string(index=False)}", flush=True)
    marked = re.compile(rf"^(\.\. table from benchmarks: {name}\n\n)(=.*?\n(\n|\Z))?", re.M | re.S)
    for page in TABLES.parent.glob("*.rst"):
        if found := marked.search(text := page.read_text()):
            rest = text[found.end() :]
            page.write_text(text[: found.end(1)] + as_rst(frame) + "\n" * bool(rest) + rest)
            return
    frame.round(3).to_csv(TABLES / f"{name}.csv", index=False)


def as_rst(frame):
    cells = frame.map(lambda v: "" if v != v else f"{v:.2f}" if isinstance(v, float) else str(v))
    rows = [list(frame.columns), *cells.to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    header, *body = (" ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
    rule = " ".join("=" * width for width in widths)
    return "\n".join([rule, header, rule, *body, rule, ""])


def resumable(name, function, tasks, n_jobs):
    """Rows from `function(*task)` for every task; finished tasks are read from disk."""
    import pandas as pd
    from joblib import Parallel, delayed
    from tqdm import tqdm

    folder = RESULTS / name
    folder.mkdir(parents=True, exist_ok=True)
    paths = {task: folder / ("_".join(map(str, task)).replace(" ", "") + ".csv") for task in tasks}
    pending = [task for task in tasks if not paths[task].exists()]
    outcomes = Parallel(n_jobs, return_as="generator")(delayed(function)(*t) for t in pending)
    for task, rows in zip(pending, tqdm(outcomes, total=len(pending), disable=None), strict=True):
        partial = paths[task].with_suffix(".part")
        pd.DataFrame(rows).to_csv(partial, index=False)
        partial.rename(paths[task])
    return pd.concat(map(pd.read_csv, paths.values()), ignore_index=True)


def four_models():
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.tree import DecisionTreeRegressor
    from xgboost import XGBRegressor

    return {
        "ols": "ols",
        "tree": DecisionTreeRegressor(max_depth=3),
        "forest": RandomForestRegressor(25, max_features="sqrt"),
        "boosting": XGBRegressor(n_estimators=50, max_depth=6, max_bin=64, n_jobs=1),
    }
