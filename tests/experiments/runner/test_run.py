import dataclasses
import shutil
import threading

import pytest

from tests.experiments.runner import toy
from wdrro import InputError
from wdrro.experiments.runner import cache
from wdrro.experiments.runner.cells import assemble, plain_rows
from wdrro.experiments.runner.folders import reserve
from wdrro.experiments.runner.run import run_jobs
from wdrro.experiments.store import Results, load_results, save_results


def run(*jobs):
    return run_jobs(jobs, on_saved=lambda job: None)


def test_failed_and_crashed_cells_are_named_and_only_they_run_again(toy_job, tmp_path):
    job = toy_job()
    (tmp_path / "fail-3").touch()
    (tmp_path / "crash-2").touch()
    crashed, failed = run(job)
    assert "draw(index=2)" in crashed
    assert "exit code 9" in crashed
    assert "draw(index=3) failed: ArithmeticError: told to fail" in failed
    assert toy.started(tmp_path) == [3, 2, 1, 0]  # costliest first
    assert not job.results_dir.exists()

    for name in ("fail-3", "crash-2", "diary"):
        (tmp_path / name).unlink()
    assert run(job) == []
    assert toy.started(tmp_path) == [3, 2]
    assert (job.results_dir / "draws.csv").read_text() == toy.expected_csv()
    results = load_results(job.results_dir)
    assert results["total"]["total"].item() == pytest.approx(results["draws"]["draw"].sum())
    assert str(tmp_path) not in (job.results_dir / "manifest.json").read_text()


def test_the_cache_serves_neither_damaged_cells_nor_other_settings(toy_job, tmp_path):
    job = toy_job()
    run(job)
    cut, edited, *_ = job.cache_dir.glob("cells/toy/*.json")
    cut.write_text(cut.read_text()[:-9])
    edited.write_text(edited.read_text().replace('"index": ', '"index": 1'))
    other = dataclasses.replace(toy_job(scale=2.0), output_dir=tmp_path / "other")
    assert run(job, other) == []
    assert len(toy.started(tmp_path)) == 4 + 2 + 4
    assert (job.results_dir / "draws.csv").read_text() == toy.expected_csv()
    assert (other.results_dir / "draws.csv").read_text() == toy.expected_csv(2.0)


def test_cells_run_side_by_side_on_one_thread_each_and_timed_cells_alone(toy_job, tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    job = toy_job("workers=2", n_timed=2)
    (tmp_path / "wait-3").touch()
    runner = threading.Thread(target=run, args=(job,))
    runner.start()
    try:
        toy.wait_until(lambda: toy.diary(tmp_path, "end"))  # cell 2 ends while cell 3 waits
    finally:
        (tmp_path / "wait-3").unlink()
        runner.join()
    notes = toy.diary(tmp_path)
    assert [note[:2] for note in notes[4:]] == [("start", 0), ("end", 0), ("start", 1), ("end", 1)]
    assert len({note[2] for note in notes}) == 2
    assert {note[3] for note in notes} == {1}
    assert (job.results_dir / "draws.csv").read_text() == toy.expected_csv()


def test_the_code_digest_follows_what_computes_and_not_what_presents(tmp_path, monkeypatch):
    package = shutil.copytree(cache.PACKAGE_DIR, tmp_path / "wdrro", ignore=shutil.ignore_patterns("__pyc*"))
    monkeypatch.setattr(cache, "PACKAGE_DIR", package)

    def changes_digest(file):
        before = cache.code_digest()
        (package / file).write_bytes((package / file).read_bytes() + b"\n")
        return cache.code_digest() != before

    assert all(map(changes_digest, ["api.py", "experiments/newsvendor.py", "data/yaz_demand.csv"]))
    assert not any(map(changes_digest, ["plots/style.py", "report/claims.py", "cli/__init__.py"]))


def test_changed_settings_cannot_overwrite_the_papers_results(toy_job, tmp_path):
    job = toy_job()
    save_results(job.results_dir, Results({}, {}, {"paper_settings": True}))
    with pytest.raises(InputError, match="paper's settings"):
        run(job)
    assert toy.started(tmp_path) == []


def test_a_folder_in_use_refuses_other_settings_and_queues_the_same(toy_job, capsys):
    job, entered = toy_job(), threading.Event()

    def enter():
        with reserve(job):
            entered.set()

    second = threading.Thread(target=enter)
    with reserve(job):
        second.start()
        with pytest.raises(InputError, match="other settings"):
            run(toy_job(scale=2.0))
        toy.wait_until(lambda: "Waiting" in capsys.readouterr().err)
        assert not entered.is_set()
    second.join()
    assert entered.is_set()


def test_rows_must_fit_the_declared_tables():
    with pytest.raises(InputError, match="no table 'drawz'"):
        plain_rows({"drawz": []}, toy.EXPERIMENT.tables)
    with pytest.raises(InputError, match="no column drew"):
        plain_rows({"draws": [{"drew": 1}]}, toy.EXPERIMENT.tables)
    with pytest.raises(InputError, match="two rows"):
        assemble(toy.EXPERIMENT, None, [{"draws": [{"index": 0, "draw": 1.0}]}] * 2)
