"""Scores of given pairs: each gets a row, also if its method left it out as negligible."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from spark_ppr.kernels.arrays import Csr, Rows
from spark_ppr.kernels.results.exclusions import places_among

_PAIRS_AT_ONCE = 1 << 20


def with_zeros(pairs: Csr, sources: range, chunks: Iterable[Rows]) -> Iterator[Rows]:
    """All pairs of `sources`, in order. `chunks` hold whole sources, in order too."""
    start = sources.start
    for rows in chunks:
        if len(rows.sources):
            end = int(rows.sources[-1]) + 1
            yield from _filled(pairs, range(start, end), rows)
            start = end
    yield from _filled(pairs, range(start, sources.stop), Rows.empty())


def _filled(pairs: Csr, sources: range, rows: Rows) -> Iterator[Rows]:
    offsets = pairs.offsets[sources.start : sources.stop + 1]
    cuts = offsets.searchsorted(np.arange(offsets[0], offsets[-1], _PAIRS_AT_ONCE))
    for low, high in pairwise(np.unique([*cuts, len(sources)]).tolist()):
        run, ends = sources[low:high], offsets[low : high + 1]
        own = rows.part(slice(*rows.sources.searchsorted([run.start, run.stop])))
        scores = np.zeros(ends[-1] - ends[0])
        scores[places_among(pairs, own.sources, own.targets) - ends[0]] = own.scores
        numbers = np.repeat(np.arange(run.start, run.stop, dtype=np.uint32), np.diff(ends))
        yield Rows(numbers, pairs.nodes[ends[0] : ends[-1]], scores)
