"""What commands and config files say beyond the library's options: paths, engine, pipeline."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import tomli

from spark_ppr.base.errors import InputError, note, shown, too_deep
from spark_ppr.base.options import (
    POSITIVE,
    SHARE,
    FeatureOptions,
    Group,
    LabelTableOptions,
    RecommendOptions,
    ScoreOptions,
    option,
    refuse_unknown,
    with_run_id,
)
from spark_ppr.io.files.decoding import decoded
from spark_ppr.io.lists.kinds import File
from spark_ppr.questions.clusters import Clusters
from spark_ppr.questions.explanations import Explanations
from spark_ppr.questions.features import Features
from spark_ppr.questions.labels import Labels
from spark_ppr.questions.pagerank import PageRank
from spark_ppr.questions.query import Query, S, Signature
from spark_ppr.questions.question import Question
from spark_ppr.questions.recommendations import Recommendations, SimilarItems
from spark_ppr.questions.scores import PairScores, Scores
from spark_ppr.questions.selection import ALL

SOURCE_KEYS = "source", "sources_file", "seeds_file", "all_sources"
# The keys that choose the pipeline's question, which is otherwise `Scores`.
QUESTION_KEYS: dict[str, type[Question]] = {
    "recommend": Recommendations,
    "similar_items": SimilarItems,
    "features_file": Features,
    "labels_file": Labels,
    "pairs_file": PairScores,
}
IN_PYTHON = "(given in Python)"
_LISTS = "sources", "targets", "exclude_targets", "nodes"  # For these, a string is an id.
_ENGINES = ("master", "remote", "in_process")
# A flag replaces whatever the config file says with any key of its set.
_RIVALS = [
    {*SOURCE_KEYS, "pairs_file"},
    {"features_file", "labels_file"},
    set(_ENGINES),
    {"weight", "no_weight"},
    {"directed", "undirected"},
    {"recommend", "similar_items"},
]


@dataclass(frozen=True)
class InputSettings(Group):
    """A table that Python takes as NAME is the file NAME_file here."""

    edges: str | None = option(None, "A file, folder, glob, URI, table:NAME or prepared graph.")
    nodes_file: str | None = option(None, "Further nodes, which need no edge: one id a line.")
    source: list[Any] | str | int | None = option(None, "A source's id. Repeat it for several.")
    sources_file: str | None = option(None, "Sources: one id a line, or a table.")
    seeds_file: str | None = option(None, "Seeds: the column node, and perhaps source and weight.")
    all_sources: bool = option(False, "Every node is a source.")
    targets_file: str | None = option(None, "Score only these targets: one id a line.")
    exclude_targets_file: str | None = option(None, "Leave these targets out of all lists.")
    exclude_pairs_file: str | None = option(None, "Leave these pairs out of the lists.")
    pairs_file: str | None = option(None, "Score just these pairs: the columns source and target.")
    features_file: str | None = option(None, "Propagate these: the column node, and numbers.")
    labels_file: str | None = option(None, "Propagate these: node, label and perhaps weight.")
    personalization_file: str | None = option(None, "Where walks start: ids, and perhaps weights.")


@dataclass(frozen=True)
class OutputSettings(Group):
    output: str | None = option(None, "Where to write: a path, a URI, table:NAME, or - to print.")
    overwrite: bool = option(False, "Replace an earlier result.")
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
class CheckLimits(Group):
    """The table [checks] of a config file."""

    max_size_change: float | None = option(None, "Of the nodes, the arcs and the rows.", SHARE)
    max_size_fall: float | None = option(None, "Of any input or the result. Default: 0.5.", SHARE)
    min_coverage: float | None = option(None, "The sources that have a row.", SHARE)
    max_list_change: float | None = option(None, "The part of a list that is new.", SHARE)


@dataclass(frozen=True)
class PipelineSettings(Group):
    recommend: bool = option(False, "The edges are users and items: each user's best new items.")
    similar_items: bool = option(False, "The edges are users and items: each item's closest items.")
    name: str = option("all_source_features", "The job's name. Retention keeps to its runs.")
    batches: int | None = option(None, "Commit the work in this many steps.", POSITIVE)
    audit_sources: int = option(8, "Solve this many sources exactly, to compare.", POSITIVE)
    keep_runs: int | None = option(
        None, "Keep only this many of the last runs, and of the highest ids.", POSITIVE
    )
    accept_changes: bool = option(False, "Publish although the run is unlike the one before.")
    work_dir: str | None = option(None, "Where unfinished work lives. Default: OUTPUT.work.")


QUESTIONS: list[type[Question]] = [
    *(Scores, PairScores, Recommendations, SimilarItems, PageRank, Clusters),
    *(Features, Labels, Explanations),
]
SETTING_GROUPS: list[type[Group]] = [
    InputSettings,
    OutputSettings,
    EngineSettings,
    PipelineSettings,
]
SETTING_GROUPS += dict.fromkeys(group for kind in QUESTIONS for group in kind.groups)
_KEYS = [name for group in SETTING_GROUPS for name in group.names()]
INPUT_KEYS = ["edges", *(key for key in _KEYS if key.endswith("_file"))]


@dataclass(frozen=True)
class Settings:
    values: Mapping[str, Any]  # Only what was given.
    spark: Mapping[str, str]
    configured: frozenset[str] = frozenset()  # The keys that come from the config file.
    checks: CheckLimits = field(default_factory=CheckLimits)
    objects: Mapping[str, Any] = field(default_factory=dict)  # The inputs that are no paths.

    def __post_init__(self) -> None:
        for group in SETTING_GROUPS:  # A condition is checked once the run's id is bound.
            group.among({key: value for key, value in self.values.items() if key != "where"})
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

    @staticmethod
    def of_a_call(given: Mapping[str, Any]) -> "Settings":
        """In Python, a table goes by its key without `_file`, and need not be a path."""
        values: dict[str, Any] = {}
        objects = {}
        checks = dict(given.get("checks") or {})
        refuse_unknown(checks, CheckLimits.names(), "check")
        for key in given.keys() & set(CheckLimits.names()):
            raise InputError(f"{key} belongs in a dict: pass checks={{'{key}': ...}}.")
        unknown = {*EngineSettings.names(), *SOURCE_KEYS, *INPUT_KEYS[1:], "raw_ids"}
        tables = [key.removesuffix("_file") for key in INPUT_KEYS if key != "seeds_file"]
        refuse_unknown(given, [*(key for key in _KEYS if key not in unknown), *tables, "checks"])
        for name, value in given.items():
            key = f"{name}_file" if f"{name}_file" in INPUT_KEYS else name
            is_path = isinstance(value, os.PathLike) or (
                isinstance(value, str) and name not in _LISTS
            )
            if key in INPUT_KEYS and not is_path and value is not None and value is not ALL:
                values[key], objects[key] = IN_PYTHON, value
            elif name == "weight" and value is None:
                values["no_weight"] = True
            elif name != "checks" and value is not None and value is not ALL:
                values[key] = os.fspath(value) if isinstance(value, os.PathLike) else value
        return Settings(values, {}, frozenset(), CheckLimits(**checks), objects)

    def require(self, key: str, how: str) -> str:
        if not self.values.get(key):
            raise InputError(
                f"'{key}' is missing. Give it as {how}, or as a key of the config file."
            )
        return str(self.values[key])

    @property
    def inputs(self) -> list[str]:
        return [self.values[x] for x in INPUT_KEYS if self.values.get(x) and x not in self.objects]

    def with_run_id(self, run_id: str) -> "Settings":
        if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,99}", run_id):
            raise InputError(
                f"The run id {shown(run_id)} cannot name a folder. Use up to 100 letters, digits, "
                "dots, dashes and underscores, as in 2026-12-21."
            )
        paths = [key for key in (*INPUT_KEYS, "output", "work_dir") if self.values.get(key)]
        filled = {key: self.values[key].replace("{run_id}", run_id) for key in paths}
        if isinstance(condition := self.values.get("where"), str):
            filled["where"] = with_run_id(condition, run_id)
        return replace(self, values={**self.values, **filled})

    def question(self, *keys: str) -> type[Question]:
        """The question that one of `keys` chooses."""
        given = [key for key in keys if self.values.get(key)]
        if len(given) > 1:
            raise InputError(f"{given[0]} and {given[1]} contradict each other. Give one of them.")
        return QUESTION_KEYS[given[0]] if given else Scores

    def query(self, kind: type[S], default_sources: Any = None) -> Query[S]:
        options = {}
        for key, value in self.values.items():
            if (name := key.removesuffix("_file")) not in kind.option_names() or value is None:
                continue
            if name not in kind.tables:
                options[key] = value
            elif value:
                options[name] = self._file(key)
        edges, subject = (
            self.objects.get("edges", self.require("edges", "the first argument")),
            None,
        )
        if kind.subject == "sources":
            subject = self._sources(ALL if issubclass(kind, Recommendations) else default_sources)
        elif kind.subject:
            self.require(key := f"{kind.subject}_file", f"--{kind.subject}-file")
            self._refuse_others(kind, f"{key} names all rows, so {{}} cannot apply")
            subject = self._file(key)
        return Query(kind, edges, subject, options)

    @property
    def is_for_a_pipeline(self) -> bool:
        """Whether only the pipeline could run with these, or they have any key of its own."""
        keys = {key for key, value in self.values.items() if value}
        lacks_a_subject = bool(self.configured) and keys.isdisjoint([*SOURCE_KEYS, *QUESTION_KEYS])
        return bool(keys & {*PipelineSettings.names()} or self.checks.changed()) or lacks_a_subject

    def pipeline_query(self) -> Query[Question]:
        query = self.query(kind := self.question(*QUESTION_KEYS), ALL)
        chosen = [key for key, each in QUESTION_KEYS.items() if each is kind]
        when = f"with {chosen[0]}" if chosen else "for plain scores"
        self._refuse_others(kind, f"{{}} has no meaning {when}")
        return query

    def _refuse_others(self, kind: type[Signature], message: str) -> None:
        """Refuse the keys that would change the rows of another question."""
        own = {*keys_of(kind), "nodes_file", "personalization_file"}
        for group in (
            InputSettings,
            ScoreOptions,
            RecommendOptions,
            FeatureOptions,
            LabelTableOptions,
        ):
            for name in group.among(self.values).changed():
                if name not in own:
                    raise InputError(f"{message.format(name)}. Leave it out.")

    def note_unused_flags(self, kind: type[Signature]) -> None:
        """A config file may have keys for other commands, but a flag is meant for this one."""
        for key in sorted(self.values.keys() - self.configured - {*keys_of(kind)}):
            if any(key.removesuffix("_file") in each.option_names() for each in QUESTIONS):
                note(f"--{key.replace('_', '-')} has no effect on this kind of result.")

    def _file(self, key: str) -> Any:
        return self.objects.get(key, File(self.values[key], holds_seeds=key == "seeds_file"))

    def _sources(self, default: Any) -> Any:
        ways = self.source_keys()
        if len(ways) > 1 or (not ways and default is None):
            raise InputError(
                "Name the sources in exactly one way: --source, --sources-file, --seeds-file or "
                "--all-sources."
            )
        for key in ways.keys() & {"sources_file", "seeds_file"}:
            return self._file(key)
        return ALL if "all_sources" in ways else ways.get("source", default)

    def source_keys(self) -> dict[str, Any]:
        given = InputSettings.among(self.values).changed()
        return {key: given[key] for key in SOURCE_KEYS if key in given}


def keys_of(kind: type[Signature]) -> list[str]:
    """The flags and config keys of a question."""
    subject = [f"{kind.subject}_file"] * bool(kind.subject)
    tables = [
        *(SOURCE_KEYS if kind.subject == "sources" else subject),
        *(f"{name}_file" for name in kind.tables),
    ]
    return ["edges", *tables, *(name for group in kind.groups for name in group.names())]


def is_submitted() -> bool:
    """Whether this process runs under spark-submit, whose settings then stand."""
    return "PYSPARK_GATEWAY_PORT" in os.environ


def _read_config(path: str) -> dict[str, Any]:
    try:
        # In cluster mode, spark-submit --files puts it into the driver's working folder.
        is_shipped = is_submitted() and not Path(path).exists() and Path(Path(path).name).exists()
        data = Path(Path(path).name if is_shipped else path).read_bytes()
        values = tomli.loads("".join(decoded([data], None)))
        _ = repr(values)  # Any nesting that the parser lets through must not overflow later.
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
