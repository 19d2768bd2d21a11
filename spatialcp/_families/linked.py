"""What families with a link share. Their mean sets their variance, given a lasting field."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from spatialcp._families.base import Family
from spatialcp._families.bounded import Bounded
from spatialcp._families.glm import GLM_NAMES, GlmSettings, glm_learner
from spatialcp._families.glm_coefficients import read_glm_coefficients
from spatialcp._families.offsets import check_offsets_on_link
from spatialcp._families.repeats import at_size_seen, changes_for_one_unit
from spatialcp._fitting.fitter import MaternFitter
from spatialcp._formula.design import Design
from spatialcp._formula.formula import Formula
from spatialcp._inputs.inputs import Inputs
from spatialcp._learners.coefficients import Coefficients, FittedLearner
from spatialcp._learners.learner import Learner
from spatialcp._noise.noise import Noise
from spatialcp._noise.on_rows import MaternOnRows
from spatialcp._noise.repeats import Repeats
from spatialcp._noise.rowwise import RowwiseNoise
from spatialcp._notices import Notices, counted
from spatialcp._predictive.response_scale import ResponseScale, ResponseScales
from spatialcp._typing import Array

LEAST_MEAN = 0.01  # kriging can leave the bounds, but no event is impossible
CERTAIN = 1e-7  # a variance that only a diverging coefficient reaches
_ENOUGH_EVENTS = 10  # rows with one; kriging of fewer draws a hill around each
_REFUSALS = {
    "noise": "whose new survey meets the same field",
    "nugget": "which sets the noise itself",
    "cov": "which sets the noise itself",
    "method": "whose noise is not Gaussian",
    "refit": "whose noise is not Gaussian",
    "weights": "which is scored row by row",
}


class LinkedFamily(Family):
    output: str  # what a model of one unit answers; see `FittedModel`
    highest = np.inf  # of the response

    @abstractmethod
    def statsmodels(self) -> Any:
        """The same family, as statsmodels has it."""

    @abstractmethod
    def is_degenerate(self, response: Array) -> bool:
        """Whether it lies wholly on a bound, where a constant is the only right fit."""

    @abstractmethod
    def is_certain(self, means: Array) -> Array:
        """The predictions for one unit that are as good as on a bound."""

    @abstractmethod
    def noise(self, fitter: MaternFitter) -> RowwiseNoise: ...

    def refuse_arguments(self, given: Mapping[str, str]) -> None:
        for argument, reason in _REFUSALS.items():
            if argument in given:
                raise ValueError(
                    f"{given[argument]} cannot be used with {self.label}, {reason}. Leave it out, "
                    "or use family='gaussian' on a transformed response."
                )

    def separate_offset(
        self, designs: Sequence[Design], formulas: list[Formula], response: Array, notices: Notices
    ) -> tuple[Array | None, list[Design]]:
        """It is on the scale of the link, so it stays with each design."""
        check_offsets_on_link(designs, formulas)
        return None, list(designs)

    def added_offset(self, offset: Array | None) -> None:
        return None

    def repeat_noise(self, fitter: MaternFitter, repeats: Repeats) -> Noise:
        changes = changes_for_one_unit(fitter, repeats, self.link)
        return at_size_seen(self.noise(fitter), changes, fitter, repeats.argument)

    def model_name(self, name: str) -> str:
        return "glm" if name == "ols" else name

    def own_learner(self, name: str, model: str, design: Design, trials: Array) -> Learner | None:
        if model not in GLM_NAMES:
            return None
        settings = GlmSettings(
            model=model,
            family=self.name,
            in_statsmodels=self.statsmodels,
            offset_is_effort=self.output == "rate",
            has_intercept=design.has_intercept,
        )
        return glm_learner(name, settings, design, trials)

    def statsmodels_options(self) -> dict[str, Any]:
        return {"family": self.statsmodels()}

    def refuse_gaussian_model(self, problem: str, remedy: str) -> None:
        raise ValueError(f"{problem}, unlike {self.label}. {remedy}")

    def _fits_one_unit(self, learner: Learner, kriges: bool) -> bool:
        """Whether the model knows no family, and so is fitted to rates or shares."""
        return kriges

    def adapted(self, learner: Learner, kriges: bool) -> Learner:
        of_unit = self.output if self._fits_one_unit(learner, kriges) else None
        output = of_unit or learner.output
        takes_offset = output == "offset" or output == self.output == "rate"
        if learner.design.offset is not None and not takes_offset:
            raise self.offset_refusal(learner.name)
        if not learner.is_named and learner.is_smoother and learner.is_fixed_smoother:
            return learner  # so that its estimate stays exact
        margin = LEAST_MEAN if kriges else 0.0
        return Bounded(learner, self.is_degenerate, of_unit=of_unit, margin=margin)

    def coefficients(
        self, trained: FittedLearner, inputs: Inputs, noise: Noise, notices: Notices
    ) -> Coefficients | None:
        assert isinstance(noise, RowwiseNoise)
        found = read_glm_coefficients(trained, inputs, self.link, noise)
        if found is None:
            return super().coefficients(trained, inputs, noise, notices)
        if not np.isnan(found.errors).all():
            self._check_separation(trained, inputs.train, notices)
        return found

    def _check_separation(self, trained: FittedLearner, rows: Array, notices: Notices) -> None:
        means = trained.predictions / self.effort(trained.learner.design)
        count = self.is_certain(means[rows]).sum()
        if count:
            notices.warn(
                f"{trained.learner.name} is certain of {counted(count, 'row')}: a level or a "
                "feature separates them from the events, so its coefficient is as good as "
                "infinite. Merge that level with another, or use model='ridge'."
            )

    def _count_events(self, of_unit: Array) -> int:
        return int(np.count_nonzero(of_unit))

    def trust_in_kriging(self, of_unit: Array) -> float:
        return min(self._count_events(of_unit) / _ENOUGH_EVENTS, 1) ** 2

    def scales(self, formula: Formula, response: Array) -> ResponseScales:
        return ResponseScales.only(
            ResponseScale(name=formula.response_name, low=0.0, high=self.highest),
            why="counts and chances are on their own scale.",
        )


def matern_if_sited(fitter: MaternFitter) -> MaternOnRows | None:
    """The estimate can do without one."""
    return MaternOnRows.of_response(fitter) if fitter.inputs.sites else None
