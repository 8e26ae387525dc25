"""Each step of the adaptive method's proof, checked directly: the bound alone has slack."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy import stats
from spark_ppr.methods.adaptive.shuffle import Candidates, Partitioning, PushedPairs

from spark_ppr import inprocess
from spark_ppr.kernels.arrays import Csr
from spark_ppr.methods import forward_search
from spark_ppr.methods.adaptive import calibration
from spark_ppr.methods.adaptive.join import JoinPhase
from spark_ppr.methods.adaptive.push import PushPhase
from spark_ppr.methods.adaptive.scout import Scout
from spark_ppr.methods.forward_search import ForwardSearch
from spark_ppr.methods.monte_carlo import MonteCarlo
from spark_ppr.query.query import Query
from spark_ppr.query.runner import Runner
from tests.oracle import Oracle
from tests.support import hub_graph, table_of

EDGES = hub_graph(weights=True)
EPSILON, DELTA, SOURCES = 0.01, 1e-3, [7, 50]


@pytest.fixture(scope="module")
def graph():
    return inprocess.prepare(table_of(EDGES), weight=3)


@pytest.fixture(scope="module")
def exact():
    oracle = Oracle(EDGES)
    return np.array([oracle.scores(node) for node in oracle.ids])


def request_of(graph, **options):
    options = {"method": "adaptive", "epsilon": EPSILON, "failure_probability": DELTA, **options}
    return Runner().request(Query("scores", graph, SOURCES, options))


@pytest.mark.parametrize("counts", [[9, 1, 4, 2, 30], [1, 30, 9, 4, 2], [30, 9, 2, 1, 4]])
def test_the_score_is_the_median_of_the_trials(graph, monkeypatch, counts):
    request, ends = request_of(graph, trials=5), iter(counts)
    tight = calibration.Tight(request)
    tight.head_start = forward_search.NO_HEAD_START

    def walk(search, *_):
        search.tally.counts[3], search.tally.ended[0] = next(ends), 3
        return 1, 0.01

    monkeypatch.setattr(ForwardSearch, "walk", walk)
    source, target = np.zeros(1, np.uint32), np.full(1, 3, np.uint32)
    unpushed = Csr(np.array([0, 0, 1]), target, np.ones(1))
    pairs = PushedPairs(source, target, np.zeros(1, np.int64), unpushed)
    (rows,) = JoinPhase(request, tight, 100, Counter())(0, [pairs])
    assert rows.scores.tolist() == [0.04]


def test_the_scout_and_each_trial_of_each_source_have_a_stream_of_their_own(graph, monkeypatch):
    runner = Runner(1)
    job = runner.job(Query("scores", graph, SOURCES, {}), request_of(graph, trials=5))
    keys, walk = [], forward_search.walk
    monkeypatch.setattr(
        forward_search, "walk", lambda *given: keys.append(given[-2]) or walk(*given)
    )
    runner.table(job)
    assert len(set(keys)) == len(keys) == len(SOURCES) * (1 + 5)


def test_trials_are_uncorrelated_and_unbiased(graph, exact):
    request, samples = request_of(graph), []
    search, hub = ForwardSearch(request), int(exact.sum(axis=0).argmax())
    search.begin(0, 1e-3)
    for trial in range(2000):
        distinct, unit = search.walk(200, request.stream(0, "trial", trial))
        samples.append(unit * search.tally.counts[hub])
        search.seen(distinct, 1)
        assert unit <= 1 / 200
    rest = exact[SOURCES[0], hub] - search.settled_at(np.array([hub]))[0]
    assert abs(np.mean(samples) - rest) < 5 * stats.sem(samples)
    assert abs(np.corrcoef(samples[1:], samples[:-1])[0, 1]) < 5 / math.sqrt(len(samples))


@pytest.mark.parametrize("delta", [0.1, 1e-30, 1e-200])
@pytest.mark.parametrize("trials", [1, 3, 41])
def test_the_tight_constants_spend_no_more_than_the_failure_probability(graph, trials, delta):
    request = request_of(graph, trials=trials, failure_probability=delta)
    tight, counts = calibration.Tight(request), np.arange(0.0, 3000, 7)
    uppers = tight.upper_limits(counts)
    scouting = stats.poisson.cdf(counts, uppers * tight.scout_walks) * len(SOURCES) / EPSILON
    assert scouting.max() <= delta / 2 * (1 + 1e-6)
    assert np.all(counts <= uppers * tight.scout_walks - 1)  # Where the binomial's tail is lighter.
    assert tight.upper_limits(np.array([tight.least_count - 1.0]))[0] <= request.epsilon

    walks, bounds = 1000, np.full(len(uppers), request.epsilon)
    largest_term = tight.r_max(uppers, bounds, walks) / walks
    bernstein = np.exp(-(bounds**2) / (2 * largest_term * (uppers + bounds / 3)))
    pairs = len(SOURCES) * min(graph.num_nodes, tight.scout_walks // tight.least_count)
    assert 2 * pairs * stats.binom.sf(trials // 2, trials, bernstein).max() <= delta / 2 * 1.000001


def test_the_constants_of_the_paper_and_of_monte_carlo(graph):
    request = request_of(graph, calibration="paper")
    paper, n, epsilon = calibration.Paper(request), len(SOURCES) / DELTA, request.epsilon
    assert paper.scout_walks == math.ceil(12 * math.log(2 * n**3) / epsilon)
    assert paper.trials == math.ceil(18 * math.log(2 * n**2))
    assert paper.least_count - 1 <= paper.scout_walks * epsilon / 2
    upper = paper.upper_limits(np.array([0.1 * paper.scout_walks]))
    assert paper.r_max(upper, np.array([epsilon]), 50) == pytest.approx(epsilon**2 * 50 / (6 * 0.1))
    hoeffding = 2 * math.exp(-2 * MonteCarlo(request).walks * epsilon**2)
    assert hoeffding * len(SOURCES) * graph.num_nodes <= DELTA


@pytest.mark.parametrize("epsilon", [0.02, 0.005, 0.002])
def test_the_scout_settles_or_bounds_every_target(graph, exact, epsilon):
    request = request_of(graph, epsilon=epsilon)
    tight, search = calibration.Tight(request), ForwardSearch(request)
    found, scores = Scout(request, tight)(search, 0), exact[SOURCES[0]]
    rest = scores - search.settled_at(np.arange(graph.num_nodes))
    assert np.all(rest[found.candidates] <= found.uppers)
    assert np.all(rest[found.done.targets] <= epsilon)
    assert np.delete(scores, [*found.candidates, *found.done.targets]).max() <= epsilon
    for walks in (1, 100, 10_000):
        deep_enough = np.maximum(
            tight.r_max(found.uppers, found.bounds, walks), epsilon / found.mass
        )
        assert np.all(0.5 ** found.levels(tight, walks).astype(float) <= deep_enough)


def test_each_pair_gets_a_push_of_its_own_target_and_level(graph, exact):
    request = request_of(graph)
    sources, targets = np.array([[0, 1, 0, 1, 1], [3, 3, 9, 9, 200]], np.uint32)
    pairs = Candidates(sources, targets, np.array([9, 2, 0, 6, 0], np.uint8))
    levels = dict(zip(zip(sources, targets, strict=True), pairs.levels.tolist(), strict=True))
    for block, sent in PushPhase(request, Partitioning(range(2), 2, 1), Counter())(0, [pairs]):
        for source, target, push in zip(*sent[:3], strict=True):
            reserves, residues = (
                np.bincount(*sent.vectors.row(2 * push + side), graph.num_nodes) for side in (0, 1)
            )
            assert source == block and residues.max() <= 0.5 ** levels.pop((source, target))
            assert reserves / graph._csr.survival(
                0.15, 1e-13
            ).values + exact @ residues == pytest.approx(exact[:, target])
    assert not levels


def test_the_search_bounds_every_target_by_degree():
    edges = [(a, b, w) for a, b, w in EDGES if a < b]
    graph = inprocess.prepare(table_of(edges), weight=3, undirected=True)
    request = request_of(graph, error="degree", epsilon=1e-4)
    found = Scout(request, calibration.Tight(request))(ForwardSearch(request), 0)
    oracle = Oracle(edges, undirected=True)
    scores = oracle.scores(SOURCES[0])
    assert len(found.candidates) and np.all(scores[found.candidates] <= found.uppers)
    assert np.delete(scores / oracle.degrees, found.candidates).max(initial=0) <= 1e-4
