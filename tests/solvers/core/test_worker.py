import os
import time
from contextlib import closing
from functools import partial

import pytest

from wdrro.solvers.core.worker import Worker


@pytest.fixture
def worker():
    with closing(Worker()) as started:
        yield started


def test_one_process_serves_many_calls_whatever_they_print(worker):
    first = worker.call(os.getpid, 60)
    worker.call(partial(os.write, 1, b"noise"), 60)
    assert worker.call(os.getpid, 60) == first != os.getpid()


def test_errors_come_back(worker):
    with pytest.raises(ValueError, match="invalid literal"):
        worker.call(partial(int, "x"), 60)


@pytest.mark.parametrize(
    ("function", "seconds", "error"),
    [(partial(time.sleep, 3600), 0.1, TimeoutError), (partial(os._exit, 3), 60, ChildProcessError)],
)
def test_an_overrun_or_a_crash_is_reported_and_the_next_call_works(worker, function, seconds, error):
    first = worker.call(os.getpid, 60)
    with pytest.raises(error):
        worker.call(function, seconds)
    assert worker.call(os.getpid, 60) != first
