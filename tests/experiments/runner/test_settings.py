from pathlib import Path

import pytest
import yaml

from wdrro.cli.run import main
from wdrro.experiments.runner.settings import plan

NEWSVENDOR = "experiment=newsvendor"


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ([], "experiment=NAME"),
        (["newsvendor"], "KEY=VALUE"),
        (["experimnt=newsvendor"], "experimnt; did you mean experiment?"),
        (["experiment=newsvender"], "'newsvender'; choose from"),
        ([NEWSVENDOR, "experiment.radus=3"], "experiment.radus; did you mean experiment.radius?"),
        ([NEWSVENDOR, "radius=3"], "did you mean experiment.radius?"),
        ([NEWSVENDOR, "+experiment.colour=red"], "experiment.colour"),
        ([NEWSVENDOR, "~experiment.radius"], "experiment.radius without a value"),
        ([NEWSVENDOR, "experiment.radius=wide"], "experiment.radius must be a number"),
        ([NEWSVENDOR, "experiment.radius=nan"], "experiment.radius must be a finite"),
        ([NEWSVENDOR, "experiment.radius=${nothing}"], "experiment.radius"),
        ([NEWSVENDOR, "experiment.n_samples=2.5"], "experiment.n_samples must be a whole number"),
        ([NEWSVENDOR, "experiment.p=0.5"], "experiment.p must be at least 1"),
        ([NEWSVENDOR, "experiment.radii=[1,-2]"], "experiment.radii[1] must be at least 0"),
        ([NEWSVENDOR, "experiment.radii=[]"], "experiment.radii must not be empty"),
        ([NEWSVENDOR, "experiment.radii=[1,2"], "experiment.radii=[1,2"),
        ([NEWSVENDOR, "experiment.cost=3"], "experiment.cost must be below experiment.price"),
        ([NEWSVENDOR, "experiment.p=1,2"], "--multirun"),
        ([NEWSVENDOR, "profile=tiny"], "profile must be one of paper, smoke"),
        ([NEWSVENDOR, "workers=0"], "workers must be at least 1"),
        ([NEWSVENDOR, "executor=ray"], "unknown executor 'ray'"),
        ([NEWSVENDOR, "-m", "workers=1,2"], "single value"),
    ],
)
def test_a_bad_setting_stops_with_one_line_before_any_work(arguments, named, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
    assert not list(tmp_path.iterdir())


def test_the_command_line_wins_over_the_smoke_profile(capsys):
    assert main([NEWSVENDOR, "experiment.n_samples=7", "profile=smoke", "--cfg", "job"]) == 0
    settings = yaml.safe_load(capsys.readouterr().out)["experiment"]
    assert (settings["n_samples"], settings["n_seeds"], settings["price"]) == (7, 2, 2.0)


def test_only_the_papers_settings_write_into_the_current_folder():
    (paper,) = plan([NEWSVENDOR, "experiment.p=2", "workers=1"])
    assert paper.is_paper
    assert paper.results_dir == Path("results/newsvendor")
    for change in ("experiment.p=1", "profile=smoke"):
        (changed,) = plan([NEWSVENDOR, change])
        assert not changed.is_paper
        assert changed.output_dir.parent == Path("outputs")


def test_a_sweep_into_one_folder_gives_each_job_its_own():
    folder = "my runs (été), 2"
    jobs = plan(
        [NEWSVENDOR, "experiment.seed=range(3)", "experiment.p=1,1.0", f"output_dir={folder}"], multirun=True
    )
    assert [job.config.seed for job in jobs] == [0, 1, 2]
    assert len({job.output_dir for job in jobs}) == 3
    assert {job.output_dir.parent for job in jobs} == {Path(folder)}
