"""`_manifest.json`: what a published run is, and how it came about."""

import hashlib
import json
import platform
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
from spark_ppr.graph.fingerprint import fingerprint
from spark_ppr.graph.ids import id_bytes, plain
from spark_ppr.io.files.inputs import TABLE_PREFIX
from spark_ppr.io.files.stores import Store
from spark_ppr.methods.job import Job
from spark_ppr.methods.request import Request
from spark_ppr.query.query import GROUPS
from spark_ppr.query.settings import INPUT_KEYS, Settings, SourceSettings
from spark_ppr.spark.files import file_systems_of

NAME = "_manifest.json"
VERSION = 2  # Version 1 differs only in how the graph's fingerprint is hashed.
_FORMAT = "spark-ppr run"
_KEYS = {"job", "run_id", "published_at", "storage", "identity", "options", "counts", "checksum"}
Manifest = dict[str, Any]


def identity(request: Request, version: int = VERSION) -> dict[str, Any]:
    """All that decides a run's rows. Defaults are left out, so new options change no old run."""
    return request.kept(("identity", version), lambda: _identity(request, version))


def _identity(request: Request, version: int) -> dict[str, Any]:
    options = request.solver.changed() | request.scores.changed()
    options.pop("force", None)
    return {
        "graph": fingerprint(request.graph, version),
        "sources": digest(*id_bytes(plain(request.sources.names)), *request.sources.all_seeds()),
        "targets": None if request.targets is None else digest(np.packbits(request.targets)),
        **({"pairs": digest(*request.pairs)} if request.pairs else {}),
        **options,
    }


def digest(*parts: Any) -> str:
    digests = Threads().map(lambda part: hashlib.sha256(part).digest(), list(parts))
    return hashlib.sha256(b"".join(digests)).hexdigest()


def differences(published: Manifest, request: Request) -> list[str]:
    """In what `request` is not the published run."""
    theirs, ours = published["identity"], identity(request, published["format_version"])
    return sorted(key for key in theirs | ours if theirs.get(key) != ours.get(key))


def describe(job: Job, settings: Settings, session: SparkSession) -> Manifest:
    """The part of a manifest that is known before the work is done."""
    request = job.method.request
    options = SourceSettings.among(settings.values).changed()
    options |= {"recommend": True} if request.items else {}
    for group in GROUPS["recommend" if request.items else "pairs" if request.pairs else "scores"]:
        options |= asdict(group.among(settings.values))
    if request.items:  # As they were tuned or derived, so that an audit need not do that again.
        options |= {"epsilon": request.solver.epsilon, "reset_probability": request.alpha}
        options |= {"degree_penalty": request.scores.degree_penalty}
    for key in INPUT_KEYS:
        if path := settings.values.get(key):
            options[key] = (
                path if path.startswith(TABLE_PREFIX) else file_systems_of(session).locate(path)[1]
            )
    return {
        "format": _FORMAT,
        "format_version": VERSION,
        "identity": identity(request),
        "options": options,
        "plan": {
            "method": job.plan.method,
            **job.method.settings(),
            "shuffle_bytes": job.plan.shuffle_bytes,
            "disk_bytes": job.plan.disk_bytes,
            "estimates": {name: asdict(cost) for name, cost in job.plan.estimates.items()},
        },
        **({"tuning": request.tuning} if request.tuning else {}),
        "guarantee": {
            "text": job.plan.guarantee,
            "epsilon": request.solver.epsilon,
            "error": request.scores.error,
            "failure_probability": request.delta if job.method.randomized else 0.0,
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
