"""Turn what a call gives into aligned arrays of its complete rows."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spatialcp._formula.design import Design, LeftSide, joined
from spatialcp._geometry import site_numbers
from spatialcp._inputs.arguments import RowArguments
from spatialcp._inputs.by_row import read_matrix, read_split
from spatialcp._inputs.copies import warn_of_copies
from spatialcp._inputs.given import GivenRows, read_given
from spatialcp._inputs.inputs import Inputs
from spatialcp._inputs.labels import as_meant
from spatialcp._inputs.measurements import Measurements, long_measurements
from spatialcp._inputs.replicates import read_repeats
from spatialcp._inputs.response import Response, ResponseReader, one_response
from spatialcp._notices import Notices
from spatialcp._sites.checks import check_sites
from spatialcp._sites.sites import Sites
from spatialcp._sites.wobble import by_label, warn_of_wobble
from spatialcp._tables.missing_codes import FAR_RESPONSE
from spatialcp._tables.outliers import warn_of_outliers
from spatialcp._typing import Array


class _Variables(NamedTuple):
    """The formulas' values on the complete rows."""

    left: LeftSide  # of the first formula
    observed: Response
    offset: Array | None
    response: Array  # less the offset
    designs: list[Design]
    has_outliers: bool


class _Located(NamedTuple):
    """The complete rows' sites, and the number of each row's."""

    sites: Sites | None
    numbers: Array


def read_inputs(
    texts: list[str], data: Any, arguments: RowArguments, family: ResponseReader, notices: Notices
) -> Inputs:
    given = read_given(texts, data, arguments, notices)
    table = given.table
    kept = given.complete_rows(notices)
    variables = _variables(given, kept, family, notices)
    located = _located(given, kept, arguments, notices)
    sites = located.sites
    groups = _groups(given, kept, notices)

    weights = _weights(given, kept, arguments)
    train, test = read_split(arguments.train, arguments.test, table, kept)
    if weights is not None and not weights[test].any():
        raise ValueError("weights is zero in every test row. Give some of them a weight.")

    repeats = read_repeats(
        arguments.replicates, table, kept, given.formulas[0], variables.left, family, sites, notices
    )
    if repeats is not None and variables.offset is not None:
        repeats -= variables.offset[:, None]

    observed = variables.observed
    surveys = None
    measured = None
    if given.survey_labels is not None:
        surveys = as_meant(given.survey_labels.iloc[kept], located.numbers, "survey", notices)
        measured = long_measurements(variables.response, surveys, located.numbers)
        if sites and given.site_labels is None:
            warn_of_wobble(sites, measured.surveys, notices)
        _refuse_survey_effects(joined(variables.designs), measured)
    warn_of_copies(observed.values, located.numbers, surveys, notices)

    points = sites.absolute if sites else None
    return Inputs(
        formulas=given.formulas,
        designs=[replace(design, points=points) for design in variables.designs],
        response=variables.response,
        index=table.index[kept],
        kept=kept,
        table=table,
        sites=sites,
        train=train,
        test=test,
        repeats=repeats,
        measured=measured,
        nugget=None if given.nugget is None else given.nugget[kept],
        weights=weights,
        groups=groups,
        predict_at=arguments.predict_at,
        variance=_variance_design(given, kept),
        trials=np.broadcast_to(1.0, len(kept)) if observed.trials is None else observed.trials,
        event=observed.event,
        labels=observed.labels,
        offset=variables.offset,
        has_outliers=variables.has_outliers,
    )


def _variables(
    given: GivenRows, kept: Array, family: ResponseReader, notices: Notices
) -> _Variables:
    index = given.table.index[kept]
    evaluated = [formula.evaluate(kept, index) for formula in given.formulas]
    lefts, with_offsets = zip(*evaluated, strict=True)
    observed = one_response(lefts, family, index)
    values = observed.values
    offset, designs = family.separate_offset(with_offsets, given.formulas, values, notices)
    stabilised = family.stabilised(values)
    has_outliers = warn_of_outliers(lefts[0].name, stabilised, index, notices, FAR_RESPONSE, values)
    _warn_of_outlying_features(joined(designs), index, notices)
    return _Variables(
        left=lefts[0],
        observed=observed,
        offset=offset,
        response=values if offset is None else values - offset,
        designs=designs,
        has_outliers=has_outliers,
    )


def _warn_of_outlying_features(design: Design, index: pd.Index, notices: Notices) -> None:
    for name, values in zip(design.names, design.matrix.T, strict=True):
        if "[" not in name:  # the columns of a basis have no meaning of their own
            warn_of_outliers(name, values, index, notices)


def _located(given: GivenRows, kept: Array, arguments: RowArguments, notices: Notices) -> _Located:
    if given.sites is None:
        return _Located(sites=None, numbers=np.arange(len(kept)))
    sites = given.sites.subset(kept)
    check_sites(
        sites, given.table.index[kept], is_stated=arguments.lonlat is not None, notices=notices
    )
    if given.site_labels is None:
        return _Located(sites, site_numbers(sites.points))
    if given.survey_labels is None:
        visits = np.zeros(len(kept))
    else:
        codes, _ = pd.factorize(given.survey_labels)
        visits = codes[kept]
    labels = as_meant(given.site_labels.iloc[kept], visits, "site", notices)
    return _Located(*by_label(sites, labels, notices))


def _groups(given: GivenRows, kept: Array, notices: Notices) -> Array | None:
    if given.groups is None:
        return None
    labels = as_meant(given.groups.iloc[kept], np.zeros(len(kept)), "groups", notices)
    # Through Python's own values, since a column with gaps would come as floats.
    return np.array(labels.tolist(), dtype=None if labels.dtype.kind in "iufb" else object)


def _weights(given: GivenRows, kept: Array, arguments: RowArguments) -> Array | None:
    if np.ndim(arguments.weights) == 2:
        return read_matrix(arguments.weights, "weights", given.table, kept)
    return None if given.weights is None else given.weights[kept]


def _variance_design(given: GivenRows, kept: Array) -> Design | None:
    if given.variance_formula is None:
        return None
    _, design = given.variance_formula.evaluate(kept, given.table.index[kept])
    return design


def _refuse_survey_effects(design: Design, measured: Measurements) -> None:
    surveys = measured.surveys
    for name, values in zip(design.names, design.matrix.T, strict=True):
        if "[" in name and np.array_equal(values, surveys == surveys[values.argmax()]):
            raise ValueError(
                f"The term {name} is an effect of one survey, which one more survey would not "
                "have. Leave it out; if shifts between surveys should not count as error, "
                "subtract each survey's mean from the response."
            )
