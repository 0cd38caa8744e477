import _thread
import os
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial
from pathlib import Path
from signal import SIGINT

import psutil
import pytest

from wdrro.solvers.core.worker import Worker, inside_worker

FOREVER = partial(time.sleep, 3600)


@pytest.fixture
def worker():
    with closing(Worker()) as started:
        yield started


def test_one_process_serves_many_calls_and_prints_nothing(worker, capfd):
    first = worker.call(os.getpid, 60)
    for descriptor in (1, 2):
        worker.call(partial(os.write, descriptor, 100_000 * b"noise"), 1e30)
    assert worker.call(os.getpid, float("inf")) == first != os.getpid()
    assert capfd.readouterr() == ("", "")
    assert worker.call(inside_worker, 60) and not inside_worker()


def test_errors_come_back(worker):
    with pytest.raises(ValueError, match="invalid literal"):
        worker.call(partial(int, "x"), 60)
    with pytest.raises(TypeError, match="cannot pickle"):
        worker.call(partial(eval, "(x for x in ())"), 60)
    with pytest.raises(ChildProcessError, match="Local: 7"):
        worker.call(partial(exec, "class Local(Exception): pass\nraise Local(7)", {}), 60)


@pytest.mark.parametrize(
    ("function", "seconds", "error", "message"),
    [(FOREVER, 0.1, TimeoutError, "after 0.1 s"), (partial(os._exit, 3), 60, ChildProcessError, "code 3")],
)
def test_an_overrun_or_a_crash_is_reported_and_the_next_call_works(worker, function, seconds, error, message):
    first = worker.call(os.getpid, 60)
    with pytest.raises(error, match=message):
        worker.call(function, seconds)
    assert not psutil.pid_exists(first)
    assert worker.call(os.getpid, 60) != first


def test_ctrl_c_is_the_parents_and_ends_the_process(worker):
    child = worker.call(os.getpid, 60)
    os.kill(child, SIGINT)  # a terminal signals both
    assert worker.call(os.getpid, 60) == child
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        worker.call(FOREVER, 60)
    assert not psutil.pid_exists(child)


def test_any_import_path_will_do(tmp_path, monkeypatch):
    folder = tmp_path / f"a{os.pathsep}b"
    folder.mkdir()
    (folder / "only_here.py").write_text("ANSWER = 42")
    monkeypatch.setattr(sys, "path", [Path("anywhere"), b"bytes", None, *sys.path])
    with closing(Worker([str(folder)])) as worker:
        assert worker.call(partial(eval, "__import__('only_here').ANSWER"), 60) == 42


def test_a_missing_interpreter_is_a_child_process_error(worker, monkeypatch):
    monkeypatch.setattr(sys, "executable", None)
    with pytest.raises(ChildProcessError, match="could not be started"):
        worker.call(os.getpid, 60)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signal for a closed pipe")
def test_a_busy_child_ends_with_its_parent():
    program = """if True:
        import functools, os, threading
        from wdrro.solvers.core.worker import Worker
        worker = Worker()
        print(worker.call(os.getpid, 60), flush=True)
        threading.Timer(0.2, os._exit, [0]).start()
        worker.call(functools.partial(sum, range(10**10)), 60)  # holds the interpreter lock
    """
    child = int(subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout)
    for _ in range(100):
        try:
            if psutil.Process(child).status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.05)
    psutil.Process(child).kill()
    pytest.fail("the child outlived its parent")
