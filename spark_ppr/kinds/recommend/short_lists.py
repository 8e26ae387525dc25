"""Telling the user when epsilon, and not a lack of items, has left recommendations short."""

import math

import numpy as np

from spark_ppr.config.options import MIN_EPSILON
from spark_ppr.dataflow.stages import spread
from spark_ppr.errors import note
from spark_ppr.kernels.arrays import Rows
from spark_ppr.methods.forward_search import searching
from spark_ppr.request.model import Request

_MANY = 0.05  # Of the rows that were asked for, and of the users.
_SAMPLE_USERS = 48
_SAMPLE_WORK = 1_000_000
_UNSETTLED = 1e-9


def note_short_lists(request: Request, rows: int, method: str) -> None:
    """The result has `rows` rows. A sample of the users shows why further rows are missing."""
    if not (k := request.scores.top_k) or rows >= (1 - _MANY) * k * len(request.sources):
        return
    moving = request.moving_sources()
    sample = moving[spread(len(moving), _SAMPLE_USERS)].tolist()
    lasts = np.zeros(len(sample))  # About the last score of each full list, or 0 without any item.
    with searching(request) as search:
        for place, user in enumerate(sample):
            search.push_down_to(user, _UNSETTLED, _SAMPLE_WORK)
            scores = request.filter.eligible(Rows.of(user, *search.rough_scores())).scores
            lasts[place] = np.sort(scores)[-k:][0] if len(scores) else 0
    # About the least score that gets a row, in units of epsilon.
    least = min(2 * request.alpha, 1) if method == "backward" else 0.5
    is_short = (lasts > 0) & (lasts < least * request.budget.epsilon)
    if is_short.sum() > _MANY * len(sample):
        enough = np.quantile(lasts[lasts > 0], _MANY, method="lower") / least
        epsilon = max(10.0 ** math.floor(math.log10(enough)), MIN_EPSILON)
        users = float(f"{is_short.mean() * len(moving):.2g}")
        note(
            f"About {users:,.0f} of the {len(request.sources):,} lists are short because further "
            f"items score too low for epsilon={request.solver.epsilon:g}. epsilon={epsilon:g} "
            "would fill nearly all of them."
        )
