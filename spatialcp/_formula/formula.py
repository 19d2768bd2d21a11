"""A formula that is fixed on the training rows, and can be evaluated again on new ones."""

import re
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import patsy

from spatialcp._checks import check_memory
from spatialcp._formula.design import Design, LeftSide
from spatialcp._formula.errors import RowError, TermError
from spatialcp._formula.evaluation import DesignInfos, design_infos, model_matrix
from spatialcp._formula.explanations import failed_term, undefined_values
from spatialcp._formula.left_side import left_side, repeated_values
from spatialcp._formula.parser import split
from spatialcp._formula.rewriter import Rewriter
from spatialcp._formula.rewritten import BARE, placeholders_in
from spatialcp._formula.right_side import right_side, spare_columns
from spatialcp._formula.variables import for_patsy, like_training, read_variable
from spatialcp._notices import Notices, counted
from spatialcp._storage import stored
from spatialcp._tables.columns import Column
from spatialcp._tables.doubts import without_factor_remedy
from spatialcp._tables.oddities import warn_if_suspicious
from spatialcp._tables.table import Table
from spatialcp._typing import Array

_TRIALS = re.compile(r"I\(cbind\(_v\d+_,")  # whose successes are a column
# The sides, as `Formula._rowwise` stores them.
_LEFT = 0
_RIGHT = 1


class OtherRowsError(ValueError):
    """A term depends on the other rows: the fault is the formula's, and not the new data's."""


@stored("formula")
class Formula:
    """Built in two steps, so that transforms learn from complete rows only.

    A variable's key is its placeholder. `columns` has every row of each until `evaluate`,
    which keeps the complete rows in `_data` instead.
    """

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
        self.response_name = split(text).left.replace("`", "")
        self._rewritten = Rewriter(table, scope, reserved, notices).rewrite(text)
        self.columns: dict[str, Column] = {}
        self._response_keys = placeholders_in([self._rewritten.response])
        self._term_keys = placeholders_in(self._rewritten.term_codes)
        if not self._response_keys:
            raise ValueError(f"The response in formula={text!r} must be a column of data.")
        for key in dict.fromkeys(self._response_keys + self._term_keys):
            self.columns[key] = self._training_column(key, table, survey)
            warn_if_suspicious(self.columns[key], notices)
        self._refuse_doubtful_columns()

    @property
    def response_is_transformed(self) -> bool:
        return not BARE.fullmatch(self._rewritten.response)

    @property
    def trained(self) -> dict[Hashable, pd.Series]:
        """The values of each term's column in the rows that were fitted."""
        return {self._rewritten.variables[key].name: self._data[key] for key in self._term_keys}

    def evaluate(self, rows: Array, index: pd.Index) -> tuple[LeftSide, Design]:
        """Fix the levels and transforms on `rows`, which have this `index`, and evaluate there."""
        self._data = {key: self._training_values(key, rows) for key in self.columns}
        _check_room_for_dummies(self._data, len(rows))
        left = left_side(
            self._matrix(self._infos.left, self._data, index),
            self._infos.left,
            name=self.response_name,
            code=self._rewritten.response,
            column=self.columns[self._response_keys[0]],
        )
        matrix = self._matrix(self._infos.right, self._data, index)
        self.columns = {}
        self._spare = spare_columns(matrix, self._infos.right)
        return left, self._design(matrix)

    def design_for(
        self, table: Table, known_levels_only: bool = False, gaps: dict[str, int] | None = None
    ) -> tuple[Array, Design]:
        """Which rows of new data are complete, and their design.

        An unsampled level or an undefined term is an error, or with `known_levels_only` a gap.
        Each row that is left out is added to `gaps`, under its first reason.
        """
        columns = {key: self._new_column(key, table) for key in self._term_keys}
        self._check_rowwise(_RIGHT, "newdata")
        complete = np.ones(len(table), dtype=bool)
        gaps = {} if gaps is None else gaps

        def leave_out(rows: Array, reasons: dict[str, int]) -> None:
            complete[complete] = ~rows
            for reason, count in reasons.items():
                gaps[reason] = gaps.get(reason, 0) + count

        for column in columns.values():
            is_missing = column.values.isna().to_numpy()[complete]
            if is_missing.any():
                leave_out(is_missing, {f"{column.name} is missing": int(is_missing.sum())})
        while complete.any():
            try:
                data = {key: self._like_training(key, columns[key], complete) for key in columns}
                matrix = self._matrix(self._infos.right, data, table.index[complete])
                return complete, self._design(matrix)
            except RowError as error:
                if not known_levels_only or error.rows.shape != (complete.sum(),):
                    raise
                leave_out(error.rows, error.reasons())
        return complete, Design(matrix=np.empty((0, 0)), names=[], has_intercept=False)

    def repeated_column(self) -> pd.Series:
        """The column that a replicate stands for: the response's, or that of the successes."""
        response = self._rewritten.response
        is_compound = len(self._response_keys) > 1 or "cbind(" in response
        if is_compound and not _TRIALS.match(response):
            raise ValueError(
                f"replicate repeats one column, but the response {self.response_name!r} uses "
                "several, or computes its successes. Make the response (or the successes) and "
                "its repeat columns first."
            )
        key = self._response_keys[0]
        return self._data[key].rename(self._rewritten.variables[key].name)

    def left_side_from(self, values: pd.Series, index: pd.Index, like: LeftSide) -> Array:
        """The values of `like` in the rows that `values` has, with those in place of its column."""
        seen = values.notna().to_numpy()
        if not seen.any():
            return like.values[:0]
        self._check_rowwise(_LEFT, "replicate")
        data = {key: self._data[key][seen].reset_index(drop=True) for key in self._response_keys}
        repeated = self._response_keys[0]
        data[repeated] = self._like_training(repeated, Column(values.name, values), seen)
        matrix = self._matrix(self._infos.left, data, index[seen])
        return repeated_values(matrix, self._infos.left, like, seen)

    def _training_column(self, key: str, table: Table, survey: Hashable | None) -> Column:
        variable = self._rewritten.variables[key]
        series = self._rewritten.outside.get(variable.name)
        if series is None:
            series = table.column(variable.name, "formula")
        column = read_variable(
            variable, series, training=None, is_made_numeric=self._rewritten.makes_numeric(key)
        )
        is_survey = survey is not None and (column.holds_dates or column.name == survey)
        if is_survey and column.doubt:  # C() is no remedy: a new survey would have no level
            return replace(column, doubt=without_factor_remedy(column.doubt))
        return column

    def _new_column(self, key: str, table: Table) -> Column:
        variable = self._rewritten.variables[key]
        return read_variable(
            variable,
            table.column(variable.name, "formula"),
            training=self._data[key],
            is_made_numeric=self._rewritten.makes_numeric(key),
        )

    def _refuse_doubtful_columns(self) -> None:
        """Only where one stands alone, since a function may make it usable."""
        for code in [self._rewritten.response, *self._rewritten.term_codes]:
            bare = BARE.fullmatch(code)
            if bare and self.columns[bare["key"]].doubt:
                raise ValueError(self.columns[bare["key"]].doubt)

    def _training_values(self, key: str, rows: Array) -> pd.Series:
        column = self.columns[key]
        is_response = key in self._response_keys
        variable = self._rewritten.variables[key]
        values = for_patsy(variable, column.values.iloc[rows], is_response=is_response)
        if is_response and column.is_text:  # R's alphabet ignores case
            return values.cat.reorder_categories(sorted(values.cat.categories, key=str.casefold))
        return values

    def _like_training(self, key: str, column: Column, rows: Array) -> pd.Series:
        return like_training(
            self._rewritten.variables[key],
            column,
            rows,
            training=self._data[key],
            is_response=key in self._response_keys,
        )

    @cached_property
    def _infos(self) -> DesignInfos:
        with self._explained():
            return design_infos(self._rewritten, self._data)

    def _matrix(self, info: Any, data: dict[str, pd.Series], index: pd.Index) -> Array:
        """One side's columns, with a finite value in each row of `index`."""
        if not info.factor_infos:
            return np.ones((len(index), len(info.column_names)))
        with self._explained():
            matrix = model_matrix(info, data)
        if len(matrix) != len(index):
            raise ValueError(
                f"A term of formula={self.text!r} gives {counted(len(matrix), 'value')} for "
                f"{len(index):,} complete rows. Make it a column of the data."
            )
        is_unusable = ~np.isfinite(matrix)
        if is_unusable.any():
            column = int(is_unusable.any(axis=0).argmax())
            if info is self._infos.left:
                name = self.response_name
            else:
                name = self._rewritten.restore(info.column_names[column])
            raise undefined_values(name, is_unusable[:, column], index)
        return matrix

    def _design(self, matrix: Array) -> Design:
        return right_side(
            matrix, self._infos.right, text=self.text, formula=self._rewritten, spare=self._spare
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except (TermError, patsy.PatsyError, SyntaxError, TypeError, ValueError) as raised:
            error = raised if isinstance(raised, TermError) else TermError("", raised)
            raise failed_term(error, self.text, self._rewritten, self.columns) from None

    def _check_rowwise(self, side: int, argument: str) -> None:
        """A term such as I(x - x.mean()) would silently change meaning on new data."""
        if side in self._rowwise:
            return
        info = self._infos.left if side == _LEFT else self._infos.right
        if not self._is_rowwise(info):
            raise OtherRowsError(
                f"A term of formula={self.text!r} depends on the other rows, so it "
                f"cannot be reapplied to {argument}. Use center() or scale(), which "
                "remember the data, or compute the column beforehand."
            )
        self._rowwise += (side,)

    def _is_rowwise(self, info: Any) -> bool:
        """Whether the first row, and the second half, keep their values when they stand alone."""
        index = self._data[self._response_keys[0]].index
        whole = self._matrix(info, self._data, index)
        rounding = 1e-12 * np.abs(whole).max(axis=0)
        for part in (slice(0, 1), slice(len(index) // 2, None)):
            data = {key: values[part].reset_index(drop=True) for key, values in self._data.items()}
            try:
                alone = self._matrix(info, data, index[part])
                if not np.allclose(alone, whole[part], atol=rounding):
                    return False
            except ValueError:
                return False
        return True


def _check_room_for_dummies(data: dict[str, pd.Series], n_rows: int) -> None:
    factors = [values for values in data.values() if values.dtype == "category"]
    n_dummies = sum(len(values.cat.categories) for values in factors)
    check_memory(
        3 * n_dummies * max(n_rows, n_dummies),
        f"A design with {n_dummies:,} dummy columns",
        "Leave out the factor with most levels, or merge its levels.",
    )
