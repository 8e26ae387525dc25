"""The runs that an output holds: their order by id, which of them stay, and the newest."""

import json
import re
from typing import Any

from spark_ppr.errors import InputError, RunError, log, note
from spark_ppr.pipeline import manifest
from spark_ppr.pipeline.manifest import Manifest
from spark_ppr.pipeline.publishing import Output
from spark_ppr.pipeline.workspace import Workspace

LATEST = "_latest.json"
_FORMAT, _VERSION = "spark-ppr latest run", 1
_MOST_TRIES = 10


def id_order(run_id: str) -> tuple[list[Any], str]:
    """As text, but digits count as numbers: run 10 follows run 9."""
    parts = re.split(r"([0-9]+)", run_id)
    return [int(part) if place % 2 else part for place, part in enumerate(parts)], run_id


def runs_in(output: Output, job: str | None = None) -> list[Manifest]:
    """The published runs, of `job` or of all, by rising id. A renamed copy is not one of them."""
    runs = []
    for child in output.store.children(output.path):
        try:
            found = manifest.read(output.store, child.path) if child.is_folder else None
        except InputError:
            continue
        if found and job in (None, found["job"]) and child.path == output.folder(found["run_id"]):
            runs.append(found)
    return sorted(runs, key=lambda run: id_order(run["run_id"]))


def by_time(runs: list[Manifest]) -> list[Manifest]:
    return sorted(runs, key=lambda run: str(run["published_at"]))


def run_before(run_id: str, runs: list[Manifest]) -> Manifest | None:
    return next((x for x in reversed(runs) if id_order(x["run_id"]) < id_order(run_id)), None)


def retain(output: Output, job: str, keep: int, current: str, workspace: Workspace) -> None:
    """Keeps the runs published last, and the highest ids, which a backfill would push out."""
    runs = runs_in(output, job)
    kept = {current, *(run["run_id"] for run in (*runs[-keep:], *by_time(runs)[-keep:]))}
    for run_id in (run["run_id"] for run in runs if run["run_id"] not in kept):
        output.withdraw(run_id, workspace)
        log.info("Removed the old run %s.", run_id)


def name_the_latest(output: Output) -> None:
    """Until the file agrees with the folders: another run may write an older view meanwhile."""
    path = f"{output.path}/{LATEST}"
    for _ in range(_MOST_TRIES):
        if not (runs := runs_in(output)):
            return
        content = {
            "format": _FORMAT,
            "format_version": _VERSION,
            "run_id": runs[-1]["run_id"],
            "by_job": {run["job"]: run["run_id"] for run in runs},
        }
        wanted = json.dumps(content).encode() + b"\n"
        try:
            stored = output.store.read(path)
        except FileNotFoundError:
            stored = b""
        if stored == wanted:
            return
        if stored and _FORMAT.encode() not in stored:
            note(f"{path} was not written by spark-ppr, and stays. Move it, to get the newest id.")
            return
        output.store.replace(path, wanted)
    raise RunError(f"{path} does not read back as it was written. Run again.")
