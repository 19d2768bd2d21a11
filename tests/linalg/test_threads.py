"""The limit on BLAS's threads, which calls in several threads share.

The suite's own limit would stop other threads from changing it, so each case has a new process.
"""

import subprocess
import sys
from textwrap import dedent

import pytest

from spatialcp._linalg.threads import pools

PRELUDE = """
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threadpoolctl import threadpool_limits
from spatialcp._linalg.threads import one_blas_thread, pools

def limits():
    return {library["num_threads"] for library in pools().info()}

class Caller:
    "A thread that enters and leaves the limit when it is told to."

    def __init__(self):
        self.thread = ThreadPoolExecutor(1)
        self.stack = ExitStack()

    def enter(self):
        self.thread.submit(self.stack.enter_context, one_blas_thread()).result()

    def leave(self):
        self.thread.submit(self.stack.close).result()

with ThreadPoolExecutor(1) as passing:
    passing.submit(threadpool_limits, 2, "blas").result()
"""

CASES = {
    "nested, and left by an error": """
        try:
            with one_blas_thread():
                with one_blas_thread():
                    assert limits() == {1}
                assert limits() == {1}
                raise KeyError
        except KeyError:
            assert limits() == {2}
    """,
    "the first to enter leaves first": """
        first = Caller()
        second = Caller()
        first.enter()
        second.enter()
        first.leave()
        assert limits() == {1}
        second.leave()
        assert limits() == {2}
    """,
    "under the user's own limit": """
        other = Caller()
        with threadpool_limits(3, "blas"):
            with one_blas_thread():
                assert limits() == {1}
                other.enter()
            other.leave()
            assert limits() == {3}
        assert limits() == {2}
    """,
    "under a worker's limit on OpenMP": """
        with pools("openmp").limit(limits=1), one_blas_thread():
            assert limits() == {1}
        assert limits() == {2}
    """,
    "a fit that outlasts another's limit": """
        from spatialcp import datasets, fit_matern
        from spatialcp._fitting import reml

        other = Caller()
        problem_of = reml.Problem

        def once_the_other_has_left(*arguments):
            other.leave()
            assert limits() == {1}
            return problem_of(*arguments)

        reml.Problem = once_the_other_has_left
        other.enter()
        fit_matern("log(zinc) ~ dist", datasets.load_meuse(), ["x", "y"])
        assert limits() == {2}
    """,
}


@pytest.mark.parametrize("case", CASES)
def test_the_users_limit_is_restored(case):
    if {library.get("threading_layer") for library in pools().info()} != {"pthreads"}:
        pytest.skip("other libraries may keep a limit for each thread")
    script = PRELUDE + dedent(CASES[case])
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
