"""The same calls and seeds on this checkout and on a released commit.

    python benchmarks/released.py [commit]

It prints the largest relative difference in each call's results: none after a mere
reorganisation, and some where a default has changed. Nevada is included if
SPATIALCP_DATA holds the wells.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings

import numpy as np
from common import AMES, NEVADA, RELEASE, ROOT, export


def results():
    import pandas as pd

    from spatialcp import compare, datasets

    calls = {
        "Meuse": ("log(zinc) ~ sqrt(dist) + elev", datasets.load_meuse(), ["x", "y"], "zinc"),
        "Ames": (AMES, datasets.load_ames(), ["Longitude", "Latitude"], "Sale_Price"),
    }
    if "SPATIALCP_DATA" in os.environ:
        calls["Nevada"] = (NEVADA[0], datasets.load_nevada(), NEVADA[1], "Temp_C")
    found = {}
    for name, (formula, data, coords, column) in calls.items():
        rng = np.random.default_rng(0)
        again = data[column] * np.exp(rng.normal(0, 0.2, len(data)))
        repeat = {"replicate": again.where(rng.random(len(data)) < 0.4)}
        for label, options in [
            ("shared", {}),
            ("independent", {"noise": "nsn"}),
            ("repeat", repeat),
        ]:
            ranked = compare(
                formula, data, coords, ["ols", "gls", "tree"], random_state=0, **options
            )
            cov, gls = ranked.cov, ranked.results["gls"]
            tables = [ranked.table.sort_index(), ranked.sensitivity().iloc[:, :-1], gls.bse]
            tables.append(pd.Series([cov.sill, cov.range, cov.smoothness, cov.nugget]))
            found[f"{name}, {label}"] = np.concatenate([np.ravel(t) for t in tables]).tolist()
    return found


def results_of(folder):
    command, path = [sys.executable, __file__, "--child"], {"PYTHONPATH": str(folder)}
    return json.loads(subprocess.check_output(command, env=os.environ | path))


def main(commit=RELEASE):
    with tempfile.TemporaryDirectory() as folder:
        released = results_of(export(commit, folder))
    for call, values in results_of(ROOT).items():
        gaps = np.abs(np.subtract(values, released[call])) / (np.abs(released[call]) + 1e-12)
        print(f"{call}: {np.nanmax(gaps):.1e}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--child"]:
        warnings.simplefilter("ignore")
        print(json.dumps(results()))
    else:
        main(*sys.argv[1:])
