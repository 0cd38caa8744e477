import os
import subprocess
import sys
import tempfile

from numba.core import event

from tests.experiments.runner import toy
from wdrro.experiments.runner.compiling import share_compiling

WORKER = """
import os, time
import numba
from wdrro.experiments.runner.compiling import share_compiling

share_compiling()
add_one = numba.njit(cache=True)(lambda x: x + 1)
open(f"ready-{os.getpid()}", "w").close()
while not os.path.exists("go"):
    time.sleep(0.005)
assert add_one(1) == 2
print(len(add_one.stats.cache_misses))
"""


def test_of_two_workers_that_start_together_one_compiles(tmp_path):
    (tmp_path / "worker.py").write_text(WORKER)
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "worker.py"]
    workers = [
        subprocess.Popen(command, cwd=tmp_path, env=variables, stdout=subprocess.PIPE) for _ in range(2)
    ]
    try:
        toy.wait_until(lambda: len(list(tmp_path.glob("ready-*"))) == 2)
    finally:
        (tmp_path / "go").touch()
    assert sorted(int(worker.communicate(timeout=120)[0]) for worker in workers) == [0, 1]


def test_workers_take_no_turns_without_a_temporary_folder(monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", None)
    monkeypatch.setattr(tempfile, "_candidate_tempdir_list", list)
    listeners = list(event._registered["numba:compiler_lock"])
    share_compiling.__wrapped__()
    assert event._registered["numba:compiler_lock"] == listeners
