"""Commands whose flags are made from the option groups, so that each is defined once."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import Field, fields
from typing import Any

import typer

from spark_ppr.cli.status import StatusFile
from spark_ppr.config.options import Group, choices_of, kinds_of
from spark_ppr.errors import InputError, shown
from spark_ppr.settings import Settings

_GROUPS_BY_PANEL = {
    "Graph": ["EdgeSettings", "GraphOptions", "ReadingOptions"],
    "Sources": ["SourceSettings", "SourceOptions", "PairSettings", "PageRankSettings"],
    "Values": ["ValueSettings", "FeatureOptions"],
    "Accuracy and method": ["SolverOptions"],
    "Output": ["OutputSettings", "FormatSettings"],
    "Engine": ["EngineSettings"],
    "Pipeline": ["PipelineSettings"],
}
_PANELS = {group: panel for panel, groups in _GROUPS_BY_PANEL.items() for group in groups}


def with_flags(
    function: Callable[..., None], groups: list[type[Group]], status: StatusFile
) -> Callable[..., None]:
    """`function(settings, ...)` as a Typer command with a flag for each option of `groups`."""
    own = list(inspect.signature(function).parameters.values())[1:]

    def command(config: str | None, status_file: str | None, **given: Any) -> None:
        status.path = status_file
        arguments = {parameter.name: given.pop(parameter.name) for parameter in own}
        flags = {name: value for name, value in given.items() if value not in (None, [])}
        if "type_weights" in flags:
            flags["type_weights"] = dict(map(_kind_and_weight, flags["type_weights"]))
        settings = Settings.load(config, flags)
        status.begin(settings)
        function(settings, **arguments)

    about = "A TOML file with these flags as keys. Flags override it."
    config = _keyword("config", str, typer.Option(None, "--config", help=about))
    about = "A path or URI that gets the exit status and its message, as JSON."
    status_file = _keyword("status_file", str, typer.Option(None, "--status-file", help=about))
    # Where two groups have an option, the first one's description stands.
    named: dict[str, inspect.Parameter] = {}
    for group in groups:
        for each in fields(group):
            named.setdefault(each.name, _flag(each, _PANELS.get(group.__name__, "Result")))
    parameters = list(named.values())
    parameters += [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own]
    parameters += [config, status_file]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    command.__doc__ = function.__doc__
    return command


def _kind_and_weight(text: str) -> tuple[str, float]:
    kind, equals, weight = text.rpartition("=")
    with suppress(ValueError):
        if equals:
            return kind, float(weight)
    raise InputError(f"--type-weight {shown(text)} is not a kind and a number, as in BLOCKS=0.")


def _keyword(name: str, kind: Any, default: Any) -> inspect.Parameter:
    # None stands for "not given", which leaves room for the config file.
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind | None
    )


def _flag(definition: Field[Any], panel: str) -> inspect.Parameter:
    name, about, kind = definition.name, definition.metadata["about"], kinds_of(definition)[0]
    if name == "edges":
        return _keyword(name, str, typer.Argument(None, help=about, show_default=False))
    flag = "--" + name.replace("_", "-")
    if kind is bool and definition.default is None:
        flag += f"/--no-{flag[2:]}"
    if name == "type_weights":
        flag, kind, about = "--type-weight", list[str], f"KIND=WEIGHT, repeatable. {about}"
    if choices := choices_of(definition):
        kind, about = str, f"{about} One of: {' '.join(choices)}."
    if definition.default is not None and kind is not bool:
        about += f" Default: {definition.default}."
    option = typer.Option(None, flag, help=about, show_default=False, rich_help_panel=panel)
    return _keyword(name, list[str] if name == "source" else kind, option)
