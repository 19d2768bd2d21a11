"""Run model fits through joblib. Nothing random happens here, so n_jobs cannot matter."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cloudpickle

from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.learner import BagMember, Learner
from spatialcp._learners.smoothers import reproduces
from spatialcp._linalg.least_squares import Factors
from spatialcp._linalg.threads import MOST_UNTHREADED_ROWS, pools
from spatialcp._progress import advance, expect
from spatialcp._typing import Array


class Job(NamedTuple):
    """One fit. What is left as None comes from the call's own data.

    `train` is a mask. Being a tuple, a job travels inside its Dask task rather than
    being scattered to one worker, so it survives the loss of that worker.
    """

    learner: int
    label: str
    response: Array | None = None
    train: Array | None = None
    test: Array | None = None
    keep_fit: bool = False
    keep_smoother: bool = False


class Outcome(NamedTuple):
    """A job's predictions, and whatever else it asked to keep."""

    predictions: Array
    fitted: FittedModel | None = None
    smoother: Factors | None = None
    members: Sequence[BagMember] = ()


def _scikit_config() -> dict[str, Any]:
    """Settings such as transform_output are part of a model, and a worker starts without them."""
    return sys.modules["sklearn"].get_config() if "sklearn" in sys.modules else {}


@dataclass(frozen=True)
class Workload:
    """What every job shares, and so is sent to a worker once."""

    learners: list[Learner]
    response: Array
    train: Array
    config: dict[str, Any] = field(default_factory=_scikit_config)

    def run(self, job: Job, alone: bool = True) -> Outcome:
        learner = self.learners[job.learner]
        try:
            if not self.config:
                return self._run(learner, job, alone=alone)
            from sklearn import config_context

            threads = None if len(self.response) > MOST_UNTHREADED_ROWS else 1
            with config_context(**self.config), pools("openmp").limit(limits=threads):
                return self._run(learner, job, alone=alone)
        except Exception as error:
            raise ValueError(
                f"Model {learner.name!r} failed on {job.label}: {type(error).__name__}: "
                f"{str(error).rstrip('.')}. It must fit any response of this family on any "
                "subset of the rows, and predict one finite number a row."
            ) from error

    def _run(self, learner: Learner, job: Job, alone: bool) -> Outcome:
        response = self.response if job.response is None else job.response
        rows = self.train if job.train is None else job.train.nonzero()[0]
        tested = learner.design if job.test is None else learner.design.subset(job.test)
        fitted = learner.fit(response, rows, alone=alone)
        predictions = fitted.predict(tested)
        smoother = None
        if job.keep_smoother:
            smoother = _checked_smoother(learner, fitted, rows, response, predictions)
        if not job.keep_fit:
            return Outcome(predictions=predictions, smoother=smoother)
        if smoother is not None:
            smoother = learner.with_tuning(smoother, response, predictions)
        members = learner.members(fitted, rows)
        return Outcome(predictions=predictions, fitted=fitted, smoother=smoother, members=members)


def _checked_smoother(
    learner: Learner, fitted: FittedModel, rows: Array, response: Array, predictions: Array
) -> Factors | None:
    smoother = learner.smoother(fitted, rows, learner.design)
    if reproduces(smoother.apply(response), predictions, response):
        return smoother
    if learner.is_fixed_smoother:
        return None  # an inexact solver: draws will measure what it does
    raise ValueError("its smoother matrix does not give its predictions")


class Workers:
    """Runs a workload's jobs in this process, or on joblib's active backend."""

    def __init__(self, workload: Workload, n_jobs: int | None) -> None:
        self.workload = workload
        self._n_jobs = n_jobs
        self._n_workers = 1
        self._shared: Any = workload
        if n_jobs is None and "joblib" not in sys.modules:
            return  # no backend can be active, and a small call need not load one
        import joblib

        self._n_workers = joblib.effective_n_jobs(n_jobs)
        client = getattr(_active_backend(), "client", None)
        if self._n_workers != 1 and client is not None:
            # As a task's result the data go to the cluster once, and unlike scattered
            # data they can be rebuilt when a worker dies.
            pickled = cloudpickle.dumps(workload)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._shared = client.submit(cloudpickle.loads, pickled, pure=False)

    def run(self, jobs: Iterable[Job], count: int) -> Iterator[Outcome]:
        """The outcomes of `count` jobs, in order."""
        expect(count)
        for outcome in self._outcomes(jobs, count):
            advance()
            yield outcome

    def _outcomes(self, jobs: Iterable[Job], count: int) -> Iterable[Outcome]:
        if self._n_workers == 1:
            return (self.workload.run(job, alone=True) for job in jobs)
        # A lone fit is not worth starting workers for, unless a cluster holds the data.
        is_on_cluster = self._shared is not self.workload
        if count == 1 and not is_on_cluster:
            return (self.workload.run(job, alone=False) for job in jobs)
        return self._spread(jobs)

    def _spread(self, jobs: Iterable[Job]) -> Iterable[Outcome]:
        import joblib

        return_as = "generator" if _active_backend().supports_return_generator else "list"
        tasks = (joblib.delayed(Workload.run)(self._shared, job, alone=False) for job in jobs)
        return joblib.Parallel(self._n_jobs, return_as=return_as)(tasks)


def _active_backend() -> Any:
    import joblib

    backend, _ = joblib.parallel.get_active_backend()
    return backend
