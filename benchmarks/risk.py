"""How well known bad accounts of Bitcoin OTC find the others, for docs/risk.md."""

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, roc_auc_score

from benchmarks import graphs
from benchmarks.common import table
from spark_ppr import inprocess

SPLITS = 10
WAYS = {
    "Walks along the ratings": {},
    "Walks against them, with `reverse`": {"reverse": True},
    "Walks both ways, with `undirected`": {"undirected": True},
}


def measure():
    path = graphs.path_of("soc-sign-bitcoinotc.csv.gz")
    ratings = pd.read_csv(path, names=["src", "dst", "rating", "time"])
    received, trust = ratings.groupby("dst").rating.mean(), ratings[ratings.rating > 0]
    ways = {
        name: inprocess.prepare(ratings, weight="rating", min_weight=0, **options)
        for name, options in WAYS.items()
    }
    ids, bad, found = np.union1d(ratings.src, ratings.dst), received.index[received < 0], {}
    for seed in range(SPLITS):
        known = np.random.default_rng(seed).choice(bad, len(bad) // 2, replace=False)
        labels = dict.fromkeys(known.tolist(), "bad")
        share = trust.rating.where(trust.dst.isin(known), 0).groupby(trust.src).sum()
        scores = {
            **{x: inprocess.propagate_labels(ways[x], labels)["score"].to_numpy() for x in ways},
            "The share of its trust that goes to known bad accounts": (
                share / trust.groupby("src").rating.sum()
            )
            .reindex(ids)
            .fillna(0)
            .to_numpy(),
            "Chance": np.zeros(len(ids)),
        }
        is_judged = ~np.isin(ids, known)
        for name, score in scores.items():
            judged = np.isin(ids, bad)[is_judged], score[is_judged]
            found.setdefault(name, []).append(
                (roc_auc_score(*judged), average_precision_score(*judged))
            )
    rows = [(name, *(f"{x:.2f}" for x in np.mean(each, axis=0))) for name, each in found.items()]
    return table("An account's score|Area under the ROC curve|Average precision", rows)
