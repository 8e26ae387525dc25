"""Whether a run's input was sane: its figures beside those of the published run before it.

The audit shows that the rows are right for the input. It cannot tell half an export from a whole.
"""

import math
from statistics import fmean
from typing import Any

from spark_ppr.base.errors import CheckError, listed, log
from spark_ppr.pipeline import manifest
from spark_ppr.pipeline.lists import Lists
from spark_ppr.pipeline.manifest import Manifest
from spark_ppr.pipeline.publishing import Output, is_unreadable
from spark_ppr.pipeline.settings import CheckLimits

Findings = dict[str, Any]

_OF_THE_GRAPH = "nodes", "arcs", "rows"  # The sizes to which max_size_change applies.
_SHARES = {"coverage": "the share of sources with a row", "list_change": "the new part of a list"}
_USUAL_FALL = 0.5
_STRIKING = 2  # A figure that grows or shrinks by this factor is pointed out, whatever the limits.


class Checks:
    """`findings` fill up as the run goes on. They are what the manifest and the status file get."""

    def __init__(self, before: Manifest | None, limits: CheckLimits, are_accepted: bool) -> None:
        self._before, self._limits, self._are_accepted = before, limits, are_accepted
        self._run = f"run {before['run_id']}" if before else ""
        self._earlier = (before or {}).get("checks", {})
        self.findings: Findings = {
            "compared_with": before and before["run_id"],
            "figures": {},
            "limits": limits.changed(),
            "warnings": [],
            "exceeded": [],
        }

    def of_inputs(self, sizes: dict[str, int], features: list[str]) -> None:
        """`sizes` are those of the graph and of the other tables, by what they count."""
        for name, size in sizes.items():
            self._compare_size(name, size)
        if features:
            self.findings["features"] = features
        if lost := [x for x in self._earlier.get("features", []) if x not in features]:
            self.findings["exceeded"].append(
                f"Since {self._run}, {listed(lost[:5])} is no feature."
            )
        self._stop_if_exceeded("Nothing is computed. Check the input. If it is right, run again")

    def of_rows(self, count: int, coverage: float, lists: Lists | None, output: Output) -> None:
        """`lists` are the run's rows, unless those are propagated values."""
        self._compare_size("rows", count)
        self._compare("coverage", coverage, self._figure_before("coverage"))
        if coverage < (least := self._limits.min_coverage or 0):
            self._exceed(f"Only {coverage:.1%} of the sources have a row", "min_coverage", least)
        if lists and self._before:
            self._compare_lists(novelty_since(self._before, lists, output))
        self._stop_if_exceeded(
            "Nothing is published. Check the input. If it is right, the work is kept: run again"
        )
        log.info("%s", self._summary())

    def _figure_before(self, name: str) -> Any:
        counted = (self._before or {}).get("counts", {}).get(name)
        recorded = self._earlier.get("figures", {}).get(name, {}).get("now")
        return counted if recorded is None and name != "targets" else recorded

    def _compare_lists(self, novelty: list[float] | None) -> None:
        most, share = self._limits.max_list_change, math.inf
        if novelty is None:
            what = f"No lists can be read from {self._run} to compare with"
            self._warn(f"{what}.")
        else:
            self._compare("list_change", share := fmean(novelty or [0]), None)
            what = f"Since {self._run}, {share:.1%} of a list is new"
        if most is not None and share > most:
            self._exceed(what, "max_list_change", most)

    def _compare_size(self, name: str, now: int) -> None:
        self._compare(name, now, before := self._figure_before(name))
        change, fall = self._limits.max_size_change, self._limits.max_size_fall
        if before is None:
            return
        if fall is None:  # A user who allows a larger change has allowed that fall too.
            fall = max(_USUAL_FALL, change or 0)
        if change is not None and name in _OF_THE_GRAPH and abs(now - before) > change * before:
            self._exceed(self._change_of(name), "max_size_change", change)
        elif before - now > fall * before:
            self._exceed(self._change_of(name), "max_size_fall", fall)

    def _compare(self, name: str, now: float, before: float | None) -> None:
        self.findings["figures"][name] = {"now": now, "before": before}
        if (
            before is not None
            and before != now
            and max(now, before) >= _STRIKING * min(now, before)
        ):
            self._warn(f"{self._change_of(name)}.")

    def _change_of(self, name: str) -> str:
        title, now, before = texts_of(name, self.findings["figures"][name])
        return f"Since {self._run}, {title} went from {before} to {now}"

    def _warn(self, text: str) -> None:
        self.findings["warnings"].append(text)
        log.warning("%s", text)

    def _exceed(self, what: str, limit: str, value: float) -> None:
        self.findings["exceeded"].append(f"{what}, and {limit} is {value:g}.")

    def _stop_if_exceeded(self, advice: str) -> None:
        if (exceeded := self.findings["exceeded"]) and not self._are_accepted:
            log.info("%s", self._summary())
            message = f"A check failed. {' '.join(exceeded)} {advice} with --accept-changes."
            raise CheckError(message, self.findings)

    def _summary(self) -> str:
        figures = (texts_of(*each) for each in self.findings["figures"].items())
        parts = (f"{title} {now}" + f" (was {was})" * bool(was) for title, now, was in figures)
        against = f"Against {self._run}" if self._run else "With no earlier run to compare"
        accepted = (f" Accepted: {each}" for each in self.findings["exceeded"] * self._are_accepted)
        return f"{against}: {'; '.join(parts)}.{''.join(accepted)}"


def novelty_since(run: Manifest, lists: Lists, output: Output) -> list[float] | None:
    """None if `run` has no lists, or its files are damaged or gone."""
    if not manifest.has_lists(run):
        return None
    try:
        return lists.novelty(Lists(lists.runner, output.rows(run["run_id"], run)))
    except Exception as error:
        if is_unreadable(error):
            return None
        raise


def texts_of(name: str, figure: dict[str, Any]) -> tuple[str, str, str]:
    """A figure's title, its value, and its value in the run before, if that is known."""
    text = "{:.1%}".format if name in _SHARES else "{:,}".format
    before = "" if figure["before"] is None else text(figure["before"])
    return _SHARES.get(name, name), text(figure["now"]), before
