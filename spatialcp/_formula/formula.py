"""A formula evaluated by patsy, and evaluated again on new data."""

import ast
import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from spatialcp._checks import check_memory
from spatialcp._formula.design import Design, LeftSide
from spatialcp._formula.evaluation import KEEP_NAN, TermError, design_infos, places_in_r
from spatialcp._formula.operators import RowError
from spatialcp._formula.parser import split
from spatialcp._formula.rewriter import Rewriter
from spatialcp._formula.rewritten import PLACEHOLDER
from spatialcp._linalg.least_squares import estimable_columns
from spatialcp._notices import Notices, counted, listed
from spatialcp._storage import stored
from spatialcp._tables.columns import Column, level_codes, read_column, read_labels
from spatialcp._tables.dates import as_moments
from spatialcp._tables.oddities import warn_if_suspicious
from spatialcp._tables.table import Table
from spatialcp._typing import Array

_BARE = re.compile(r"(?:I\()?(_v\d+_)\)?")
_TRIALS = re.compile(r"I\(cbind\(_v\d+_,")  # whose successes are a column
_OFFSET = re.compile(r"offset\(")
_WHOLE_BASIS = re.compile(r"(cr|cc|te)\(")  # which sums to one, or nearly
_ORDERING = {"C", "factor", "as_factor", "ordered", "as_ordered", "relevel", "cut"}
_LABELLED = re.compile(r"^(?:factor|C)\(([^,]*)\)$")
_ALLOW_ZEROS = "Change the transform (log1p(x) allows zeros), or remove those rows."
_NO_EFFORT = "Drop those rows: where there was no effort, nothing could be counted."


class OtherRowsError(ValueError):
    """A term depends on the other rows: the fault is the formula's, and not the new data's."""


@stored("formula")
class Formula:
    """Built in two steps, so that transforms learn from complete rows only."""

    _spare: tuple[int, ...] = ()  # columns of a spline basis that the intercept spans
    _rowwise: tuple[int, ...] = ()  # the sides that are known to treat each row by itself

    def __init__(
        self,
        text: str,
        table: Table,
        scope: Mapping[str, Any],
        reserved: Sequence[Hashable],
        notices: Notices,
        survey: Hashable | None = None,
    ) -> None:
        self.text = text
        self.response_name = split(text)[0].replace("`", "")
        self._rewritten = Rewriter(table, scope, reserved, notices).rewrite(text)
        self.columns: dict[str, Column] = {}
        codes = [code for term in self._rewritten.terms for code in term]
        self._response_keys = _placeholders([self._rewritten.response])
        self._term_keys = _placeholders(codes)
        if not self._response_keys:
            raise ValueError(f"The response in formula={text!r} must be a column of data.")
        for key in dict.fromkeys(self._response_keys + self._term_keys):
            column = self._read(key, table, self._rewritten.outside)
            is_survey = survey is not None and (column.holds_dates or column.name == survey)
            if is_survey and column.doubt:  # C() is no remedy: a new survey would have no level
                column = replace(column, doubt=re.sub(r", or write C\(.*", ".", column.doubt))
            self.columns[key] = column
            warn_if_suspicious(column, notices)
        for code in [self._rewritten.response, *codes]:
            if (bare := _BARE.fullmatch(code)) and (doubt := self.columns[bare[1]].doubt):
                raise ValueError(doubt)

    @property
    def response_is_transformed(self) -> bool:
        return not _BARE.fullmatch(self._rewritten.response)

    @property
    def trained(self) -> dict[Hashable, pd.Series]:
        """The values of each term's column in the rows that were fitted."""
        return {self._rewritten.variables[key].name: self._data[key] for key in self._term_keys}

    def _read(self, key: str, table: Table, outside: Mapping[Hashable, Any]) -> Column:
        name = self._rewritten.variables[key].name
        series = outside[name] if name in outside else table.column(name, "formula")
        trained = getattr(self, "_data", {}).get(key, np.empty(0))
        was_text = hasattr(trained, "cat") and trained.cat.categories.inferred_type == "string"
        is_labels = was_text or self._rewritten.variables[key].as_categories
        column = read_labels(series, was_text) if is_labels else read_column(series)
        if column.is_numeric:
            column.as_numbers("")  # refuses infinite values
        is_counted = re.search(rf"as_(numeric|integer)\({key}\)", " ".join(self._rewritten.names))
        is_wanted = trained.dtype.kind in "mM" or (is_counted and column.holds_dates)
        if is_wanted and series.dtype.kind not in "mM" and column.values.notna().any():
            if (moments := as_moments(column.values)) is None:
                raise ValueError(
                    f"Column {name!r} must hold dates, but has {listed(series.dropna().unique())}. "
                    "Convert it with pandas.to_datetime, giving its format."
                )
            return replace(column, values=moments)
        return column

    def evaluate(self, rows: Array, labels: pd.Index) -> tuple[LeftSide, Design]:
        """Fix the formula's levels and transforms on `rows`, and evaluate it there."""
        self._data = {k: self._for_patsy(k, c.values.iloc[rows]) for k, c in self.columns.items()}
        for key in self._response_keys:
            if self.columns[key].is_text:  # R's alphabet ignores case
                text = self._data[key].cat
                self._data[key] = text.reorder_categories(sorted(text.categories, key=str.casefold))
        dummies = sum(len(v.cat.categories) for v in self._data.values() if v.dtype == "category")
        check_memory(
            3 * dummies * max(len(rows), dummies),
            f"A design with {dummies:,} dummy columns",
            "Leave out the factor with most levels, or merge its levels.",
        )
        info = self._infos[0]
        values = self._build(info, self._data, labels)
        levels: list[str] | None = None
        for factor in info.factor_infos.values():
            if factor.type == "categorical":
                order = list(factor.categories)
                if all(isinstance(level, str) for level in order) and not self._orders_response():
                    order.sort(key=str.casefold)
                values = values[:, [*map(factor.categories.index, order)]].argmax(axis=1)[:, None]
                levels = list(map(str, order))
        if levels is None and self.columns[self._response_keys[0]].values.dtype == "boolean":
            levels = None if self.response_is_transformed else ["False", "True"]
        matrix = self._build(self._infos[1], self._data, labels)
        self.columns = {}
        self._spare = _spare_columns(self._infos[1], matrix)
        return LeftSide(self.response_name, values, levels), self._design(matrix)

    def _orders_response(self) -> bool:
        """Whether the formula or a declared category, and not the alphabet, orders its levels."""
        nodes = ast.walk(ast.parse(self._rewritten.response))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        shaping = {ast.unparse(call.func) for call in calls if call.args[1:] or call.keywords}
        first = self.columns[self._response_keys[0]]
        return bool(shaping & _ORDERING) or not (shaping or first.is_text or first.is_numeric)

    def _design(self, matrix: Array) -> Design:
        info = self._infos[1]
        is_offset = np.zeros(matrix.shape[1], dtype=bool)
        for term, columns in info.term_slices.items():
            marks = [bool(_OFFSET.match(factor.code)) for factor in term.factors]
            is_offset[columns] = any(marks)
            if any(marks) and len(marks) > 1:
                raise ValueError(
                    f"formula={self.text!r} has offset() in an interaction. Add it as a term of "
                    "its own, as in y ~ a * b + offset(log(effort))."
                )
        kept = np.setdiff1d(np.flatnonzero(~is_offset), self._spare).astype(int)
        names = [self._rewritten.restore(info.column_names[column]) for column in kept]
        if not names:
            raise ValueError(f"formula={self.text!r} has no terms. Use 'y ~ 1' for a mean.")
        offset = matrix[:, is_offset].sum(axis=1) if is_offset.any() else None
        matrix = matrix if len(kept) == matrix.shape[1] else matrix[:, kept]
        order = np.argsort(places_in_r(self._rewritten, info)[kept])
        r_order = order if (np.diff(order) < 0).any() else None
        return Design(matrix, names, names[0] == "Intercept", offset=offset, r_order=r_order)

    def _for_patsy(self, key: str, values: pd.Series) -> pd.Series:
        values = values.reset_index(drop=True)
        if values.dtype == "boolean":
            return values.astype(float if key in self._response_keys else bool)
        if self._rewritten.variables[key].as_categories:
            if values.dtype == float and ((values % 1 == 0) & (values.abs() < 2**63)).all():
                values = values.astype("int64")
            values = values.astype("category")
        return values.cat.remove_unused_categories() if values.dtype == "category" else values

    @cached_property
    def _infos(self) -> tuple[Any, Any]:
        with self._explained():
            return design_infos(self._rewritten, self._data)

    def _build(self, info: Any, data: dict[str, pd.Series], labels: pd.Index) -> Array:
        if not info.factor_infos:
            return np.ones((len(labels), len(info.column_names)))
        with self._explained():
            matrix = np.asarray(patsy.build_design_matrices([info], data, KEEP_NAN)[0])
        if len(matrix) != len(labels):
            raise ValueError(
                f"A term of formula={self.text!r} gives {counted(len(matrix), 'value')} for "
                f"{len(labels):,} complete rows. Make it a column of the data."
            )
        unusable = ~np.isfinite(matrix)
        if unusable.any():
            column = int(unusable.any(axis=0).argmax())
            name = self._rewritten.restore(info.column_names[column])
            name = self.response_name if info is self._infos[0] else name
            rows = unusable[:, column]
            remedy = _NO_EFFORT if _OFFSET.match(name) else _ALLOW_ZEROS
            message = (
                f"{name} is infinite or undefined in {counted(rows.sum(), 'row')} (index "
                f"{listed(labels[rows])}), as the logarithm of zero or of a negative number is."
            )
            raise RowError(f"{message} {remedy}", rows, re.sub(r"\[.*?\]", "", name))
        return matrix

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except (TermError, patsy.PatsyError, SyntaxError, TypeError, ValueError) as raised:
            error = raised if isinstance(raised, TermError) else TermError("", raised)
            for key in PLACEHOLDER.findall(error.code):
                is_plain = not self._rewritten.variables[key].as_categories
                if is_plain and key in self.columns and (doubt := self.columns[key].doubt):
                    raise ValueError(doubt) from None
            name = self._rewritten.names.get(error.code)
            reason = f"{f' at {name}' * bool(name)}: {error.reason.rstrip('.')}"
            remedy = " Correct that term, or compute it as a column first." * (". " not in reason)
            reason = self._rewritten.restore(reason)
            cause = error.cause
            message = f"formula={self.text!r} could not be evaluated{reason}.{remedy}"
            if isinstance(cause, RowError) and name:
                term = _LABELLED.sub(r"\1", self._rewritten.restore(name))
                raise RowError(message, cause.rows, term, cause.levels) from None
            raise ValueError(message) from None

    def repeated_column(self) -> pd.Series:
        """The column that a replicate stands for: the response's, or that of the successes."""
        response = self._rewritten.response
        if (len(self._response_keys) > 1 or "cbind(" in response) and not _TRIALS.match(response):
            raise ValueError(
                f"replicate repeats one column, but the response {self.response_name!r} uses "
                "several, or computes its successes. Make the response (or the successes) and "
                "its repeat columns first."
            )
        key = self._response_keys[0]
        return self._data[key].rename(self._rewritten.variables[key].name)

    def left_side_from(self, values: pd.Series, labels: pd.Index, like: LeftSide) -> Array:
        """The values of `like` in the rows that `values` has, with those in place of its column."""
        seen = values.notna().to_numpy()
        key = self._response_keys[0]
        if not seen.any():
            return like.values[:0]
        self._check_rowwise(0, "replicate")
        data = {k: self._data[k][seen].reset_index(drop=True) for k in self._response_keys}
        data[key] = self._like_training(key, Column(values.name, values), seen)
        found = self._build(self._infos[0], data, labels[seen])
        for factor in self._infos[0].factor_infos.values():
            if factor.type == "categorical" and like.levels:
                positions = [like.levels.index(str(level)) for level in factor.categories]
                return np.array(positions)[found.argmax(axis=1), None]
        if found.shape[1] == 2:  # successes, out of as many trials as before
            return np.column_stack([found[:, 0], like.values[seen].sum(axis=1) - found[:, 0]])
        return found

    def design_for(
        self, table: Table, known_levels_only: bool = False, gaps: dict[str, int] | None = None
    ) -> tuple[Array, Design]:
        """Which rows of new data are complete, and their design.

        An unsampled level or an undefined term is an error, or with `known_levels_only` a gap.
        Each row that is left out is added to `gaps`, under its first reason.
        """
        columns = {key: self._read(key, table, {}) for key in self._term_keys}
        self._check_rowwise(1, "newdata")
        complete = np.ones(len(table), dtype=bool)
        gaps = {} if gaps is None else gaps

        def leave_out(rows: Array, reasons: dict[str, int]) -> None:
            complete[complete] = ~rows
            gaps.update({why: gaps.get(why, 0) + count for why, count in reasons.items()})

        for column in columns.values():
            if (missing := column.values.isna().to_numpy()[complete]).any():
                leave_out(missing, {f"{column.name} is missing": int(missing.sum())})
        while complete.any():
            try:
                data = {key: self._like_training(key, c, complete) for key, c in columns.items()}
                matrix = self._build(self._infos[1], data, table.index[complete])
                return complete, self._design(matrix)
            except RowError as error:
                if not known_levels_only or error.rows.shape != (complete.sum(),):
                    raise
                leave_out(error.rows, error.reasons())
        return complete, Design(np.empty((0, 0)), [], False)

    def _like_training(self, key: str, column: Column, rows: Array) -> pd.Series:
        training = self._data[key]
        values = self._for_patsy(key, column.values[rows])
        if training.dtype == float:
            return pd.Series(column.as_numbers("A term that was numeric")[rows])
        if training.dtype not in ("category", bool):
            with suppress(TypeError):  # if only one has a time zone
                values = values.astype(training.dtype)  # so that dates have the same ticks
            return values
        is_flag = training.dtype == bool
        levels = pd.Index([False, True]) if is_flag else training.cat.categories
        codes = level_codes(values, levels * 1 if is_flag and values.dtype.kind in "if" else levels)
        if (unseen := codes < 0).any():
            message = (
                f"Column {column.name!r} of the new data has levels that the model was not "
                f"fitted to: {listed(values[unseen].unique())}. Use only {listed(levels, 8)}."
            )
            raise RowError(message, unseen, str(column.name), values[unseen])
        known = codes == 1 if is_flag else pd.Categorical.from_codes(codes, dtype=training.dtype)
        return pd.Series(known)

    def _check_rowwise(self, side: int, argument: str) -> None:
        """A term such as I(x - x.mean()) would silently change meaning on new data."""
        if side in self._rowwise:
            return
        info = self._infos[side]
        index = self._data[self._response_keys[0]].index
        whole = self._build(info, self._data, index)
        rounding = 1e-12 * np.abs(whole).max(axis=0)
        for part in (slice(0, 1), slice(len(index) // 2, None)):
            data = {k: values[part].reset_index(drop=True) for k, values in self._data.items()}
            try:
                same = np.allclose(self._build(info, data, index[part]), whole[part], atol=rounding)
            except ValueError:
                same = False
            if not same:
                raise OtherRowsError(
                    f"A term of formula={self.text!r} depends on the other rows, so it "
                    f"cannot be reapplied to {argument}. Use center() or scale(), which "
                    "remember the data, or compute the column beforehand."
                )
        self._rowwise += (side,)


def _placeholders(codes: list[str]) -> list[str]:
    return list(dict.fromkeys(PLACEHOLDER.findall(" ".join(codes))))


def _spare_columns(info: Any, matrix: Array) -> tuple[int, ...]:
    """Those of a spline basis that earlier terms span, which the user can do nothing about."""
    ends = [
        columns
        for term, columns in info.term_slices.items()
        if any(_WHOLE_BASIS.match(factor.code) for factor in term.factors)
    ]
    if not ends:
        return ()
    kept = set(estimable_columns(matrix, info.column_names[0] == "Intercept").tolist())
    return tuple(k for columns in ends for k in range(columns.start, columns.stop) if k not in kept)
