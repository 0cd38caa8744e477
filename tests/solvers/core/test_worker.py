import _thread
import os
import subprocess
import sys
import threading
import time
import warnings
from contextlib import closing
from functools import partial
from pathlib import Path
from signal import SIGINT

import psutil
import pytest

from wdrro.solvers.core.worker import Worker, inside_worker

FOREVER = partial(time.sleep, 3600)
START_SLEEPER = "__import__('subprocess').Popen(['sleep', '60']).pid"


def assert_ends(pid):
    for _ in range(200):
        try:
            if psutil.Process(pid).status() == psutil.STATUS_ZOMBIE:
                return
        except psutil.NoSuchProcess:
            return
        time.sleep(0.05)
    psutil.Process(pid).kill()
    pytest.fail("the process lives on")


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


def test_a_worker_that_is_not_quiet_prints_and_warns_as_we_do(capfd, monkeypatch):
    monkeypatch.setattr(sys, "warnoptions", ["error::FutureWarning"])
    with closing(Worker(quiet=False, environment={"WORD": "hello"})) as worker:
        worker.call(partial(exec, "import os; print(os.environ['WORD'])"), 60)
        worker.call(partial(warnings.warn, "careful"), 60)
        with pytest.raises(FutureWarning):
            worker.call(partial(warnings.warn, "soon", FutureWarning), 60)
        assert worker.call(partial(os.read, 0, 1), 60) == b""  # a call cannot eat the next request
        assert not worker.call(inside_worker, 60)
    printed = capfd.readouterr()
    assert "UserWarning: careful" in printed.err
    assert "hello" in printed.err if sys.platform == "win32" else printed.out == "hello\n"


def test_a_child_ends_quietly_on_the_error_that_windows_gives_for_a_closed_pipe(capfd):
    close_pipe = """if True:
        import errno, pickle
        def dump(*_): raise OSError(errno.EINVAL, "Invalid argument")
        pickle.dump = dump
    """
    with closing(Worker(quiet=False)) as worker:
        worker.call(partial(exec, close_pipe, {}), 60)
        with pytest.raises(ChildProcessError):
            worker.call(os.getpid, 60)
    assert capfd.readouterr().err == ""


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
    if sys.platform != "win32":  # where os.kill ends a process, whatever the signal
        os.kill(child, SIGINT)  # a terminal signals both
    assert worker.call(os.getpid, 60) == child
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        worker.call(FOREVER, 60)
    assert not psutil.pid_exists(child)


def test_any_import_path_will_do(worker, tmp_path, monkeypatch):
    folder = tmp_path / f"a{os.pathsep}b"
    folder.mkdir()
    (folder / "only_here.py").write_text("ANSWER = 42")
    monkeypatch.setattr(sys, "path", [Path("anywhere"), b"bytes", None, str(folder), *sys.path])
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
    assert_ends(child)


@pytest.mark.skipif(sys.platform == "win32", reason="needs sleep")
@pytest.mark.parametrize("end", ["worker.close()", "os._exit(0)"])
def test_descendants_end_with_the_worker_and_with_its_parent(end):
    program = f"""if True:
        import functools, os, time
        from wdrro.solvers.core.worker import Worker
        worker = Worker(quiet=False)
        print(worker.call(os.getpid, 60), worker.call(functools.partial(eval, {START_SLEEPER!r}), 60))
        worker.submit(functools.partial(time.sleep, 60))
        {end}
    """
    ended = subprocess.run([sys.executable, "-uc", program], capture_output=True, check=True, timeout=50)
    child, grandchild = map(int, ended.stdout.split())
    assert_ends(child)
    assert_ends(grandchild)


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_a_crash_is_seen_while_a_forked_process_lives_on(worker):
    fork = "import os, time\nif not os.fork(): time.sleep(3600); os._exit(0)"
    worker.call(partial(exec, fork), 60)
    (forked,) = psutil.Process(worker.call(os.getpid, 60)).children()
    try:
        with pytest.raises(ChildProcessError, match="code 3"):
            worker.call(partial(os._exit, 3), 20)
    finally:
        forked.kill()
