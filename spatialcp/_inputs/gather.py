"""Gather everything that has one value a row, and drop incomplete rows together."""

from collections import ChainMap
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._formula.design import Design, joined
from spatialcp._formula.formula import Formula
from spatialcp._formula.parser import split
from spatialcp._geometry import site_numbers
from spatialcp._inputs.arguments import RowArguments
from spatialcp._inputs.by_row import read_matrix, read_nugget, read_split, read_variances
from spatialcp._inputs.copies import warn_of_copies
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.labels import as_meant
from spatialcp._inputs.measurements import long_measurements
from spatialcp._inputs.replicates import read_repeats
from spatialcp._inputs.response import ResponseReader, one_response
from spatialcp._notices import Notices, find_caller
from spatialcp._sites.checks import check_sites
from spatialcp._sites.reading import read_sites
from spatialcp._sites.sites import Sites
from spatialcp._sites.wobble import by_label, warn_of_wobble
from spatialcp._tables.missing_codes import FAR_RESPONSE
from spatialcp._tables.outliers import warn_of_outliers
from spatialcp._tables.table import Table
from spatialcp._typing import Array

_FEWEST_ROWS = 4  # two to fit a line to, and two to show its noise


def read_inputs(
    texts: list[str], data: Any, arguments: RowArguments, family: ResponseReader, notices: Notices
) -> Inputs:
    table = Table(data)
    caller = find_caller()[0]
    scope = ChainMap(dict(caller.f_locals), caller.f_globals)
    sites = read_sites(arguments.coords, table, arguments.lonlat)
    reserved = [table.find(name) for name in arguments.named_columns]
    surveys = _survey_labels(arguments, table, sites)
    survey = None if surveys is None else surveys.name
    formulas = [Formula(text, table, scope, reserved, notices, survey) for text in texts]
    of_variance = _variance_formulas(arguments.variance, texts[0], table, scope, reserved, notices)
    weights_are_matrix = np.ndim(arguments.weights) == 2
    weights = None if weights_are_matrix else read_variances(arguments.weights, table, "weights")
    nugget = read_nugget(arguments.nugget, table)
    groups = _labels(arguments.groups, table, "groups")
    of_sites = _labels(arguments.site, table, "site")
    if of_sites is not None and sites is None:
        raise ValueError(f"site={of_sites.name!r} names the sites, but coords=None. Give coords.")

    needed = {c.name: c.values for f in formulas + of_variance for c in f.columns.values()}
    if sites:
        needed.update(zip(sites.names, sites.values.T, strict=True))
    needed.update({"weights=": weights, "nugget=": nugget, "groups=": groups, "survey=": surveys})
    kept = _complete_rows(needed | {"site=": of_sites}, len(table), notices)
    index = table.index[kept]
    lefts, evaluated = zip(*(f.evaluate(kept, index) for f in formulas), strict=True)
    observed = one_response(lefts, family, index)
    offset, designs = family.separate_offset(evaluated, formulas, observed.values, notices)
    response = observed.values if offset is None else observed.values - offset
    scaled = family.stabilised(observed.values)
    name = lefts[0].name
    has_outliers = warn_of_outliers(name, scaled, index, notices, FAR_RESPONSE, observed.values)
    whole = joined(designs)
    for name, values in zip(whole.names, whole.matrix.T, strict=True):
        if "[" not in name:  # the columns of a basis have no meaning of their own
            warn_of_outliers(name, values, index, notices)
    if sites:
        sites = sites.subset(kept)
        check_sites(sites, index, arguments.lonlat is not None, notices)
    numbers = site_numbers(sites.points) if sites else np.arange(len(kept))
    if sites and of_sites is not None:
        visits = np.zeros(len(kept)) if surveys is None else pd.factorize(surveys)[0][kept]
        of_sites = as_meant(of_sites.iloc[kept], visits, "site", notices)
        sites, numbers = by_label(sites, of_sites, notices)
    if groups is not None:
        groups = as_meant(groups.iloc[kept], np.zeros(len(kept)), "groups", notices)
        # Through Python's own values, since a column with gaps would come as floats.
        groups = np.array(groups.tolist(), dtype=None if groups.dtype.kind in "iufb" else object)
    if weights_are_matrix:
        weights = read_matrix(arguments.weights, "weights", table, kept)
    elif weights is not None:
        weights = weights[kept]
    train, test = read_split(arguments.train, arguments.test, table, kept)
    if weights is not None and not weights[test].any():
        raise ValueError("weights is zero in every test row. Give some of them a weight.")
    repeats = read_repeats(
        arguments.replicates, table, kept, formulas[0], lefts[0], family, sites, notices
    )
    if repeats is not None and offset is not None:
        repeats -= offset[:, None]
    measured = None
    if sites and surveys is not None:
        surveys = as_meant(surveys.iloc[kept], numbers, "survey", notices)
        measured = long_measurements(response, surveys, numbers)
        if of_sites is None:
            warn_of_wobble(sites, measured.surveys, notices)
        _refuse_survey_effects(whole, measured.surveys)
    warn_of_copies(observed.values, numbers, surveys, notices)
    return Inputs(
        formulas=formulas,
        designs=[replace(design, points=sites.absolute if sites else None) for design in designs],
        response=response,
        index=index,
        kept=kept,
        table=table,
        sites=sites,
        train=train,
        test=test,
        repeats=repeats,
        measured=measured,
        nugget=None if nugget is None else nugget[kept],
        weights=weights,
        groups=groups,
        predict_at=arguments.predict_at,
        variance=next((formula.evaluate(kept, index)[1] for formula in of_variance), None),
        trials=np.broadcast_to(1.0, len(kept)) if observed.trials is None else observed.trials,
        event=observed.event,
        labels=observed.labels,
        offset=offset,
        has_outliers=has_outliers,
    )


def _survey_labels(arguments: RowArguments, table: Table, sites: Sites | None) -> pd.Series | None:
    if (labels := _labels(arguments.survey, table, "survey")) is None:
        return None
    conflicts = {
        "replicate= holds the repeats as columns. Leave out one of them": arguments.replicates,
        "coords=None. Give the coordinates, which tell the sites apart": sites is None,
        "weights is a matrix. Give a weight for each row": np.ndim(arguments.weights) == 2,
        "that column is in coords too. Leave it out of coords": sites
        and str(labels.name) in sites.names,
    }
    for conflict in filter(conflicts.get, conflicts):
        raise ValueError(f"survey={labels.name!r} says that the table is long, but {conflict}.")
    return labels


def _labels(value: Any, table: Table, argument: str) -> pd.Series | None:
    if value is None:
        return None
    labels = table.vector(value, argument)
    if not (labels.dtype.kind in "mMiufb" or isinstance(labels.dtype, pd.CategoricalDtype)):
        labels = labels.astype(object).map(lambda v: str(v).strip() or None, na_action="ignore")
    return labels


def _refuse_survey_effects(design: Design, surveys: Array) -> None:
    for name, values in zip(design.names, design.matrix.T, strict=True):
        if "[" in name and np.array_equal(values, surveys == surveys[values.argmax()]):
            raise ValueError(
                f"The term {name} is an effect of one survey, which one more survey would not "
                "have. Leave it out; if shifts between surveys should not count as error, "
                "subtract each survey's mean from the response."
            )


def _variance_formulas(variance: Any, text: str, *surroundings: Any) -> list[Formula]:
    if not (isinstance(variance, str) and variance.lstrip().startswith("~")):
        return []
    try:
        return [Formula(f"{split(text)[0]} {variance}", *surroundings)]
    except ValueError as error:
        raise ValueError(f"variance={variance!r} could not be read: {error}") from None


def _complete_rows(needed: dict[Hashable, Any], n: int, notices: Notices) -> Array:
    gaps = {k: np.asarray(pd.isna(v)) for k, v in needed.items() if v is not None}
    kept = np.flatnonzero(~np.any(list(gaps.values()), axis=0))
    where = ", ".join(f"{name}: {gap.sum():,}" for name, gap in gaps.items() if gap.any())
    if len(kept) < _FEWEST_ROWS:
        raise ValueError(
            f"data has too few rows: {len(kept)} complete of {n:,}"
            + (f" (missing in {where})" if where else "")
            + f". At least {_FEWEST_ROWS} are needed; add rows, or leave out sparse columns."
        )
    if len(kept) < n:
        notices.warn(
            f"Dropped {n - len(kept):,} of {n:,} rows with missing values ({where}). "
            "Fill them in, or leave those columns out, to use every row."
        )
    return kept
