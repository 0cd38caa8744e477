"""Running one comparison, and judging it against its target."""

import importlib.util
import multiprocessing
from multiprocessing.connection import Connection
from typing import Any

import wdrro
from wdrro.experiments.benchmark.config import Config
from wdrro.experiments.benchmark.jobs import JOBS, Job
from wdrro.experiments.benchmark.measure import measure

_SMALLEST = 3  # samples
_WARM_UP_FACTOR = 0.005
# What a process may take beyond its solver's own limits, for imports and compilation.
_GRACE_SECONDS = 90.0


def compare(config: Config, name: str) -> dict[str, Any]:
    """Return the row of one job."""
    job = JOBS[name]
    sizes = _sizes(job, config.size_factor)
    row = {
        "job": name,
        "description": job.description.format(*sizes),
        "baseline": job.baseline.format(*sizes),
        "target_speedup": job.speedup,
        "target_memory_ratio": job.memory_ratio,
    }
    if job.package is not None and importlib.util.find_spec(job.package) is None:
        return row | {"verdict": "skipped", "note": f"{job.package} is not installed"}
    return row | (_run_with_hard_cap(config, name) if job.may_hang else _run(config, name))


def verdict(job: Job, speedup: float, memory_ratio: float, agree: bool, capped: bool) -> str:
    """Judge a row. Beside a capped baseline the speedup is a lower bound, which cannot show a miss."""
    if not agree:
        return "answers differ"
    if job.speedup is None:
        return "no target"
    if job.memory_ratio is not None and memory_ratio > job.memory_ratio:
        return "missed"
    if speedup < job.speedup:
        return "undecided" if capped else "missed"
    return "met" if job.memory_ratio is None or memory_ratio <= job.memory_ratio else "undecided"


def _run(config: Config, name: str) -> dict[str, Any]:
    job, limit = JOBS[name], config.baseline_time_limit
    if config.size_factor > _WARM_UP_FACTOR:  # keeps imports and compilation out of both times
        toy = job.build(_sizes(job, _WARM_UP_FACTOR), limit)
        toy.ours()
        toy.theirs()
    match = job.build(_sizes(job, config.size_factor), limit)
    ours = measure(match.ours, config.repeats, config.seconds_per_side)
    theirs = measure(match.theirs, config.repeats, config.seconds_per_side)
    wdrro.verify(match.instance.problem, match.instance.ball(), ours.outcome)
    agree = match.agree(ours.outcome, theirs.outcome)
    speedup = theirs.seconds / ours.seconds
    memory_ratio = ours.peak_bytes / max(match.reference_bytes or theirs.peak_bytes, 1)
    return {
        "seconds": ours.seconds,
        "baseline_seconds": theirs.seconds,
        "runs": ours.runs,
        "baseline_runs": theirs.runs,
        "megabytes": ours.peak_bytes / 1e6,
        "baseline_megabytes": theirs.peak_bytes / 1e6,
        "speedup": speedup,
        "memory_ratio": memory_ratio,
        "answer": ours.outcome.value,
        "baseline_answer": theirs.outcome.value,
        "capped": theirs.outcome.capped,
        "verdict": verdict(job, speedup, memory_ratio, agree, theirs.outcome.capped),
        "note": theirs.outcome.note,
    }


def _run_with_hard_cap(config: Config, name: str) -> dict[str, Any]:
    """Run both sides in a child process, which can be ended if a solver ignores its own time limit."""
    cap = 2 * (config.seconds_per_side + config.baseline_time_limit) + _GRACE_SECONDS
    context = multiprocessing.get_context("spawn")
    reader, writer = context.Pipe(duplex=False)
    child = context.Process(target=_send_row, args=(writer, config, name))
    child.start()
    writer.close()
    try:
        if not reader.poll(cap):
            return {"capped": True, "verdict": "undecided", "note": f"the row was stopped after {cap:g} s"}
        answer = reader.recv()
        child.join(_GRACE_SECONDS)  # lets it release its semaphores
    except EOFError:
        raise wdrro.NumericalError(f"the process that ran {name} died") from None
    finally:
        child.kill()
        child.join()
        reader.close()
    if isinstance(answer, Exception):
        raise answer
    return answer


def _send_row(pipe: Connection, config: Config, name: str) -> None:
    try:
        pipe.send(_run(config, name))
    except wdrro.SolverUnavailableError as error:
        pipe.send({"verdict": "skipped", "note": str(error)})
    except Exception as error:
        pipe.send(error)


def _sizes(job: Job, factor: float) -> list[int]:
    return [max(round(size * factor), _SMALLEST) for size in job.sizes]
