"""The audit's solver, against the tests' own."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_ppr import inprocess
from spark_ppr.graph import passes
from spark_ppr.graph.exact import ExactSolver
from tests.oracle import Oracle
from tests.support import alphas, multigraphs, table_of


@settings(max_examples=40)
@given(
    multigraphs, alphas, st.sampled_from([1e-3, 1e-9]), st.sampled_from([5, 1000]), st.booleans()
)
@pytest.mark.filterwarnings("ignore::spark_ppr.InputWarning")
def test_the_errors_add_up_to_at_most_the_tolerance(edges, alpha, tolerance, block, is_weighted):
    edges = edges if is_weighted else sorted({(start, end, 1) for start, end, _ in edges})
    oracle, into = (
        Oracle(edges, alpha=alpha),
        inprocess.prepare(table_of(edges), weight=3)._csr.into,
    )
    seeds = np.unique([0, len(oracle.ids) - 1]).astype(np.uint32)
    with mock.patch.object(passes, "_BLOCK_ENTRIES", block):
        found = ExactSolver(into, alpha, cores=1).scores(seeds, seeds + 1.0, tolerance)
    exact = oracle.scores({oracle.ids[seed]: seed + 1 for seed in seeds.tolist()})
    assert np.abs(found - exact).sum() <= tolerance
