"""The real surveys that judge the package: networks that were revisited, and populations to map.

Species and years are split in two halves. Rules and constants are tried on the "tuning" half,
and the manual reports the other. Data sets that are not in SPATIALCP_DATA are left out.
"""

import functools
import os
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from common import AMES, LUCAS, NEVADA

from spatialcp import datasets

FOLDER = Path(os.environ.get("SPATIALCP_DATA", "."))
HALVES = ("tuning", "reported")
CLUSTERS = {"random": 0, "20 clusters": 20, "5 clusters": 5}
SAMPLE, MOST_PLACES = 200, 2_000
SWISS, XY, LONLAT = "elev + forest + route", ["x", "y"], ["lon", "lat"]
HUBBARD_COMMON = ["BLBW", "BTBW", "BTNW", "OVEN", "REVI"]


class Network(NamedTuple):
    """`surveys` has a row for each of `sites`. Each of `firsts` in turn is the one at hand."""

    source: str
    sites: pd.DataFrame
    surveys: np.ndarray
    terms: str
    coords: list
    firsts: list
    is_count: bool = True


class Population(NamedTuple):
    """The response is the column `observed`; `formula` has no transform on its left."""

    source: str
    scale: str
    data: pd.DataFrame
    formula: str
    coords: list
    family: str = "gaussian"


def generator(*words):
    return np.random.default_rng(zlib.crc32(repr(words).encode()))


@functools.cache
def read(name):
    return pd.read_csv(FOLDER / name) if (FOLDER / name).exists() else None


def clean_nevada():
    wells = datasets.load_nevada()
    return wells.replace(-9999, np.nan).dropna().reset_index(drop=True)


def _wide(table, site, survey, column, features):
    surveys = table.pivot(index=site, columns=survey, values=column).dropna()
    sites = table.groupby(site)[features].first().loc[surveys.index].dropna()
    return sites.reset_index(drop=True), surveys.loc[sites.index].to_numpy()


@functools.cache
def networks(half):
    k, found, nasa = HALVES.index(half), {}, datasets.load_nasa()
    years = nasa.filter(like="temp_").to_numpy()
    found["NASA"] = Network(
        "NASA", nasa[LONLAT], years, "lon + lat", LONLAT, [k, k + 2, k + 4], False
    )
    if (table := read("colorado_spring.csv")) is not None:
        for decade in (1958, 1968, 1978, 1988)[k::2]:
            rows = table[table["year"].between(decade, decade + 9)]
            for column in ("tmax", "tmin"):
                wide = _wide(rows, "station", "year", column, [*LONLAT, "elev"])
                found[f"{column} {decade}"] = Network(
                    "Colorado", *wide, "elev + lon + lat", LONLAT, [1, 6], False
                )
    features = [*XY, *SWISS.split(" + ")]
    if (table := read("swiss_tits.csv")) is not None:
        for species in table.columns[7:]:
            wide = _wide(table, "site", "year", species, features)
            found[species] = Network("Swiss tits", *wide, SWISS, XY, [(1, 7), (3, 6)][k])
    if (table := read("swiss_birds.csv")) is not None:
        for species in table.columns[7:][k::2]:
            wide = _wide(table, "site", "visit", species, features)
            found[species] = Network("Swiss birds", *wide, SWISS, XY, [1])
    if (table := read("hubbard_brook.csv")) is not None:
        for species in HUBBARD_COMMON:
            wide = _wide(table, "site", "visit", species, [*XY, "elev"])
            found[species] = Network("Hubbard Brook", *wide, "elev", XY, [(0,), (1, 2)][k])
    return found


@functools.cache
def populations(half):
    k, found = HALVES.index(half), {}

    def add(source, name, data, column, terms, coords, transform=None):
        data = data.dropna(subset=column).reset_index(drop=True)
        scales = {"raw": data[column]} | (
            {"transformed": transform(data[column])} if transform else {}
        )
        for scale, values in scales.items():
            rows, formula = data.assign(observed=values), f"observed ~ {terms.split('~')[-1]}"
            found[f"{name} {scale}"] = Population(source, scale, rows, formula, coords)

    add("Ames", "Ames", datasets.load_ames(), "Sale_Price", AMES, ["Longitude", "Latitude"], np.log)
    add("Lucas", "Lucas", datasets.load_lucas(), "price", LUCAS, XY, np.log)
    add("NASA", "NASA", datasets.load_nasa(), f"temp_{1995 + k}", "lon + lat", LONLAT)
    if any(FOLDER.glob("NV_SMU_wells*")):
        wells = clean_nevada()
        add("Nevada", "Nevada", wells, "Temp_C", " + ".join(wells.columns[3:]), NEVADA[1], np.log)
    if (table := read("splot.csv")) is not None:
        terms = "bio_1 + bio_4 + bio_12 + bio_15 + elev"
        add("sPlot", "sPlot", table, "Species_richness", terms, LONLAT, np.log)
    if (table := read("pcod.csv")) is not None:
        tows = table[table["year"].isin(table["year"].unique()[1 - k :: 2])]
        add("cod", "cod", tows, "density", "poly(log(depth), 2)", ["X", "Y"], np.log1p)
    if (table := read("swiss_trees.csv")) is not None:
        for species in [("swi06", "swi24"), ("swi08", "swi28", "swi30")][k]:
            formula, rows = (
                "observed ~ ddeg + precyy + slope + swb + nutri",
                table.assign(observed=table[species]),
            )
            found[species] = Population("Swiss trees", "presence", rows, formula, XY, "binomial")
    return found


def draw_sample(points, clusters, size, rng):
    """A mask of `size` rows. A cluster takes half of those nearest to its centre."""
    drawn = np.zeros(len(points), dtype=bool)
    if not clusters:
        return rng.permutation(len(points)) < size
    for centre in rng.choice(points, clusters, replace=False):
        distances = np.where(drawn, np.inf, np.linalg.norm(points - centre, axis=1))
        nearest = distances.argsort()[: 2 * size // clusters]
        drawn[rng.choice(nearest, size // clusters, replace=False)] = True
    return drawn


def sample_and_places(population, design, rng):
    data, points = population.data, population.data[population.coords].to_numpy()
    while True:
        drawn = draw_sample(points, CLUSTERS[design], SAMPLE, rng)
        # Nobody would model a species from a survey that hardly met it.
        if (data["observed"][drawn] != 0).sum() >= 5:
            return data[drawn], data.iloc[rng.permutation(np.flatnonzero(~drawn))[:MOST_PLACES]]
