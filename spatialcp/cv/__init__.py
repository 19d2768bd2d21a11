"""Spatial cross-validation schemes, as scikit-learn splitters.

They work in ``cross_val_score`` and ``GridSearchCV`` when given `coords`. Passed to
:func:`spatialcp.gencp` without `coords`, they use the call's own sites.
"""

from spatialcp.cv._buffered import BufferedLeaveOneOut
from spatialcp.cv._knndm import KNNDM
from spatialcp.cv._splitters import SpatialKFold

__all__ = ["KNNDM", "BufferedLeaveOneOut", "SpatialKFold"]
