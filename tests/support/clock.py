"""Workers on a simulated clock, whose runs take times that vary tenfold."""

import heapq
from typing import NamedTuple

import numpy as np


class Finish(NamedTuple):
    """When the target was reached, in mean run times (inf if never), and the use of the workers."""

    time: float
    idle: float
    runs: int


def race(optimizer, fun, target, workers, seed, asynchronous=True, most_time=np.inf):
    """Keep `workers` as busy as the optimizer allows, until a value is at most `target`."""
    rng = np.random.default_rng(seed)
    now, work, runs, flying = 0.0, 0.0, 0, []
    while now < most_time:
        may_ask = asynchronous or not flying
        while may_ask and len(flying) < workers and (batch := optimizer.ask(workers - len(flying))):
            for candidate in batch:
                heapq.heappush(flying, (now + rng.uniform(1, 10) / 5.5, candidate.id, candidate.x))
            may_ask = asynchronous
        if not flying:
            break
        work += len(flying) * (flying[0][0] - now)
        now, id_, x = heapq.heappop(flying)
        outcome, runs = fun(x), runs + 1
        if isinstance(outcome, float) and outcome <= target:
            return Finish(now, 1 - work / (workers * now), runs)
        optimizer.tell(id_, outcome)
    return Finish(np.inf, 1 - work / (workers * now), runs)
