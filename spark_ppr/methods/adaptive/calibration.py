"""The constants of the adaptive method. docs/algorithm.md proves that they give the guarantee."""

import math
from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from spark_ppr.kernels.arrays import Floats
from spark_ppr.methods.forward_search import NO_HEAD_START
from spark_ppr.methods.request import Request

# Scout walks, in units of Λ/ε. Any value above 1 is valid; more walks make fewer candidates.
SCOUT_FACTOR = 2.5
# The head start pushes a node that holds the mass of this many scout walks per out-edge.
WALKS_PER_PUSHED_EDGE = 3.0
_TABULATED_COUNTS = 1024
# Beyond this, tail probabilities head for underflow, and closed bounds replace the exact ones.
_EXACT_CONFIDENCE = 100


class Calibration(ABC):
    scout_walks: int  # Per unit of unsettled mass, as all numbers of walks are.
    least_count: int  # A target with fewer scout walks is no candidate.
    trials: int
    head_start: float  # The forward push's threshold.

    @abstractmethod
    def upper_limits(self, counts: Floats) -> Floats:
        """U: a bound on the unsettled score of targets where `counts` scout walks ended."""

    @abstractmethod
    def r_max(self, uppers: Floats, bounds: Floats, walks: int) -> Floats:
        """The largest residue at which trials of `walks` walks keep within `bounds`."""


class Paper(Calibration):
    """Algorithms 2 and 3 as printed, with n raised so that they cover a whole run."""

    def __init__(self, request: Request) -> None:
        log_n = max(math.log(request.graph.nodes), request.confidence(len(request.sources)))
        self.scout_walks = math.ceil(12 * (math.log(2) + 3 * log_n) / request.epsilon)
        self.least_count = math.floor(self.scout_walks * request.epsilon / 2) + 1
        self.trials = math.ceil(18 * (math.log(2) + 2 * log_n))
        self.trials = max(self.trials, request.solver.trials or 1)
        self.head_start = NO_HEAD_START
        self._floor = request.epsilon / 4

    def upper_limits(self, counts: Floats) -> Floats:
        # The paper's lemma gives a relative error only from ε/4 up.
        return np.maximum(2 * counts / self.scout_walks, self._floor)

    def r_max(self, uppers: Floats, bounds: Floats, walks: int) -> Floats:
        return bounds**2 * walks / (3 * uppers)  # The paper's 6π′, as U = 2π′.


class Tight(Calibration):
    """The same three phases with exact tail bounds, Bernstein's inequality and a head start."""

    def __init__(self, request: Request) -> None:
        sources, epsilon = len(request.sources), request.epsilon
        self.confidence = max(1.0, request.confidence(2 * sources / epsilon))  # Λ
        self.scout_walks = math.ceil(SCOUT_FACTOR * self.confidence / epsilon)
        self.head_start = WALKS_PER_PUSHED_EDGE / self.scout_walks
        self._table = self._poisson_limits(np.arange(max(_TABULATED_COUNTS, 4 * self.confidence)))
        self.least_count = int(np.searchsorted(self._table, epsilon, "right"))
        self.trials = request.solver.trials or 1

        per_source = request.graph.nodes
        if request.by_degree:
            self.head_start = NO_HEAD_START
        else:
            per_source = min(per_source, (self.scout_walks + 1) // self.least_count + 1)
        both_sides = request.confidence(4 * sources * per_source)
        self.trial_confidence = trial_confidence(self.trials, both_sides)

    def _poisson_limits(self, counts: Floats) -> Floats:
        confidence = self.confidence
        if confidence > _EXACT_CONFIDENCE:  # The lower tail is at most exp(-gap² / (2·mean)).
            means: Floats = counts + confidence + np.sqrt(confidence * (confidence + 2 * counts))
        else:
            means = special.gammainccinv(counts + 1, math.exp(-confidence))
        return means / self.scout_walks

    def upper_limits(self, counts: Floats) -> Floats:
        limits = self._table[np.minimum(counts, len(self._table) - 1).astype(np.int64)]
        beyond = counts >= len(self._table)
        limits[beyond] = self._poisson_limits(counts[beyond])
        return limits

    def r_max(self, uppers: Floats, bounds: Floats, walks: int) -> Floats:
        return walks * bounds**2 / (2 * self.trial_confidence * (uppers + bounds / 3))


def trial_confidence(trials: int, confidence: float) -> float:
    """ln(1/p), such that most of `trials` trials that fail with p do so with e^-confidence."""
    half = (trials + 1) // 2
    if confidence > _EXACT_CONFIDENCE:  # A union bound over which trials fail.
        return (confidence + math.log(math.comb(trials, half))) / half
    # P[Binomial(k, p) > k/2] = I_p(h, h).
    return -math.log(special.betaincinv(half, half, math.exp(-confidence)))


def calibrate(request: Request) -> Calibration:
    return Paper(request) if request.solver.calibration == "paper" else Tight(request)
