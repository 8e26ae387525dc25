"""Classifying Cora's papers on Spark, from two tables, for docs/features.md."""

import numpy as np
import pandas as pd

import spark_ppr
from benchmarks import graphs
from benchmarks.common import local_spark, table

PENALTIES = 1e-3, 1e-2, 1e-1


def accuracy(rows, papers):
    """On the test papers, with the penalty that does best on the validation papers."""
    from pyspark.ml.classification import LogisticRegression
    from pyspark.ml.feature import VarianceThresholdSelector

    rows = rows.join(papers.drop("words"), "node").coalesce(1).cache()
    varied = VarianceThresholdSelector(
        featuresCol="words", outputCol="features", varianceThreshold=1e-5
    )
    rows = varied.fit(rows.where("part = 'train'")).transform(rows).drop("words").cache()

    def share(model, part):
        judged = model.transform(rows.where(rows.part == part))
        return judged.where("prediction = label").count() / judged.count()

    learners = (LogisticRegression(regParam=x, standardization=False) for x in PENALTIES)
    models = [each.fit(rows.where("part = 'train'")) for each in learners]
    return f"{share(max(models, key=lambda model: share(model, 'val')), 'test'):.1%}"


def measure():
    from pyspark.ml.linalg import Vectors

    cora = np.load(graphs.path_of("cora.npz", "tasks"))
    parts = np.full(len(cora["y"]), "other")
    for part in ("train", "val", "test"):
        parts[cora[part]] = part
    with local_spark() as spark:
        rows = zip(
            range(len(parts)),
            map(Vectors.dense, cora["X"]),
            cora["y"].tolist(),
            parts.tolist(),
            strict=True,
        )
        papers = spark.createDataFrame(list(rows), ["node", "words", "label", "part"]).cache()
        citations = spark.createDataFrame(
            pd.DataFrame(cora["edge_index"].T, columns=["src", "dst"])
        )
        words = papers.select("node", "words")
        features = {
            "The words alone": words,
            "Propagated": spark_ppr.propagate(citations, words),
            "Propagated as in APPNP": spark_ppr.propagate(
                citations, words, self_loops="add", normalization="symmetric"
            ),
        }
        rows = [(name, accuracy(each, papers)) for name, each in features.items()]
    return table("Logistic regression on|Test accuracy", rows)
