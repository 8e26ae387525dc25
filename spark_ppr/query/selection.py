"""From the sources and targets that a user names to node numbers."""

import enum
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.config.options import SourceOptions
from spark_ppr.errors import InputError, listed, note, shown, suggestion
from spark_ppr.graph.ids import distinct, is_text, sorted_positions
from spark_ppr.graph.model import CsrGraph
from spark_ppr.io import lists
from spark_ppr.io.reader import Reader
from spark_ppr.kernels.adjacency import merged, normalize
from spark_ppr.kernels.arrays import Array, Csr, Offsets, offsets_of
from spark_ppr.methods.sources import EveryNode, SeedSets, Sources

_NAMED = 5
_COMPARED = 20_000


class Every(enum.Enum):
    ALL = "ALL"

    def __repr__(self) -> str:
        return "spark_ppr.ALL"


ALL = Every.ALL


class Selector:
    def __init__(self, graph: CsrGraph, reader: Reader, options: SourceOptions) -> None:
        self.graph, self.reader = graph, reader
        self.skips = options.unknown_sources == "skip"

    def sources(self, wanted: Any) -> Sources:
        if wanted is ALL:
            return EveryNode(self.graph)
        if lists.is_seed_sets(wanted, self.reader):
            return self._seed_sets(lists.read_seeds(wanted, self.reader))
        return SeedSets.of_nodes(self.graph, self._nodes(wanted, "source"))

    def targets(self, wanted: Any) -> Array | None:
        if wanted is None or wanted is ALL:
            return None
        allowed = np.zeros(self.graph.nodes, np.bool_)
        allowed[self._nodes(wanted, "target")] = True
        return allowed

    def _nodes(self, wanted: Any, role: str) -> Offsets:
        ids = lists.read_ids(wanted, self.reader, f"{role}s", self._is_node)
        places = self._places(ids, role)
        return np.unique(places[places >= 0])

    def _is_node(self, text: str) -> bool:
        return bool(sorted_positions(self.graph.ids, pa.array([text], pa.large_string()))[0] >= 0)

    def _places(self, ids: pa.Array, role: str) -> Offsets:
        if len(ids) == 0:
            raise InputError(f"No {role} is given. Name at least one.")
        places = sorted_positions(self.graph.ids, ids)
        if places.min() >= 0:
            return places
        unknown = distinct(ids.filter(pa.array(places < 0)))
        names = listed(unknown[:_NAMED].to_pylist())
        if len(unknown) == 1:
            message = f"The {role} {names} is not in the graph."
        else:
            more = ", ..." * (len(unknown) > _NAMED)
            message = f"{len(unknown):,} {role}s are not in the graph: {names}{more}."
        message += self._near(str(unknown[0].as_py()))
        if (places < 0).all():
            raise InputError(f"{message} Its ids look like {shown(self.graph.ids[0].as_py())}.")
        if not self.skips:
            raise InputError(f"{message} Pass unknown_sources='skip' to leave such ids out.")
        note(f"{message} Skipped.")
        return places

    def _near(self, word: str) -> str:
        """Near matches, among the ids that contain the word or sort beside it."""
        ids = self.graph.ids
        if not (is_text(ids.type) or pa.types.is_integer(ids.type)):
            return ""
        texts = ids.cast(pa.large_string())
        if len(texts) > _COMPARED:
            likely = [pc.match_substring(texts, word.strip().lstrip("0"), ignore_case=True)]
            likely += [pc.starts_with(texts, word[: len(word) // 2], ignore_case=True)]
            texts = pa.concat_arrays([texts.filter(each)[: _COMPARED // 2] for each in likely])
        choices = texts.to_pylist()
        bare = word.strip().lstrip("0")
        same = [each for each in choices if bare in (each, each.partition(":")[2])]
        return suggestion(same[0], same) if same else suggestion(word, choices)

    def _seed_sets(self, table: lists.SeedTable) -> Sources:
        places = self._places(table.nodes, "seed")
        names, sets = table.names, table.sets
        used = np.flatnonzero((places >= 0) & (table.weights > 0))
        used = used[np.lexsort((places[used], sets[used]))]
        offsets = offsets_of(np.bincount(sets[used], minlength=len(names)))
        seeds = merged(Csr(offsets, places[used].astype(np.uint32), table.weights[used]), add=True)
        totals = normalize(seeds)
        if (is_bad := (totals == 0) | np.isinf(totals)).any():
            first = listed(names.filter(pa.array(is_bad))[:_NAMED].to_pylist())
            raise InputError(
                f"The weights of the seed set {first} add up to 0, or overflow. Give each set a "
                "seed that is in the graph and has a positive weight."
            )
        return SeedSets(names, seeds.frozen(), np.arange(len(names), dtype=np.uint32))
