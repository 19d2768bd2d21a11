"""Pickle support for objects that hold users' lambdas and local functions."""

import pickle
from typing import Any

import cloudpickle


class HoldsUserCode:
    """Pickles its attributes by value, leaving out those named in `_transient`."""

    _transient: tuple[str, ...] = ()

    def __getstate__(self) -> bytes:
        state = {k: v for k, v in vars(self).items() if k not in self._transient}
        return bytes(cloudpickle.dumps(state))

    def __setstate__(self, state: Any) -> None:
        vars(self).update(pickle.loads(state))
