import ast
import dataclasses
import shutil
import sys
import threading
from types import SimpleNamespace

import pytest

from tests.experiments.runner import toy
from wdrro import InputError
from wdrro.experiments.runner import cache, local
from wdrro.experiments.runner.cells import assemble, plain_rows
from wdrro.experiments.runner.folders import reserve
from wdrro.experiments.runner.run import run_experiments, works_of
from wdrro.experiments.store import Results, load_results, save_results
from wdrro.solvers.core.worker import in_thread


def compute(*runs):
    return run_experiments(runs, on_saved=lambda run: None)


def test_failed_and_crashed_cells_are_named_and_only_they_run_again(toy_run, tmp_path):
    run = toy_run()
    (tmp_path / "fail-3").touch()
    (tmp_path / "crash-2").touch()
    crashed, failed = compute(run)
    assert "draw(index=2)" in crashed
    assert "exit code 9" in crashed
    assert "draw(index=3) failed: ArithmeticError: told to fail" in failed
    assert toy.started(tmp_path) == [3, 2, 1, 0]  # costliest first
    assert not run.results_dir.exists()

    for name in ("fail-3", "crash-2", "diary"):
        (tmp_path / name).unlink()
    assert compute(run) == []
    assert toy.started(tmp_path) == [3, 2]
    assert (run.results_dir / "draws.csv").read_text() == toy.expected_csv()
    results = load_results(run.results_dir)
    assert results["total"]["total"].item() == pytest.approx(results["draws"]["draw"].sum())
    assert str(tmp_path) not in (run.results_dir / "manifest.json").read_text()


def test_cells_print_and_warn_on_the_console_and_their_worker_cleans_up(
    toy_run, tmp_path, capfd, monkeypatch
):
    monkeypatch.setattr(local, "_EXIT_SECONDS", 60)  # for a busy machine
    (tmp_path / "talk-1").touch()
    assert compute(toy_run()) == []
    printed = capfd.readouterr()
    if sys.platform != "win32":  # where a worker prints to standard error
        assert printed.out == "inside a quiet worker: False\ncleaned up\n"
    assert "UserWarning: told to warn" in printed.err and "Error" not in printed.err


def test_the_cache_serves_neither_damaged_cells_nor_other_settings(toy_run, tmp_path):
    run = toy_run()
    compute(run)
    cut, edited, *_ = run.cache_dir.glob("cells/toy/*.json")
    cut.write_text(cut.read_text()[:-9])
    edited.write_text(edited.read_text().replace('"index": ', '"index": 1'))
    other = dataclasses.replace(toy_run(scale=2.0), output_dir=tmp_path / "other")
    assert compute(run, other) == []
    assert len(toy.started(tmp_path)) == 4 + 2 + 4
    assert (run.results_dir / "draws.csv").read_text() == toy.expected_csv()
    assert (other.results_dir / "draws.csv").read_text() == toy.expected_csv(2.0)


def test_cells_run_side_by_side_on_one_thread_each_and_timed_cells_alone(toy_run, tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")
    run = toy_run("workers=2", n_timed=2)
    (tmp_path / "wait-3").touch()
    runner = threading.Thread(target=compute, args=(run,))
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
    assert (run.results_dir / "draws.csv").read_text() == toy.expected_csv()


def test_the_pool_waits_for_more_workers_than_windows_has_wait_handles(monkeypatch):
    count = 70  # WaitForMultipleObjects, and so multiprocessing.connection.wait, stops short of this
    all_busy = threading.Barrier(count, timeout=60)
    monkeypatch.setattr(local, "Worker", lambda **options: SimpleNamespace(submit=in_thread))
    monkeypatch.setattr(local, "compute", lambda work: (all_busy.wait(), work)[1])
    works = {name: name for name in range(count)}
    assert dict(local.LocalPool(count).map(works)) == works


def test_an_experiment_is_stored_while_later_ones_still_compute(toy_run, tmp_path):
    slow = tmp_path / "slow"
    slow.mkdir()
    (slow / "wait-3").touch()
    extra = dataclasses.replace(toy_run(), config=toy.Config(str(slow), 1.0, 0), output_dir=slow)
    paper = dataclasses.replace(toy_run(), experiment=dataclasses.replace(toy.EXPERIMENT, order=1))
    saved = []

    def note(run):
        saved.append((run, len(toy.diary(slow, "end"))))
        (slow / "wait-3").unlink(missing_ok=True)

    assert run_experiments([extra, paper], on_saved=note) == []
    assert saved == [(paper, 0), (extra, 4)]


def test_the_code_digest_follows_what_computes_and_not_what_presents(tmp_path, monkeypatch):
    package = shutil.copytree(cache.PACKAGE_DIR, tmp_path / "wdrro", ignore=shutil.ignore_patterns("__pyc*"))
    monkeypatch.setattr(cache, "PACKAGE_DIR", package)

    def changes_digest(file):
        before = cache.code_digest()
        (package / file).write_bytes((package / file).read_bytes() + b"\n")
        return cache.code_digest() != before

    computing = ["api.py", "experiments/newsvendor.py", "data/yaz_demand.csv", "tables/__init__.py"]
    assert all(map(changes_digest, computing))
    assert not any(map(changes_digest, ["plots/style.py", "report/claims.py", "cli/__init__.py"]))


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)


def test_the_cache_key_covers_every_folder_and_library_that_a_cell_can_import():
    root = cache.PACKAGE_DIR
    files = [
        path for path in root.rglob("*.py") if path.relative_to(root).parts[0] not in cache._UNUSED_BY_CELLS
    ]
    imported = [parts for path in files for parts in imports_of(path)]
    assert not {parts[1] for parts in imported if parts[0] == "wdrro" and parts[1:]} & cache._UNUSED_BY_CELLS

    # These compose settings, hand out cells, store results and show progress.
    around_cells = {"hydra", "omegaconf", "yaml", "filelock", "dask", "distributed", "dask_jobqueue", "tqdm"}
    libraries = {parts[0] for parts in imported} - {"wdrro", *sys.stdlib_module_names, *around_cells}
    packages = {"sklearn": "scikit-learn", "dateutil": "python-dateutil"}
    recorded = {name.lower() for name in cache._LIBRARIES}
    assert not {packages.get(name, name.replace("_", "-")) for name in libraries} - recorded


def test_another_version_of_a_library_gives_every_cell_another_key(toy_run, monkeypatch):
    before, version = works_of(toy_run(), cache.provenance()), cache.metadata.version
    monkeypatch.setattr(cache.metadata, "version", lambda name: "0" if name == "xlrd" else version(name))
    assert not before.keys() & works_of(toy_run(), cache.provenance()).keys()


def test_the_version_of_cvxpy_is_that_of_the_files_that_run(monkeypatch):
    monkeypatch.setattr(cache.metadata, "version", lambda name: "0")
    assert cache.versions()["cvxpy"] == pytest.importorskip("cvxpy").__version__


def test_changed_settings_cannot_overwrite_the_papers_results(toy_run, tmp_path):
    run = toy_run()
    save_results(run.results_dir, Results({}, {}, {"paper_settings": True}))
    with pytest.raises(InputError, match="paper's settings"):
        compute(run)
    assert toy.started(tmp_path) == []


def test_a_folder_in_use_refuses_other_settings_and_queues_the_same(toy_run, capsys):
    run, entered = toy_run(), threading.Event()

    def enter():
        with reserve(run):
            entered.set()

    second = threading.Thread(target=enter)
    with reserve(run):
        second.start()
        with pytest.raises(InputError, match="other settings"):
            compute(toy_run(scale=2.0))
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
