"""``wdrro run`` and ``scripts/run.py``. The imports wait, so that ``--help`` answers at once."""

import argparse
import sys
from collections.abc import Sequence

from wdrro.cli.exits import exit_code
from wdrro.experiments.runner.catalog import config_options

_EXAMPLES = """\
keys:
  experiment=NAME       all, or one of: {experiments}
  experiment.KEY=VALUE  change a setting; --cfg job shows them
  profile=smoke         toy size
  output_dir=DIR        receives results/ and figures/ (default: here at the
                        paper's settings, otherwise a folder under outputs/)
  cache_dir=DIR         finished cells (default: .wdrro-cache in output_dir)
  workers=N             default: one per core
  executor=NAME         local, dask or slurm

examples:
  wdrro run experiment=newsvendor
  wdrro run --multirun experiment=newsvendor experiment.p=1,2
"""


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="wdrro run",
        description="Compute experiments and draw their figures. A stopped run resumes where it was.",
        epilog=_EXAMPLES.format(experiments=", ".join(config_options("experiment"))),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE", help="Hydra overrides")
    parser.add_argument("-m", "--multirun", action="store_true", help="run every combination of KEY=A,B")
    parser.add_argument("-c", "--cfg", choices=["job"], help="print the settings and stop")
    arguments = parser.parse_intermixed_args(argv)
    return exit_code(lambda: _run(arguments))


def _run(arguments: argparse.Namespace) -> int:
    import yaml

    from wdrro.experiments.runner.run import run_jobs
    from wdrro.experiments.runner.settings import Job, plan
    from wdrro.plots.output import draw_experiment

    jobs = plan(arguments.overrides, multirun=arguments.multirun)
    if arguments.cfg:
        configs = [
            {"experiment": job.settings, "executor": vars(job.executor), **vars(job.run)} for job in jobs
        ]
        print(yaml.safe_dump_all(configs, sort_keys=False, default_flow_style=None), end="")
        return 0

    def draw(job: Job) -> None:
        draw_experiment(job.name, job.output_dir)
        print(f"{job.name}: wrote {job.results_dir} and {job.output_dir / 'figures'}")

    failures = run_jobs(jobs, on_saved=draw)
    for line in failures:
        print(f"error: {line}", file=sys.stderr)
    if failures:
        print("The finished cells are kept; run the same command to retry the rest.", file=sys.stderr)
    return 1 if failures else 0
