"""``wdrro run`` up to the point where it would compute. tests/experiments/runner goes on from there."""

import argparse
import copy
import os
import shutil
import sys
from pathlib import Path

import pytest
import yaml
from hydra.types import RunMode
from omegaconf import OmegaConf

from wdrro import cli
from wdrro.cli import run as command
from wdrro.cli.quoting import quoted
from wdrro.cli.run import main
from wdrro.experiments.runner.catalog import config_options, experiments_in_all, load_experiment
from wdrro.experiments.runner.settings import crowded_experiments

NEWSVENDOR = "experiment=newsvendor"
SMOKE = load_experiment("newsvendor").smoke
VERSION_1 = Path(__file__).parents[1] / "fixtures" / "version_1" / "results" / "newsvendor"


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    """Return a function that gives the runs of a command line, which must share one queue."""
    queues = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "_compute", queues.append)

    def asked(*arguments):
        assert main(arguments) == 0
        (queue,) = queues
        queues.clear()
        return queue

    return asked


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text, encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ([], "experiment=NAME"),
        (["newsvendor"], "KEY=VALUE"),
        (["experimnt=newsvendor"], "experimnt; did you mean experiment?"),
        (["experiment=newsvender"], "'newsvender'; choose from"),
        ([NEWSVENDOR, "experiment.radus=3"], "experiment.radus; did you mean experiment.radius?"),
        ([NEWSVENDOR, "radius=3"], "did you mean experiment.radius?"),
        ([NEWSVENDOR, "~experiment.radius"], "experiment.radius has no value"),
        ([NEWSVENDOR, "experiment.radius=${nothing}"], "experiment.radius"),
        ([NEWSVENDOR, "experiment.radii=[1,2"], "experiment.radii=[1,2"),
        ([NEWSVENDOR, "experiment.p=1,2"], "--multirun"),
        ([NEWSVENDOR, "-m", "experiment.p=1,0.5"], "experiment.p must be at least 1"),
        (["-m", "experiment=glob(none*)"], "no values"),
        (["experiment=all", "experiment.p=1"], "needs experiment=NAME"),
        ([NEWSVENDOR, "+radius=3"], "unknown key radius"),
        ([NEWSVENDOR, "--config-dir", "absent"], "absent is not a folder"),
        (["--config-name", "absent"], "absent"),
        ([NEWSVENDOR, "profile=tiny"], "profile must be one of paper, smoke"),
        ([NEWSVENDOR, "executor=ray"], "unknown executor 'ray'"),
        ([NEWSVENDOR, "-m", "workers=1,2"], "single value"),
    ],
)
def test_a_bad_setting_stops_with_one_line_before_any_work(arguments, named, tmp_path, capsys):
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
    assert not list(tmp_path.iterdir())


def test_cfg_shows_each_job_with_the_command_line_over_the_smoke_profile(tmp_path, capsys):
    arguments = ["experiment.n_samples=7", "-m", "experiment.cost=${experiment.high_cost},0.2", NEWSVENDOR]
    assert main([*arguments, "++profile=smoke", "--cfg", "job", "--resolve", "-p", "experiment"]) == 0
    shown = [
        (job["n_samples"], job["n_seeds"], job["cost"]) for job in yaml.safe_load_all(capsys.readouterr().out)
    ]
    assert shown == [(7, SMOKE["n_seeds"], 1.5), (7, SMOKE["n_seeds"], 0.2)]
    assert not list(tmp_path.iterdir())


def test_only_the_papers_settings_write_into_the_current_folder(runs, tmp_path):
    paper, changed = runs(NEWSVENDOR, "experiment.p=2", "profile=paper,smoke", "-m")
    assert (paper.is_paper, paper.results_dir) == (True, Path("results/newsvendor"))
    assert (changed.is_paper, changed.output_dir) == (False, Path("outputs", changed.label))
    assert [path.name for path in tmp_path.iterdir()] == [".wdrro-cache"]  # with Hydra's records


def test_a_sweep_into_one_folder_gives_each_job_its_own(runs):
    folder = "my runs (été), 2"
    swept = runs(NEWSVENDOR, "experiment.seed=range(2)", f"output_dir={folder}", "--multirun")
    assert [run.config.seed for run in swept] == [0, 1]
    assert [run.output_dir for run in swept] == [Path(folder, run.label) for run in swept]


@pytest.mark.parametrize(
    ("flags", "folders"),
    [(["-m"], ["été", "2024"]), (["hydra.mode=MULTIRUN"], ["été", "2024"]), ([], ["été,2024"])],
)
def test_a_comma_separates_folders_in_a_sweep_only(flags, folders, runs, tmp_path):
    assert [str(run.output_dir) for run in runs(NEWSVENDOR, "output_dir=été,2024", *flags)] == folders
    assert {path.name for path in tmp_path.iterdir()} == set(folders)


@pytest.mark.parametrize(
    ("given", "read"),
    [
        ("++cache_dir=a (1),'b,c',null", "++cache_dir='a (1)','b,c',null"),
        ("output_dir=${oc.env:A,b}/é,c", "output_dir='${oc.env:A,b}/é','c'"),
        (r"output_dir=\\server\share", r"output_dir='\\server\share'"),
        ("+executor.cluster.log_directory=logs (2)", "+executor.cluster.log_directory='logs (2)'"),
        ("hydra.searchpath=[file://é, pkg://a]", "hydra.searchpath=['file://é','pkg://a']"),
        ("hydra.sweep.dir=~", f"hydra.sweep.dir='{Path.home()}'"),
        ("experiment=été,b", "experiment='été','b'"),
        ("output_dir=choice(a,b)", None),
        (r"hydra.run.dir=a\=b", None),
        ("+tags=['é',b]", None),
        ("experiment.p=1,2", None),
    ],
)
def test_paths_and_accents_get_quotes_and_hydras_grammar_stays(given, read):
    assert quoted(given, sweep=True) == (read or given)


def test_hydras_folders_may_have_accents_and_spaces(runs, tmp_path):
    (run,) = runs(NEWSVENDOR, "hydra.run.dir=l'été (1)")
    assert run.output_dir == tmp_path / "l'été (1)"
    (run,) = runs(NEWSVENDOR, "-m", "hydra.sweep.dir=mes données", "hydra.sweep.subdir=n° ${hydra.job.num}")
    assert run.output_dir == tmp_path / "mes données" / "n° 0"


def write_swept_files(*, defaults="", hydra="{}"):
    """Write the experiments ``odd``, with seed 1 and these Hydra settings, and ``plain``, with seed 2."""
    odd = f"defaults: [/experiment/newsvendor@experiment, _self_, {defaults}]\nexperiment: {{seed: 1}}"
    write("my/experiment/odd.yaml", f"# @package _global_\n{odd}\nhydra: {hydra}\n")
    write("my/experiment/plain.yaml", "defaults: [newsvendor, _self_]\nseed: 2\n")


@pytest.mark.parametrize("flags", [["-m"], []])
def test_every_job_runs_when_one_swept_file_picks_a_launcher(flags, monkeypatch):
    computed, call = [], command.JobFunction.__call__
    monkeypatch.setattr(command, "_compute", computed.extend)
    # Each job gets a copy of the function, as it would if Joblib had more than one process.
    monkeypatch.setattr(command.JobFunction, "__call__", lambda it, config: call(copy.deepcopy(it), config))
    write_swept_files(
        defaults="override /hydra/launcher: joblib", hydra="{mode: MULTIRUN, launcher: {n_jobs: 1}}"
    )
    assert main([*flags, "experiment=odd,plain", "--config-dir", "my"]) == 0
    assert sorted(run.config.seed for run in computed) == [1, 2]


@pytest.mark.parametrize("order", ["odd,plain", "plain,odd"])
def test_a_swept_file_with_a_sweep_of_its_own_is_refused(order, capsys):
    write_swept_files(hydra="{sweeper: {params: {experiment.p: '1,2'}}}")
    assert main(["-m", f"experiment={order}", "--config-dir", "my"]) == 2
    assert "another hydra.sweeper" in capsys.readouterr().err


def test_a_last_job_that_changes_folder_does_not_move_the_others_results(monkeypatch, tmp_path):
    folders = []
    monkeypatch.setattr(
        command, "_compute", lambda runs: folders.extend(r.output_dir.resolve() for r in runs)
    )
    write_swept_files(hydra="{job: {chdir: true}}")
    assert main(["-m", "experiment=plain,odd", "output_dir=out", "--config-dir", "my"]) == 0
    assert [folder.parent for folder in folders] == 2 * [tmp_path / "out"]


def test_jobs_that_the_smoke_profile_makes_equal_are_counted(runs, capsys):
    for size in (100, 200):
        write(f"my/experiment/n{size}.yaml", f"defaults: [newsvendor, _self_]\nn_samples: {size}\n")
    runs("-m", "experiment=n100,n200", "profile=smoke", "--config-dir", "my")
    assert "1 of 2 runs repeat" in capsys.readouterr().err


def test_under_a_plug_in_sweeper_every_job_gets_its_own_folder():
    hydra = OmegaConf.create({"mode": RunMode.MULTIRUN, "sweeper": {"_target_": "hydra_plugins.a.Sweeper"}})
    assert "newsvendor" in crowded_experiments([], hydra)


def test_all_and_glob_name_experiments(runs):
    everything = runs("experiment=all", "profile=smoke", "output_dir=here")
    assert [run.name for run in everything] == experiments_in_all()
    assert {(run.is_paper, run.output_dir) for run in everything} == {(False, Path("here"))}
    others = ",".join(set(config_options("experiment")) - {"newsvendor", "two_item"})
    swept = runs("-m", f"experiment=glob(*,exclude=[{others}])", "experiment.p=1")
    assert [(run.name, run.config.p) for run in swept] == [("newsvendor", 1), ("two_item", 1)]


def test_a_folder_given_to_hydra_takes_the_results_and_its_record_runs_again(runs, tmp_path):
    (first,) = runs(
        NEWSVENDOR, "profile=smoke", "experiment.n_samples=1000", "+tag=a", "hydra.run.dir=my/${tag}"
    )
    assert first.output_dir == tmp_path / "my" / "a"
    (again,) = runs("--config-path", str(tmp_path / "my/a/.hydra"), "--config-name", "config")
    assert again.config == first.config


def test_a_stored_config_of_the_first_release_runs_again(runs):
    stored = yaml.safe_load((VERSION_1 / "config.yaml").read_text())
    shutil.copy(VERSION_1 / "config.yaml", "alone.yaml")
    for flags in (["--config-dir", str(VERSION_1), "--config-name", "config"], ["-cn", "alone.yaml"]):
        (run,) = runs(*flags, "experiment.seed=5", "executor=dask")
        assert run.settings.items() >= (stored | {"seed": 5}).items()
        assert (run.name, run.executor.kind) == ("newsvendor", "dask")


def test_files_of_ones_own_add_an_option_or_a_whole_sweep(runs, tmp_path):
    write("my/experiment/dear.yaml", "defaults: [newsvendor]\ncost: 0.3\n")
    study = {
        "defaults": ["config", "_self_", {"override experiment": "dear"}],
        "profile": "smoke",
        "hydra": {
            "mode": "MULTIRUN",
            "sweep": {"dir": "swept"},
            "sweeper": {"params": {"experiment.p": "1,2"}},
        },
    }
    write("my/study.yaml", yaml.safe_dump(study))
    found = [
        (run.name, run.config.cost, run.config.n_samples, run.config.p, run.output_dir)
        for run in runs("--config-dir", "my", "--config-name", "study")
    ]
    assert found == [
        ("newsvendor", 0.3, SMOKE["n_samples"], p, tmp_path / "swept" / str(p - 1)) for p in (1, 2)
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins for Slurm are shell scripts")
def test_a_refused_sbatch_ends_a_submitit_sweep_with_its_message(tmp_path, monkeypatch, capsys):
    for name in ("sbatch", "srun"):
        write(name, "#!/bin/sh\necho 'invalid partition' >&2; exit 1\n")
        Path(name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert main([NEWSVENDOR, "-m", "hydra/launcher=submitit_slurm"]) == 2
    assert "error: invalid partition" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("wdrro run experiment=a", "experiment=all"),
        ("wdrro run experiment=newsvendor experiment.high_c", "experiment.high_cost="),
        ("wdrro newsvendor exp", ""),
    ],
)
def test_tab_completion(line, offered, monkeypatch, capsys):
    monkeypatch.setenv("COMP_LINE", line)
    assert cli.main(["-sc", "query=bash"]) == 0
    assert capsys.readouterr().out.strip() == offered


@pytest.mark.parametrize(
    ("flags", "shown"),
    [(["--help"], "two_item"), (["--info", "defaults"], "executor/local"), (["--cfg", "hydra"], "launcher:")],
)
def test_hydra_answers_without_an_experiment_and_under_python_3_14s_argparse(
    flags, shown, monkeypatch, capsys
):
    add_argument = argparse.ArgumentParser.add_argument

    def add_and_check(parser, *names, **options):
        parser._check_help(action := add_argument(parser, *names, **options))
        return action

    def check_help(parser, action):
        return action.help and "%" in action.help  # fails on a help that is not text

    monkeypatch.setattr(argparse.ArgumentParser, "_check_help", check_help, raising=False)
    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_and_check)
    assert main(flags) == 0
    assert shown in capsys.readouterr().out
