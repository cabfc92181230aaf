"""`closed_loop`: runs a plan in chunks, here or on a Dask cluster, and resumes after a kill."""

import contextlib
import dataclasses
import hashlib
import os
import threading
import zipfile
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxsa.advice.procedures.refits import AgeRefit, ProductionRefit
from jaxsa.engine.compile import cluster, parallel
from jaxsa.engine.compile.parallel import Report, silent
from jaxsa.errors import InputError
from jaxsa.mse import jobs, operating_model_settings, plans, tuning_to_objective
from jaxsa.mse.jobs import Job, RemoteJob, Result, Trial
from jaxsa.mse.measures import Measure
from jaxsa.mse.performance import Performance
from jaxsa.mse.plans import Plan
from jaxsa.mse.shortcut import Shortcut, perfect

# An operating model, a procedure, and whether it has perfect information.
Key = tuple[str, str, bool]
Task = tuple[Key, range]
_MAX_BYTES = 4e9


def closed_loop(
    sources: Any = None,
    plan: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    *,
    replicates: int | None = None,
    seed: int | None = None,
    chunk: int | None = None,
    checkpoints: str | os.PathLike[str] | None = None,
    scheduler: str | None = None,
    device: str | None = None,
    framework: str | None = None,
    progress: Report = silent,
) -> Performance:
    """Test management procedures against operating models. docs/closed-loop.md describes a plan.

    Args:
        sources: A fit, a posterior, estimates or `reference_points`; or several, for an ensemble.
        plan: A TOML file, or its settings. Without it, a few standard procedures are compared.
        chunk: How many replicates are saved, or sent to a worker, at once. It changes no result.
        checkpoints: A folder for finished chunks, from which the same call resumes.
        scheduler: The address of a Dask scheduler, to run the chunks on its workers.
        device: "cpu", "gpu" or "tpu". Replicates are sharded over all devices of the kind. With a
            scheduler, it is the kind that the workers use.
        framework: It sets the reference points, and the rule among the standard procedures.
    """
    devices = jobs.devices_of(device, scheduler)
    progress("Operating models", 0, 1)
    points = framework and {"framework": framework}
    complete_plan = plans.read(
        sources, plans.described(plan, replicates=replicates, seed=seed, reference_points=points)
    )
    folder = None if checkpoints is None else Path(checkpoints)
    performance, forget = run(complete_plan, devices, chunk, folder, scheduler, progress)
    forget()
    return performance


def standard_loop(points: Any, progress: Report) -> Performance:
    """The default plan. It is so short that optimised code would not repay its compiling."""
    progress("Operating models", 0, 1)
    plan = plans.read(points, plans.described(None))
    return run(plan, jax.devices(), None, None, None, progress, quick=True)[0]


def trials_of(plan: Plan) -> dict[Key, Trial]:
    trials = {}
    paths = plan.paths if plan.keep else ()
    for model, operating_model in plan.operating_models.items():
        for name, procedure in plan.procedures.items():
            trial = trials[model, name, False] = Trial(
                operating_model, procedure, plan.measures, np.int64(plan.seed), paths
            )
            if not plan.yield_loss:
                continue
            if not isinstance(procedure.estimators[0], Shortcut | ProductionRefit | AgeRefit):
                trials[model, name, True] = dataclasses.replace(
                    trial,
                    operating_model=operating_model_settings.exactly_observed(operating_model),
                )
                continue
            # An error of zero keeps the compiled code of a shortcut.
            exact = tuple(
                jax.tree.map(np.zeros_like, estimator)
                if isinstance(estimator, Shortcut)
                else perfect()
                for estimator in procedure.estimators
            )
            trials[model, name, True] = dataclasses.replace(
                trial, procedure=dataclasses.replace(procedure, estimators=exact)
            )
    return trials


class _Store:
    """Finished chunks, each in a file named by all that it depends on."""

    def __init__(self, folder: Path | None, work: Mapping[Key, Job], keep: int) -> None:
        self.folder, self.keep = folder and folder / ".chunks", keep
        self.names = {key: job.fingerprint for key, job in work.items()} if folder else {}

    def _path(self, task: Task) -> Path:
        assert self.folder
        name = hashlib.sha256(f"{self.names[task[0]]} {task[1]} {self.keep}".encode()).hexdigest()
        return self.folder / f"{name[:32]}.npz"

    def read(self, task: Task) -> Result | None:
        if not self.folder or not self._path(task).is_file():
            return None
        try:
            with self._path(task).open("rb") as file, np.load(file) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def write(self, task: Task, result: Result) -> None:
        if not self.folder:
            return
        draft = self._path(task).with_suffix(f".{os.getpid()}-{id(result)}.part")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            with draft.open("wb") as file:
                np.savez(file, **result)  # pyright: ignore[reportArgumentType]
            draft.replace(self._path(task))
        except OSError as error:
            raise InputError(
                f"A chunk cannot be saved in {self.folder}: {error.strerror}."
            ) from error

    def forget(self, tasks: list[Task]) -> None:
        """The chunks of any other run stay, so that it can still resume."""
        if not self.folder:
            return
        with contextlib.suppress(OSError):
            for path in map(self._path, tasks):
                for file in [path, *self.folder.glob(f"{path.stem}.*.part")]:
                    file.unlink(missing_ok=True)
            self.folder.rmdir()


def _on_cluster(
    address: str, work: Mapping[Key, Job], tasks: list[Task], keep: int
) -> Iterator[tuple[Task, Result]]:
    with cluster.client_of(address) as client:
        from distributed import as_completed

        # As tasks, and not scattered, the parcels can be made again when a worker dies.
        parcels = {key: client.submit(_same, work[key].parcel(), pure=False) for key in dict(tasks)}
        futures = {
            client.submit(RemoteJob.run, parcels[key], rows, keep, pure=False): (key, rows)
            for key, rows in tasks
        }
        for future in as_completed(list(futures), loop=client.loop):
            yield futures.pop(future), future.result()
            future.release()


def _same(parcel: RemoteJob) -> RemoteJob:
    return parcel


def run(
    plan: Plan,
    devices: list[Any],
    chunk: int | None,
    folder: Path | None,
    scheduler: str | None,
    progress: Report,
    quick: bool = False,
) -> tuple[Performance, Callable[[], None]]:
    """The performance, and a function that removes the chunks once it has been stored."""
    if chunk is not None and chunk < 1:
        raise InputError("A chunk must have one replicate or more.")
    if plan.tunings:
        plan = tuning_to_objective.tuned(
            plan, lambda trial: run(trial, devices, chunk, None, scheduler, silent)[0], progress
        )
    trials = trials_of(plan)
    by_year = sum(isinstance(x, Measure) and not x.over_years for x in plan.measures.values())
    numbers = plan.replicates * (len(plan.measures) + 2 + by_year * len(plan.years))
    numbers += plan.keep * len(plan.years) * len(plan.stocks) * len(plan.paths)
    if 8 * numbers * len(trials) > _MAX_BYTES:
        raise InputError(
            "The results would take over 4 GB. Ask for fewer replicates, measures or paths."
        )
    progress("Compiling", 0, 1)
    placed = {}
    work = {
        key: Job(trial, devices, placed, plan.replicates, quick) for key, trial in trials.items()
    }
    store = _Store(folder, work, plan.keep)
    tasks = []
    for key, job in work.items():
        # Enough chunks to keep all cores busy to the end, and few enough to save cheaply.
        blocks = plan.replicates * len(work) // (8 * parallel.cores() * job.width)
        size = chunk or job.width * int(np.clip(blocks, 1, 40))
        tasks += [
            (key, range(first, min(first + size, plan.replicates)))
            for first in range(0, plan.replicates, size)
        ]
    results: dict[Key, Result] = {key: {} for key in work}
    done = []
    total = plan.replicates * len(work)
    counting = threading.Lock()

    def take(task: Task, result: Result) -> None:
        key, rows = task
        for name, values in result.items():
            if name.startswith("count "):
                with counting:
                    results[key][name] = results[key].get(name, 0) + values.sum(axis=0)
                continue
            count = plan.keep if name.startswith("path ") else plan.replicates
            gathered = results[key].setdefault(
                name, np.empty((count, *values.shape[1:]), values.dtype)
            )
            gathered[rows.start : rows.start + len(values)] = values
        done.append(len(rows))
        progress("Replicates", sum(done), total)

    def finish(task: Task, result: Result) -> None:
        store.write(task, result)
        take(task, result)

    left = []
    for task in tasks:
        saved = store.read(task)
        left.append(task) if saved is None else take(task, saved)
    resumed = sum(done)
    if scheduler is not None:
        for task, result in _on_cluster(scheduler, work, left, plan.keep):
            finish(task, result)
    else:
        for key in dict(left):
            work[key].start_compiling()
        # A block fills an accelerator, so more threads would only hold more of its memory.
        has_threads = len(devices) == 1 and devices[0].platform == "cpu"
        jobs_at_once = (
            parallel.map_in_threads if has_threads else lambda job, items: list(map(job, items))
        )
        jobs_at_once(lambda task: finish(task, work[task[0]](task[1], plan.keep)), left)
    return Performance(plan, results, resumed), lambda: store.forget(tasks)
