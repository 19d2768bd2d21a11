"""Make a design of patsy's matrix for the terms: offsets apart, and R's order of the columns."""

import re
from typing import Any

import numpy as np

from spatialcp._formula.design import Design
from spatialcp._formula.rewritten import Rewritten, is_offset
from spatialcp._linalg.least_squares import estimable_columns
from spatialcp._typing import Array

_WHOLE_BASIS = re.compile(r"(cr|cc|te)\(")  # which sums to one, or nearly


def right_side(
    matrix: Array, info: Any, *, text: str, formula: Rewritten, spare: tuple[int, ...]
) -> Design:
    """`text` is the formula as it was given. The `spare` columns are left out."""
    in_offset = _offset_columns(info, text)
    kept = np.setdiff1d(np.flatnonzero(~in_offset), spare).astype(int)
    names = [formula.restore(info.column_names[column]) for column in kept]
    if not names:
        raise ValueError(f"formula={text!r} has no terms. Use 'y ~ 1' for a mean.")
    r_order = np.argsort(_positions_in_r(formula, info)[kept])
    is_reordered = (np.diff(r_order) < 0).any()
    return Design(
        matrix=matrix if len(kept) == matrix.shape[1] else matrix[:, kept],
        names=names,
        has_intercept=names[0] == "Intercept",
        offset=matrix[:, in_offset].sum(axis=1) if in_offset.any() else None,
        r_order=r_order if is_reordered else None,
    )


def spare_columns(matrix: Array, info: Any) -> tuple[int, ...]:
    """Those of a spline basis that earlier terms span, which the user can do nothing about."""
    of_bases: list[int] = []
    for term, columns in info.term_slices.items():
        if any(_WHOLE_BASIS.match(factor.code) for factor in term.factors):
            of_bases.extend(range(columns.start, columns.stop))
    if not of_bases:
        return ()
    has_intercept = info.column_names[0] == "Intercept"
    estimable = set(estimable_columns(matrix, has_intercept).tolist())
    return tuple(column for column in of_bases if column not in estimable)


def _offset_columns(info: Any, text: str) -> Array:
    in_offset = np.zeros(len(info.column_name_indexes), dtype=bool)
    for term, columns in info.term_slices.items():
        if not any(is_offset(factor.code) for factor in term.factors):
            continue
        if len(term.factors) > 1:
            raise ValueError(
                f"formula={text!r} has offset() in an interaction. Add it as a term of "
                "its own, as in y ~ a * b + offset(log(effort))."
            )
        in_offset[columns] = True
    return in_offset


def _positions_in_r(formula: Rewritten, info: Any) -> Array:
    """Where R would put each of patsy's columns.

    R sorts terms by degree alone. Within a term, the variable that the formula names first
    varies fastest, where in patsy it is the one that the term names first.
    """
    rank_of_factor = {code: rank for rank, code in enumerate(formula.names)}
    rank_of_term = {frozenset(term): rank for rank, term in enumerate(formula.terms)}
    keys = []
    for term, subterms in info.term_codings.items():
        codes = frozenset(factor.given for factor in term.factors)
        degree = len(codes)
        for number, subterm in enumerate(subterms):
            widths = [_width(factor, subterm, info) for factor in subterm.factors]
            ranks = [rank_of_factor.get(factor.given, 0) for factor in subterm.factors]
            for reversed_cell in np.ndindex(*widths[::-1]):
                slowest_first = sorted(zip(ranks, reversed_cell[::-1], strict=True), reverse=True)
                keys.append((degree, rank_of_term[codes], number, slowest_first))
    order = sorted(range(len(keys)), key=keys.__getitem__)
    return np.argsort(order)


def _width(factor: Any, subterm: Any, info: Any) -> int:
    """How many columns a factor has within one of patsy's subterms."""
    if factor in subterm.contrast_matrices:
        return subterm.contrast_matrices[factor].matrix.shape[1]
    return info.factor_infos[factor].num_columns
