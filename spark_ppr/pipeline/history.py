"""The runs that an output holds: their order, which of them stay, and the latest."""

import json
import re
from collections import defaultdict
from typing import Any, NamedTuple

from spark_ppr.base.errors import InputError, RunError, log
from spark_ppr.pipeline import manifest
from spark_ppr.pipeline.manifest import Manifest
from spark_ppr.pipeline.publishing import Output
from spark_ppr.pipeline.settings import QUESTION_KEYS
from spark_ppr.pipeline.workspace import Workspace

LATEST = "_latest.json"
_FORMAT, _VERSION = "spark-ppr latest run", 1
_MOST_TRIES = 10


class Series(NamedTuple):
    """Runs are compared and removed only within one series."""

    job: str
    result: str  # Jobs that share an output often share the default name too.

    @staticmethod
    def of(job: str, options: Any) -> "Series":
        result = next(
            (key.removesuffix("_file") for key in QUESTION_KEYS if options.get(key)), "scores"
        )
        return Series(job, result)


def series_of(run: Manifest) -> Series:
    return Series.of(run["job"], run["options"])


def _form_of(run_id: str) -> str:
    return re.sub("[0-9]+", "0", run_id)


def _id_order(run_id: str) -> tuple[list[int], str]:
    """Among ids of one form, run 10 follows run 9."""
    return list(map(int, re.findall("[0-9]+", run_id))), run_id


def _precedes(one: str, other: str) -> bool:
    return _form_of(one) == _form_of(other) and _id_order(one) < _id_order(other)


def runs_in(output: Output, series: Series | None = None) -> list[Manifest]:
    """The published runs, of `series` or of all, with the latest last."""
    runs = []
    for child in output.store.children(output.path):
        try:
            found = manifest.read(output.store, child.path) if child.is_folder else None
        except InputError:
            continue
        is_a_run = found and child.path == output.folder(found["run_id"])  # A renamed copy is none.
        if found and is_a_run and series in (None, series_of(found)):
            runs.append(found)
    return in_order(runs)


def in_order(runs: list[Manifest]) -> list[Manifest]:
    """Ids of one form go by their numbers, and forms by when their highest id was published."""
    forms = defaultdict(list)
    for run in sorted(runs, key=lambda run: _id_order(run["run_id"])):
        forms[_form_of(run["run_id"])].append(run)
    return [run for form in sorted(forms.values(), key=lambda x: _time_of(x[-1])) for run in form]


def _time_of(run: Manifest) -> str:
    return str(run["published_at"])


def by_time(runs: list[Manifest]) -> list[Manifest]:
    return sorted(runs, key=_time_of)


def run_before(run_id: str, runs: list[Manifest]) -> Manifest | None:
    """The next lower id of the same form. For the first id of its form, the latest other run."""
    others = [run for run in runs if run["run_id"] != run_id]
    if not any(_form_of(run["run_id"]) == _form_of(run_id) for run in others):
        return others[-1] if others else None
    return next((run for run in reversed(others) if _precedes(run["run_id"], run_id)), None)


def retain(output: Output, series: Series, keep: int, current: str, workspace: Workspace) -> None:
    """Keeps the runs published last, and the latest ones, which a backfill would push out."""
    runs = runs_in(output, series)
    kept = {current, *(run["run_id"] for run in (*runs[-keep:], *by_time(runs)[-keep:]))}
    for run_id in (run["run_id"] for run in runs if run["run_id"] not in kept):
        output.withdraw(run_id, workspace)
        log.info("Removed the old run %s.", run_id)
    for attempt in workspace.store.children(workspace.root):
        if all(_precedes(attempt.name, run_id) for run_id in kept):
            output.withdraw_unpublished(attempt.name)


def stored_latest(output: Output) -> bytes:
    """The content of the file, if there is one. Raises if it is somebody else's."""
    try:
        stored = output.store.read(path := f"{output.path}/{LATEST}")
    except FileNotFoundError:
        return b""
    if stored and _FORMAT.encode() not in stored:
        raise InputError(
            f"{path} was not written by spark-ppr, which names the latest run there. Move it "
            "away, or choose another output."
        )
    return stored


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
            "by_job": _latest_by_job(runs),
        }
        wanted = json.dumps(content).encode() + b"\n"
        if stored_latest(output) == wanted:
            return
        output.store.replace(path, wanted)
    raise RunError(f"{path} does not read back as it was written. Run again.")


def _latest_by_job(runs: list[Manifest]) -> dict[str, str]:
    """A name that has several kinds of result also gets an entry NAME/KIND for each."""
    every = sorted(set(map(series_of, runs)))
    groups = {x.job: [run for run in runs if run["job"] == x.job] for x in every}
    for series in every:
        if len(own := [run for run in runs if series_of(run) == series]) < len(groups[series.job]):
            groups["/".join(series)] = own
    return {name: in_order(group)[-1]["run_id"] for name, group in groups.items()}
