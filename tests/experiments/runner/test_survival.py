"""The real command, in a copy of the repository that has gained the toy experiment."""

import shutil
import signal
import sys

import psutil
import pytest

from tests.experiments.runner import toy

RUN = ("scripts/run.py", "experiment=toy", "workers=1")
POSIX_SIGNALS = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")


@pytest.fixture(autouse=True)
def add_toy(checkout):
    shutil.copy(toy.__file__, checkout.path / "wdrro/experiments/toy.py")
    (checkout.path / "configs/experiment/toy.yaml").write_text("control: .\nscale: 1\nn_timed: 0\n")


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@POSIX_SIGNALS
def test_a_stopped_run_resumes_and_changed_code_starts_afresh(checkout):
    root = checkout.path
    nested = root / "nested"  # holds the process id of the waiting cell's own worker
    for cell, stop, code in ((2, signal.SIGKILL, -signal.SIGKILL), (1, signal.SIGINT, 130)):
        (root / f"wait-{cell}").touch()
        (root / f"nest-{cell}").touch()
        process = checkout.start(*RUN)
        toy.wait_until(lambda: nested.exists() and nested.read_text())
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=60)[0]
        assert process.returncode == code
        toy.wait_until(lambda: has_ended(toy.diary(root)[-1][2]))
        toy.wait_until(lambda: has_ended(int(nested.read_text())))
        for name in (f"wait-{cell}", f"nest-{cell}", "nested"):
            (root / name).unlink()
    checkout.run(*RUN)
    assert toy.started(root) == [3, 2, 2, 1, 1, 0]
    assert (root / "results/toy/draws.csv").read_text() == toy.expected_csv()

    module = root / "wdrro/experiments/toy.py"
    module.write_text(module.read_text().replace("config.scale * ", "3 * config.scale * "))
    (root / "fail-0").touch()
    assert "error: toy: cell draw(index=0) failed" in checkout.run(*RUN, code=1)
    assert toy.started(root)[6:] == [3, 2, 1, 0]
    assert (root / "results/toy/draws.csv").read_text() == toy.expected_csv()


def test_a_joblib_sweep_and_a_second_run_at_once_keep_all_their_results(checkout, monkeypatch):
    root = checkout.path
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")  # a console that cannot print the output folder
    (root / "wait-3").touch()
    joblib = ("--multirun", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    runs = [
        checkout.start(*RUN, "output_dir=été", "experiment.scale=2,3", *joblib),
        checkout.start(*RUN, "output_dir=été", "profile=smoke"),
    ]
    toy.wait_until(lambda: len(toy.started(root)) == 3)
    (root / "wait-3").unlink()
    for process in runs:
        output, _ = process.communicate(timeout=120)
        assert process.returncode == 0, output
    assert r"wrote \xe9t\xe9" in output
    assert (root / "été/results/toy/draws.csv").read_text() == toy.expected_csv(0.5)
    others = {path.read_text() for path in root.glob("été/toy-*/results/toy/draws.csv")}
    assert others == {toy.expected_csv(2), toy.expected_csv(3)}
    assert {note[3] for note in toy.diary(root)} == {1}


@POSIX_SIGNALS
def test_a_cell_that_fails_under_submitit_fails_the_command(checkout):
    (checkout.path / "fail-1").touch()
    assert "draw(index=1) failed" in checkout.run(*RUN, "-m", "hydra/launcher=submitit_local", code=1)
    assert len(list(checkout.path.glob(".wdrro-cache/cells/toy/*.json"))) == 3


@pytest.mark.parametrize(
    ("override", "logged"), [("executor=local", 0), ("executor=dask", 0), ("hydra.verbose=wdrro", 1)]
)
def test_solves_stay_out_of_the_console_and_the_log_unless_asked_for(override, logged, checkout):
    for name in ("solve-1", "solve-summary"):
        (checkout.path / name).touch()
    console = checkout.run(*RUN, override)
    (log,) = checkout.path.glob(".wdrro-cache/hydra/**/*.log")
    for text in (console, log.read_text()):
        assert "toy: wrote" in text
        assert text.count("criterion 'regret'") == logged  # Hydra's flag reaches only the summary
