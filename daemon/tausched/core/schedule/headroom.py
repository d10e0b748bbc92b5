"""Room that long tasks leave free for the better work that is expected to arrive before they would end.

Without preemption, a cluster that is full of long tasks makes every newcomer wait. Leaving room costs the
task's own job, and saves the newcomers' waits, which fall off about exponentially with the room. So the best
headroom grows with the logarithm of the one over the other, as with trunk reservation in a telephone network.
"""

import math

from tausched.core.estimates.arrivals import Arrivals
from tausched.core.schedule.order import Order
from tausched.core.state.cluster import ClusterState
from tausched.core.state.records import Needs, StageState


def headroom(stage: StageState, order: Order, state: ClusterState, arrivals: Arrivals[Needs]) -> float:
    """The part of a node. Only newcomers of the stage's own queue count, so it costs no queue its share."""
    job, shape, tuning, most = stage.job, stage.shape, state.config.tuning, state.config.most_headroom
    if not most or stage.spec.gang or job.has_routes or stage.waiting_tasks + len(stage.runs) < 2:
        return 0.0
    seconds = stage.waiting_seconds / stage.waiting_tasks * math.exp(stage.belief.doubt / 2)
    price = job.spec.weight / min(1.0, shape.size * stage.waiting_tasks or 1.0)
    if arrivals.rate * (exposure := seconds / (tuning.headroom_reluctance * price)) < 1:
        return 0.0
    parts, rank = [0.0], order.aged_rank(stage)
    for is_local in (False, True):
        rate, size = arrivals.better(shape.family, job.queue.name, job.priority, rank, is_local)
        tasks = tuning.headroom_local_tasks * len(state.ledger.nodes) if is_local else tuning.headroom_stages
        parts.append(round(math.log(max(1.0, rate * exposure))) * min(tuning.headroom_step, size * tasks))
    return min(most, max(parts))
