import threading
import time

import wdrro
from wdrro.experiments.runner.compiling import compile_once


def test_workers_take_turns_at_the_first_exact_solve(tmp_path, monkeypatch):
    events = []

    def solve(*arguments, method, **options):
        events.append(f"start {method}")
        time.sleep(0.1)
        events.append("end")

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(wdrro, "solve", solve)
    workers = [threading.Thread(target=compile_once.__wrapped__) for _ in range(2)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert events == ["start exact", "end"] * 2
