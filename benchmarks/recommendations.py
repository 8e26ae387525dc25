"""Recall of hidden roles in the film casts, for docs/recommendations.md."""

import numpy as np
import pyarrow as pa

from benchmarks import graphs
from benchmarks.common import s, table, timed
from spark_ppr import inprocess

USERS, LEAST_FILMS, CUTS = 2000, 5, (1, 10, 50)


def measure():
    roles, random = graphs.roles().tocsr(), np.random.default_rng(0)
    sizes = np.diff(roles.indptr)
    users = np.sort(random.choice(np.flatnonzero(sizes >= LEAST_FILMS), USERS, replace=False))
    places = roles.indptr[users] + random.integers(sizes[users])
    hidden = roles.indices[places]
    actors = np.repeat(np.arange(len(sizes)), sizes)
    known = pa.table({"user": np.delete(actors, places), "item": np.delete(roles.indices, places)})

    def recalls(ranks):
        return [f"{np.count_nonzero(ranks <= k) / USERS:.3f}" for k in CUTS]

    popular = np.argsort(np.argsort(-np.bincount(known["item"]), kind="stable"))
    ahead = [
        np.sum(popular[roles[[u]].indices] < popular[f]) for u, f in zip(users, hidden, strict=True)
    ]
    rows = [("Popularity", *recalls(popular[hidden] + 1 - ahead), "")]
    for epsilon in (1e-4, 1e-5):
        seconds, found = timed(inprocess.recommend, known, users, top_k=max(CUTS), epsilon=epsilon)
        is_hit = found["item"].to_numpy() == hidden[users.searchsorted(found["user"])]
        ranks = found["rank"].to_numpy()[is_hit]
        rows.append((f"`recommend`, ε = {epsilon:.0e}", *recalls(ranks), s(seconds)))
    header = "|".join(f"Recall at {k}" for k in CUTS)
    return table(f"{len(known):,} roles|{header}|Time on two cores", rows)
