import os
import subprocess
import sys
import time
from functools import partial
from types import SimpleNamespace

import psutil
import pytest

from wdrro.experiments import cpu_time
from wdrro.experiments.cpu_time import cpu_capped, cpu_timed, family_cpu_seconds

BUSY = "import time\nwhile time.process_time() < 0.2: pass\nprint(flush=True); input()"
SLEEP = "import time; time.sleep(0.7)"
TICK = 1 / 64  # of the CPU clock on Windows


@pytest.mark.parametrize(("work", "idle"), [(0.002, 0), (0.02, 0), (1, 0), (0.002, 5), (1, 5)])
def test_a_coarse_clock_gives_a_short_call_its_time_and_leaves_out_waiting(work, idle, monkeypatch):
    spent = {"cpu": 0.01, "wall": 0.0}

    def spend(cpu, idle=0):
        spent["cpu"] += cpu
        spent["wall"] += cpu + idle
        return spent["cpu"] // TICK * TICK

    clocks = SimpleNamespace(process_time=partial(spend, 1e-5), perf_counter=lambda: spent["wall"])
    monkeypatch.setattr(cpu_time, "time", clocks)
    _, seconds = cpu_timed(partial(spend, work, idle))
    assert seconds > 0 and seconds == pytest.approx(work, abs=TICK if idle else 1e-4)


@pytest.mark.parametrize("ended_are_reported", [True, False])
def test_a_childs_work_counts_once_whether_it_has_ended_or_not(ended_are_reported, monkeypatch):
    monkeypatch.setattr(cpu_time, "_last_seen", {})
    if not ended_are_reported:  # as on Windows
        cpu_times = psutil.Process.cpu_times
        monkeypatch.setattr(os, "times", lambda: (0, 0, 0, 0, 0))
        monkeypatch.setattr(
            psutil.Process, "cpu_times", lambda it: cpu_times(it)._replace(children_user=0, children_system=0)
        )
    start = family_cpu_seconds()
    with subprocess.Popen(
        [sys.executable, "-c", BUSY], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        alive = family_cpu_seconds() - start
        child.communicate(b"\n")
    assert alive >= 0.17 and family_cpu_seconds() - start == pytest.approx(alive, abs=0.15)


def test_waiting_does_not_use_up_a_cap():
    found, cpu, wall = cpu_capped(partial(subprocess.call, [sys.executable, "-Sc", SLEEP]), 0.3, time.time)
    assert found == 0 and cpu < 0.3 < wall


def test_work_does_and_an_error_reaches_the_caller():
    found, cpu, _ = cpu_capped(partial(exec, "while True: pass"), 0.1, time.time)
    assert found is None and cpu >= 0.1
    with pytest.raises(ZeroDivisionError):
        cpu_capped(partial(divmod, 1, 0), 10, time.time)
