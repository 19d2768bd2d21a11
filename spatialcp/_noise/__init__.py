"""What a new survey draws afresh, and how to perturb it."""

from spatialcp._noise.field import MaternNoise, MatrixNoise, RepeatNoise
from spatialcp._noise.fresh import DrawPlan, Noise
from spatialcp._noise.perturbations import Perturbations, Relative
