"""The real command, in a copy of the repository that has gained the toy experiment."""

import os
import shutil
import signal

import psutil
import pytest

from tests.experiments.runner import toy

RUN = ("scripts/run.py", "experiment=toy", "workers=1")


@pytest.fixture(autouse=True)
def add_toy(checkout):
    shutil.copy(toy.__file__, checkout.path / "wdrro/experiments/toy.py")
    (checkout.path / "configs/experiment/toy.yaml").write_text("control: .\nscale: 1\nn_timed: 0\n")


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_stopped_run_resumes_and_changed_code_starts_afresh(checkout):
    root = checkout.path
    for cell, stop, code in ((2, signal.SIGKILL, -signal.SIGKILL), (1, signal.SIGINT, 130)):
        (root / f"wait-{cell}").touch()
        process = checkout.start(*RUN)
        toy.wait_until(lambda cell=cell: cell in toy.started(root))
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=60)[0]
        assert process.returncode == code
        toy.wait_until(lambda: has_ended(toy.diary(root)[-1][2]))
        (root / f"wait-{cell}").unlink()
    checkout.run(*RUN)
    assert toy.started(root) == [3, 2, 2, 1, 1, 0]
    assert (root / "results/toy/draws.csv").read_text() == toy.expected_csv()

    module = root / "wdrro/experiments/toy.py"
    module.write_text(module.read_text().replace("config.scale * ", "3 * config.scale * "))
    (root / "fail-0").touch()
    assert "error: toy: cell draw(index=0) failed" in checkout.run(*RUN, code=1)
    assert toy.started(root)[6:] == [3, 2, 1, 0]
    assert (root / "results/toy/draws.csv").read_text() == toy.expected_csv()


def test_a_sweep_and_a_second_run_at_once_keep_all_their_results(checkout):
    root = checkout.path
    (root / "wait-3").touch()
    runs = [
        checkout.start(*RUN, "--multirun", "experiment.scale=1,2,3"),
        checkout.start(*RUN, "profile=smoke"),
    ]
    toy.wait_until(lambda: len(toy.started(root)) == 2)
    (root / "wait-3").unlink()
    for process in runs:
        output, _ = process.communicate(timeout=120)
        assert process.returncode == 0, output
    assert (root / "results/toy/draws.csv").read_text() == toy.expected_csv()
    others = {path.read_text() for path in root.glob("outputs/toy-*/results/toy/draws.csv")}
    assert others == {toy.expected_csv(scale) for scale in (0.5, 2, 3)}


def test_joblib_keeps_jobs_apart_and_an_ascii_console_fails_nothing(checkout, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    checkout.run(
        *RUN,
        "-m",
        "experiment.scale=2,3",
        "output_dir=été",
        "hydra/launcher=joblib",
        "hydra.launcher.n_jobs=2",
    )
    found = {path.read_text() for path in checkout.path.glob("été/toy-*/results/toy/draws.csv")}
    assert found == {toy.expected_csv(2), toy.expected_csv(3)}
    assert {note[3] for note in toy.diary(checkout.path)} == {1}


def test_submitit_reports_a_failed_cell_and_a_refusal(checkout, monkeypatch):
    root = checkout.path
    (root / "fail-1").touch()
    assert "draw(index=1) failed" in checkout.run(*RUN, "-m", "hydra/launcher=submitit_local", code=1)
    assert len(list(root.glob(".wdrro-cache/cells/toy/*.json"))) == 3

    for name in ("sbatch", "srun"):
        (root / name).write_text("#!/bin/sh\necho 'invalid partition' >&2; exit 1\n")
        (root / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(root), prepend=os.pathsep)
    assert "error: invalid partition" in checkout.run(*RUN, "-m", "hydra/launcher=submitit_slurm", code=2)
