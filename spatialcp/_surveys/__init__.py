"""One object for each survey design. It is chosen here, and serves any family."""

from spatialcp._families.base import Family
from spatialcp._inputs.inputs import Inputs
from spatialcp._surveys.long_table import LongTable
from spatialcp._surveys.revisits import Revisits
from spatialcp._surveys.single import SurveyDesign


def survey_design_of(inputs: Inputs, family: Family) -> SurveyDesign:
    if inputs.repeats is not None:
        return Revisits(inputs, family, inputs.repeats)
    if inputs.measured is not None:
        return LongTable(inputs, family, inputs.measured)
    return SurveyDesign(inputs, family)
