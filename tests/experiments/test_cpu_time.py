import subprocess
import sys
import time
from functools import partial

import pytest

from wdrro.experiments.cpu_time import cpu_capped, family_cpu_seconds

BUSY = "import time\nwhile time.process_time() < 0.2: pass\nprint(flush=True); input()"


def test_a_childs_work_counts_once_whether_it_has_ended_or_not():
    start = family_cpu_seconds()
    with subprocess.Popen(
        [sys.executable, "-c", BUSY], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as child:
        child.stdout.readline()
        alive = family_cpu_seconds() - start
        child.communicate(b"\n")
    assert alive >= 0.17 and family_cpu_seconds() - start == pytest.approx(alive, abs=0.15)


def test_waiting_does_not_use_up_a_cap():
    found, cpu, wall = cpu_capped(partial(subprocess.call, ["sleep", "0.7"]), 0.3, time.time)
    assert found == 0 and cpu < 0.3 < wall


def test_work_does_and_an_error_reaches_the_caller():
    found, cpu, _ = cpu_capped(partial(exec, "while True: pass"), 0.1, time.time)
    assert found is None and cpu >= 0.1
    with pytest.raises(ZeroDivisionError):
        cpu_capped(partial(divmod, 1, 0), 10, time.time)
