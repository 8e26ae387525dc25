"""What commands and config files say beyond the library's options: paths, engine, pipeline."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import tomli

from spark_ppr.config.limits import MAX_NESTING
from spark_ppr.config.options import (
    POSITIVE,
    SHARE,
    FeatureOptions,
    Group,
    RecommendOptions,
    ScoreOptions,
    option,
    refuse_unknown,
)
from spark_ppr.errors import InputError, note, shown
from spark_ppr.io.files.nesting import too_deep
from spark_ppr.io.lists.table import File
from spark_ppr.kinds import FEATURES, KINDS, LABELS, PAIRS, RECOMMEND, SCORES, SIMILAR
from spark_ppr.query.query import Kind, Query
from spark_ppr.query.selection import ALL

# The parser takes quadratic time over a long dotted key.
_DEEP_KEY = re.compile(rf"""(?m)^[ \t\[]*([\w"' -]+\.){{{MAX_NESTING}}}""")
_OF_INTERACTIONS = {"recommend": RECOMMEND, "similar_items": SIMILAR}
_ENGINES = ("master", "remote", "in_process")
# A flag replaces whatever the config file says with any key of its set.
_RIVALS = [
    {"source", "sources_file", "seeds_file", "all_sources", "pairs_file"},
    {"features_file", "labels_file"},
    set(_ENGINES),
    {"weight", "no_weight"},
    {"recommend", "similar_items"},
]


@dataclass(frozen=True)
class EdgeSettings(Group):
    edges: str | None = option(None, "A file, folder, glob, URI, table:NAME or prepared graph.")
    nodes_file: str | None = option(None, "Further nodes, which need no edge: one id a line.")


@dataclass(frozen=True)
class SourceSettings(Group):
    source: list[Any] | str | int | None = option(None, "A source's id. Repeat it for several.")
    sources_file: str | None = option(None, "Sources: one id a line, or a table.")
    seeds_file: str | None = option(None, "Seeds: the column node, and perhaps source and weight.")
    all_sources: bool = option(False, "Every node is a source.")


@dataclass(frozen=True)
class TargetSettings(Group):
    targets_file: str | None = option(None, "Score only these targets: one id a line.")


@dataclass(frozen=True)
class ExclusionSettings(Group):
    exclude_pairs_file: str | None = option(None, "Leave these pairs out of the lists.")


@dataclass(frozen=True)
class PairSettings(Group):
    pairs_file: str | None = option(None, "Score just these pairs: the columns source and target.")


@dataclass(frozen=True)
class ValueSettings(Group):
    features_file: str | None = option(None, "Propagate these: the column node, and numbers.")
    labels_file: str | None = option(None, "Propagate these: node, label and perhaps weight.")


@dataclass(frozen=True)
class PageRankSettings(Group):
    personalization_file: str | None = option(None, "Where walks start: ids, and perhaps weights.")


@dataclass(frozen=True)
class OutputSettings(Group):
    output: str | None = option(None, "Where to write: a path, a URI, table:NAME, or - to print.")
    overwrite: bool = option(False, "Replace an earlier result.")


@dataclass(frozen=True)
class FormatSettings(Group):
    output_format: Literal["parquet", "csv", "tsv", "orc", "json", "delta"] | None = option(
        None, "Default: by the name's ending (.csv, .tsv, .orc, .json), else Parquet."
    )
    raw_ids: bool = option(False, "In CSV, leave ids as they are if they look like formulas.")


@dataclass(frozen=True)
class EngineSettings(Group):
    master: str | None = option(None, "Spark's master. Default: local, on all cores.")
    remote: str | None = option(None, "A Spark Connect server: sc://HOST:PORT. Or SPARK_REMOTE.")
    in_process: bool = option(False, "Run on threads, without Spark or Java.")


@dataclass(frozen=True)
class InteractionSettings(Group):
    recommend: bool = option(False, "The edges are users and items: each user's best new items.")
    similar_items: bool = option(False, "The edges are users and items: each item's closest items.")


@dataclass(frozen=True)
class CheckLimits(Group):
    """The table [checks] of a config file."""

    max_size_change: float | None = option(None, "Of the nodes, the arcs and the rows.", SHARE)
    min_coverage: float | None = option(None, "The sources that have a row.", SHARE)
    max_list_change: float | None = option(None, "The part of a list that is new.", SHARE)


@dataclass(frozen=True)
class PipelineSettings(Group):
    name: str = option("all_source_features", "The job's name. Retention keeps to its runs.")
    batches: int | None = option(None, "Commit the work in this many steps.", POSITIVE)
    audit_sources: int = option(8, "Solve this many sources exactly, to compare.", POSITIVE)
    keep_runs: int | None = option(
        None, "Keep only this many of the last runs, and of the highest ids.", POSITIVE
    )
    accept_changes: bool = option(False, "Publish although the run is unlike the one before.")
    work_dir: str | None = option(None, "Where unfinished work lives. Default: OUTPUT.work.")


SETTING_GROUPS: list[type[Group]] = [
    EdgeSettings,
    SourceSettings,
    TargetSettings,
    ExclusionSettings,
    PairSettings,
    ValueSettings,
    PageRankSettings,
    OutputSettings,
    FormatSettings,
    EngineSettings,
    InteractionSettings,
    PipelineSettings,
    *dict.fromkeys(x for kind in KINDS for x in kind.groups),
]
_KEYS = [name for group in SETTING_GROUPS for name in group.names()]
INPUT_KEYS = ["edges", *(key for key in _KEYS if key.endswith("_file"))]


@dataclass(frozen=True)
class Settings:
    values: Mapping[str, Any]  # Only what was given.
    spark: Mapping[str, str]
    configured: frozenset[str] = frozenset()  # The keys that come from the config file.
    checks: CheckLimits = field(default_factory=CheckLimits)

    def __post_init__(self) -> None:
        for group in SETTING_GROUPS:
            group.among(self.values)
        engines = [f"--{key}".replace("_", "-") for key in _ENGINES if self.values.get(key)]
        if len(engines) > 1:
            raise InputError(f"{' and '.join(engines)} contradict each other. Give one of them.")

    @property
    def remote(self) -> str | None:
        """The Connect server to use. The environment names one only if nothing else is named."""
        if is_submitted() or any(map(self.values.get, _ENGINES)):
            return self.values.get("remote")
        return os.environ.get("SPARK_REMOTE") or None

    @staticmethod
    def load(config: str | None, flags: Mapping[str, Any]) -> "Settings":
        values = _read_config(config) if config else {}
        spark, checks = _popped_table(values, "spark"), _popped_table(values, "checks")
        for key in checks.keys() & set(_KEYS):
            raise InputError(f"{key} stands in the table [checks]. Move it above all tables.")
        refuse_unknown(checks, CheckLimits.names(), "key of [checks]")
        for rivals in _RIVALS:
            if rivals & set(flags):
                values = {key: value for key, value in values.items() if key not in rivals}
        configured = frozenset(values) - set(flags)
        return Settings({**values, **flags}, _flattened(spark), configured, CheckLimits(**checks))

    def require(self, key: str, how: str) -> str:
        if not self.values.get(key):
            raise InputError(
                f"'{key}' is missing. Give it as {how}, or as a key of the config file."
            )
        return str(self.values[key])

    @property
    def inputs(self) -> list[str]:
        return [self.values[key] for key in INPUT_KEYS if self.values.get(key)]

    def with_run_id(self, run_id: str) -> "Settings":
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", run_id):
            raise InputError(
                f"The run id {shown(run_id)} cannot name a folder. Use up to 100 letters, digits, "
                "dots, dashes and underscores, as in 2026-12-21."
            )
        paths = [key for key in (*INPUT_KEYS, "output", "work_dir") if self.values.get(key)]
        filled = {key: self.values[key].replace("{run_id}", run_id) for key in paths}
        return replace(self, values={**self.values, **filled})

    @property
    def scores_kind(self) -> Kind:
        return PAIRS if self.values.get("pairs_file") else SCORES

    @property
    def values_kind(self) -> Kind | None:
        """What is to be propagated, if anything."""
        kinds = [x for x in (FEATURES, LABELS) if self.values.get(f"{x.asks_about}_file")]
        if len(kinds) > 1:
            raise InputError("features_file and labels_file contradict each other. Give one.")
        return kinds[0] if kinds else None

    def query(self, kind: Kind, default_sources: Any = None) -> Query:
        ignored, options = self.configured & kind.ignored_keys, {}
        for key, value in self.values.items():
            if (name := key.removesuffix("_file")) not in kind.option_names or key in ignored:
                continue
            if name not in kind.id_lists:
                options[key] = value
            elif value:
                options[name] = self._file(key)
        edges, sources = self.require("edges", "the first argument"), None
        if kind.asks_about == "sources":
            sources = self._sources(default_sources or kind.default_sources)
        elif kind.asks_about:
            sources = self._only(f"{kind.asks_about}_file", kind)
        return Query(kind, edges, sources, options)

    @property
    def is_for_a_pipeline(self) -> bool:
        """Whether only the pipeline could run with these, or they have any key of its own."""
        subjects = {*SourceSettings.names(), *PairSettings.names(), *ValueSettings.names()}
        own = {*InteractionSettings.names(), *PipelineSettings.names()}
        keys = {key for key, value in self.values.items() if value}
        lacks_a_subject = bool(self.configured) and not keys & subjects
        return bool(keys & own or self.checks.changed()) or lacks_a_subject

    @property
    def pipeline_kind(self) -> Kind:
        kinds = [_OF_INTERACTIONS[key] for key in InteractionSettings.among(self.values).changed()]
        if len(kinds) > 1:
            raise InputError("recommend and similar_items contradict each other. Give one.")
        return kinds[0] if kinds else self.values_kind or self.scores_kind

    def pipeline_query(self) -> Query:
        kind, own = self.pipeline_kind, InteractionSettings.among(self.values).changed()
        foreign = (
            [*ScoreOptions.names(), "pairs_file", *ValueSettings.names()]
            if own
            else RecommendOptions.names()
        )
        for name in foreign:
            if name not in ("top_k", "degree_penalty") and self.values.get(name):
                when = f"with {next(iter(own))}" if own else "without recommend"
                raise InputError(f"{name} has no meaning {when}. Leave it out.")
        if self.values.get("normalization") and kind is not FEATURES:
            raise InputError("normalization has no meaning without features_file. Leave it out.")
        return self.query(kind, ALL)

    def note_unused_flags(self, kind: Kind) -> None:
        """A config file may have keys for other commands, but a flag is meant for this one."""
        for key in sorted(self.values.keys() - self.configured):
            name = key.removesuffix("_file")
            if name not in kind.option_names and any(name in x.option_names for x in KINDS):
                note(f"--{key.replace('_', '-')} has no effect on this kind of result.")

    def _file(self, key: str) -> File:
        given = self.values[key], self.values.get("encoding"), self.values.get("decimal")
        return File(*given, holds_seeds=key == "seeds_file")

    def _only(self, key: str, kind: Kind) -> File:
        """The file that names all rows."""
        self.require(key, "--" + key.replace("_", "-"))
        groups: list[type[Group]] = [SourceSettings, TargetSettings, ExclusionSettings]
        groups += [PairSettings, ScoreOptions, FeatureOptions]
        given = (name for group in groups for name in group.among(self.values).changed())
        for name in (name for name in given if name not in (key, *kind.option_names)):
            raise InputError(f"{key} names all rows, so {name} cannot apply. Leave it out.")
        return self._file(key)

    def _sources(self, default: Any) -> Any:
        given = SourceSettings.among(self.values)
        ways = given.changed()
        if len(ways) > 1 or (not ways and default is None):
            raise InputError(
                "Name the sources in exactly one way: --source, --sources-file, --seeds-file or "
                "--all-sources."
            )
        for key in ways.keys() & {"sources_file", "seeds_file"}:
            return self._file(key)
        return ALL if given.all_sources else ways.get("source", default)


def is_submitted() -> bool:
    """Whether this process runs under spark-submit, whose settings then stand."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _read_config(path: str) -> dict[str, Any]:
    try:
        # In cluster mode, spark-submit --files puts it into the driver's working folder.
        is_shipped = is_submitted() and not Path(path).exists() and Path(Path(path).name).exists()
        data = Path(Path(path).name if is_shipped else path).read_bytes()
        is_wide = data.startswith((b"\xff\xfe", b"\xfe\xff"))
        text = data.decode("utf-16" if is_wide else "utf-8-sig")
        if _DEEP_KEY.search(text) or _depth(values := tomli.loads(text)) > MAX_NESTING:
            raise RecursionError
    except RecursionError:
        raise too_deep(f"The config file {path}") from None
    except OSError as error:
        raise InputError(f"The config file {path} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"The config file {path} is not valid TOML in UTF-8: {error}.") from None
    for key in values.keys() & set(CheckLimits.names()):
        raise InputError(f"{key} belongs in a table: put the line [checks] above it.")
    refuse_unknown(values, [*_KEYS, "spark", "checks"], "config key")
    return values


def _popped_table(values: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(table := values.pop(name, {}), dict):
        raise InputError(f"{name}={shown(table)} has the wrong type: it must be a table.")
    return table


def _depth(values: object) -> int:
    inner = values.values() if isinstance(values, dict) else values
    return 1 + max(map(_depth, inner), default=0) if isinstance(values, dict | list) else 0  # type: ignore[call-overload]


def _flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, str]:
    """Spark's settings, whether their dotted names are quoted or TOML has nested them."""
    flat: dict[str, str] = {}
    for key, value in table.items():
        name = f"{prefix}{key}"
        if isinstance(value, dict):
            flat |= _flattened(value, f"{name}.")
        elif isinstance(value, str | int | float):
            text = str(value).lower() if isinstance(value, bool) else str(value)
            flat[name if name.startswith("spark.") else f"spark.{name}"] = text
        else:
            raise InputError(
                f"The Spark setting {shown(name)} must be text, a number or a boolean."
            )
    return flat
