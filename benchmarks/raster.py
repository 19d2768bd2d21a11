"""The time and memory of a large raster: read, mapped with least squares, and saved.

python benchmarks/raster.py [--side 3163]
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio

from spatialcp import gencp

BANDS = {
    "elev": lambda x, y: 500 + 200 * np.sin(x / 3000) * np.cos(y / 4000),
    "dist": lambda x, y: np.abs(np.sin((x + y) / 9000)),
    "soil": lambda x, y: (x // 2500 + y // 4000) % 4,
}


def write_raster(path, side):
    size, profile = 30_000 / side, {"crs": 32631, "dtype": "float32", "nodata": -9999}
    profile["transform"] = rasterio.Affine(size, 0, 0, 0, -size, 30_000)
    with rasterio.open(path, "w", "GTiff", side, side, len(BANDS), **profile) as file:
        file.descriptions = list(BANDS)
        centres = (np.arange(side, dtype="float32") + 0.5) * size
        for number, band in enumerate(BANDS.values(), 1):
            file.write(band(centres, 30_000 - centres[:, None]), number)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=3163)
    side, rng = parser.parse_args().side, np.random.default_rng(0)
    x, y = rng.uniform(0, 30_000, (2, 200))
    mean = BANDS["elev"](x, y) / 200 - BANDS["dist"](x, y) + np.sin(x / 1500 + y / 2500) / 2
    sites = pd.DataFrame({"x": x, "y": y, "zinc": np.exp(mean + rng.normal(0, 0.2, 200))})
    with tempfile.TemporaryDirectory() as folder:
        write_raster(path := Path(folder, "features.tif"), side)

        def report(step):
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
            print(f"{side**2:,} cells {step} after {time.time() - start:.0f} s; peak {peak:.2f} GB")

        start = time.time()
        res = gencp("log(zinc) ~ elev + dist + factor(soil)", sites, ["x", "y"], predict_at=path)
        report("mapped")
        res.save_map(Path(folder, "zinc.tif"), back_transform=True, above=20)
        report("saved")


if __name__ == "__main__":
    main()
