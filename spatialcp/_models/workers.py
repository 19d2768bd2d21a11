"""Run model fits through joblib. Nothing random happens here, so n_jobs cannot matter."""

import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import cloudpickle

from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.learner import Learner, Member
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
    predictions: Array
    fitted: FittedModel | None = None
    smoother: Factors | None = None
    members: Sequence[Member] = ()


def _scikit_config() -> dict[str, Any]:
    """Settings such as transform_output are part of a model, and a worker starts without them."""
    return sys.modules["sklearn"].get_config() if "sklearn" in sys.modules else {}


@dataclass(frozen=True)
class Workload:
    learners: list[Learner]
    response: Array
    train: Array
    config: dict[str, Any] = field(default_factory=_scikit_config)

    def run(self, job: Job, alone: bool = True) -> Outcome:
        learner = self.learners[job.learner]
        try:
            if not self.config:
                return self._run(learner, job, alone)
            from sklearn import config_context

            threads = None if len(self.response) > MOST_UNTHREADED_ROWS else 1
            with config_context(**self.config), pools("openmp").limit(limits=threads):
                return self._run(learner, job, alone)
        except Exception as error:
            raise ValueError(
                f"Model {learner.name!r} failed on {job.label}: {type(error).__name__}: "
                f"{str(error).rstrip('.')}. It must fit any response of this family on any "
                "subset of the rows, and predict one finite number a row."
            ) from error

    def _run(self, learner: Learner, job: Job, alone: bool) -> Outcome:
        response = self.response if job.response is None else job.response
        rows = self.train if job.train is None else job.train.nonzero()[0]
        design = learner.design
        fitted = learner.fit(response, rows, alone)
        predictions = fitted.predict(design if job.test is None else design.subset(job.test))
        smoother = None
        if job.keep_smoother:
            smoother = learner.smoother(fitted, rows, design)
            if not reproduces(smoother.apply(response), predictions, response):
                if not learner.is_fixed_smoother:
                    raise ValueError("its smoother matrix does not give its predictions")
                smoother = None  # an inexact solver: draws will measure what it does
            elif job.keep_fit:
                smoother = learner.with_tuning(smoother, response, predictions)
        if job.keep_fit:
            return Outcome(predictions, fitted, smoother, learner.members(fitted, rows))
        return Outcome(predictions, None, smoother)


class Workers:
    def __init__(self, workload: Workload, n_jobs: int | None) -> None:
        self.workload = workload
        self._n_jobs = n_jobs
        self._count = 1
        self._shared: Any = workload
        if n_jobs is None and "joblib" not in sys.modules:
            return  # no backend can be active, and a small call need not load one
        import joblib

        self._count = joblib.effective_n_jobs(n_jobs)
        client = getattr(joblib.parallel.get_active_backend()[0], "client", None)
        if self._count != 1 and client is not None:
            # As a task's result the data go to the cluster once, and unlike scattered
            # data they can be rebuilt when a worker dies.
            pickled = cloudpickle.dumps(workload)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._shared = client.submit(cloudpickle.loads, pickled, pure=False)

    def run(self, jobs: Iterable[Job], count: int) -> Iterator[Outcome]:
        """The outcomes of `count` jobs, in order."""
        expect(count)
        # A lone fit is not worth starting workers for, unless a cluster holds the data.
        is_local = self._count == 1 or (count == 1 and self._shared is self.workload)
        run = partial(self.workload.run, alone=self._count == 1)
        for outcome in map(run, jobs) if is_local else self._spread(jobs):
            advance()
            yield outcome

    def _spread(self, jobs: Iterable[Job]) -> Iterable[Outcome]:
        import joblib

        streams = joblib.parallel.get_active_backend()[0].supports_return_generator
        tasks = (joblib.delayed(Workload.run)(self._shared, job, False) for job in jobs)
        return joblib.Parallel(self._n_jobs, return_as="generator" if streams else "list")(tasks)
