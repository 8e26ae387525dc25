"""`_manifest.json`: what a published run is, and how it came about."""

import json
import platform
from collections.abc import Callable, Iterator
from dataclasses import asdict
from datetime import datetime, timezone
from typing import Any

import numba
import numpy as np
import pyarrow as pa
from pyspark.sql import SparkSession

import spark_ppr
from spark_ppr.dataflow.threads import Threads
from spark_ppr.errors import InputError
from spark_ppr.graph.fingerprint import fingerprint, sha256
from spark_ppr.graph.ids import id_bytes, plain
from spark_ppr.io.files.inputs import TABLE_PREFIX
from spark_ppr.io.files.stores import Store
from spark_ppr.query.job import Job
from spark_ppr.query.query import Kind
from spark_ppr.request.model import Request
from spark_ppr.request.values import Propagating
from spark_ppr.settings import INPUT_KEYS, Settings, SourceSettings
from spark_ppr.spark.files import file_systems_of

NAME = "_manifest.json"
VERSION = 2  # Version 1 differs only in how the graph's fingerprint is hashed.
_FORMAT = "spark-ppr run"
_KEYS = {"job", "run_id", "published_at", "storage", "identity", "options", "counts", "checksum"}
Manifest = dict[str, Any]
Identity = Callable[[int], Manifest]  # `identity` of one request, by the version of the format.


def identity(request: Request, version: int) -> Manifest:
    """All that decides a run's rows. Defaults are left out, so new options change no old run."""
    targets, pairs = request.filter.targets, request.filter.pairs
    excluded = request.filter.excluded_pairs
    options = request.solver.changed() | request.scores.changed()
    options.pop("force", None)
    return {
        "graph": fingerprint(request.graph, version),
        "sources": digest(*id_bytes(plain(request.sources.names)), *request.sources.all_seeds()),
        "targets": None if targets is None else digest(np.packbits(targets)),
        **(_values_of(request) if isinstance(request, Propagating) else {}),
        **({"pairs": digest(*pairs)} if pairs else {}),
        **({"exclude_pairs": digest(*excluded)} if excluded else {}),
        **options,
    }


def _values_of(request: Propagating) -> Manifest:
    form = f"{request.form} {request.is_symmetric}".encode()
    return {"values": digest(form, *id_bytes(plain(request.names)), request.facts.hashes)}


def has_lists(manifest: Manifest) -> bool:
    """Whether a run's rows are scores by source, and not propagated values."""
    return "values" not in manifest["identity"]


def digest(*parts: Any) -> str:
    """Each part is a buffer, or a stream of them."""
    streams = [part if isinstance(part, list | Iterator) else [part] for part in parts]
    return sha256(Threads().map(sha256, streams)).hex()


def differences(published: Manifest, identity_of: Identity) -> list[str]:
    """In what a request is not the published run."""
    theirs, ours = published["identity"], identity_of(published["format_version"])
    return sorted(key for key in theirs | ours if theirs.get(key) != ours.get(key))


def describe(job: Job, kind: Kind, settings: Settings, session: SparkSession) -> Manifest:
    """The part of a manifest that is known before the work is done."""
    request = job.request
    options = SourceSettings.among(settings.values).changed()
    for group in kind.groups:
        options |= asdict(group.among(settings.values))
    options |= job.answer.derived_options()
    for key in INPUT_KEYS:
        if path := settings.values.get(key):
            options[key] = (
                path if path.startswith(TABLE_PREFIX) else file_systems_of(session).locate(path)[1]
            )
    return {
        "format": _FORMAT,
        "format_version": VERSION,
        "options": options,
        "plan": {
            "method": job.plan.method,
            **job.method.settings(),
            "shuffle_bytes": job.plan.shuffle_bytes,
            "disk_bytes": job.plan.disk_bytes,
            "estimates": {name: asdict(cost) for name, cost in job.plan.estimates.items()},
        },
        **request.findings,
        "guarantee": {
            "text": job.plan.guarantee,
            "epsilon": request.solver.epsilon,
            "error": request.scores.error,
            "failure_probability": request.budget.delta if job.method.randomized else 0.0,
        },
        "versions": {
            "spark_ppr": spark_ppr.__version__,
            "spark": session.version,
            "python": platform.python_version(),
            **{module.__name__: module.__version__ for module in (np, numba, pa)},
        },
    }


def encoded(manifest: Manifest) -> bytes:
    stamped = {
        **manifest,
        "published_at": datetime.now(timezone.utc).isoformat(timespec="microseconds"),
    }
    return json.dumps(stamped, indent=2).encode() + b"\n"


def read(store: Store, folder: str) -> Manifest | None:
    """The manifest of the run in `folder`, or None if it has none."""
    return read_file(store, f"{folder}/{NAME}")


def read_file(store: Store, path: str) -> Manifest | None:
    try:
        manifest = json.loads(store.read(path))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        manifest = None
    if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
        raise InputError(f"{path} is damaged, or is not the manifest of a spark-ppr run.")
    if manifest.get("format_version") not in range(1, VERSION + 1):
        raise InputError(
            f"{path} has format version {manifest.get('format_version')}, and this release reads "
            f"up to version {VERSION}. Upgrade spark-ppr."
        )
    if missing := _KEYS - set(manifest):
        raise InputError(f"{path} is damaged: it lacks {min(missing)}. Publish the run again.")
    return manifest
