"""Every constant that shapes a schedule, so that trying another value is one call of `dataclasses.replace`.

None of them is a time. Times follow from the cluster's own runs, or from a setting. The "usual run" is the
length of run in which the cluster spends its time: a mean in which each run counts by its room × its time.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    # A request is due after this many times the work that waits, plus this many usual runs.
    due_backlogs: float = 1.5
    due_usual_runs: float = 2.0
    # The work that waits counts as it was when the request came, and may grow by this many usual runs.
    rush_runs: float = 1.5
    # A stage that has runs is getting on, so it is due this many times later.
    due_with_runs: float = 16.0
    # After this many times the wait that its share would mean, a request no longer yields to other queues.
    overdue_waits: float = 4.0
    # A deadline goes first only if the jobs that it overtakes lose at most this many times its length.
    deadline_cost: float = 8.0

    # A job with nothing running has its rank divided by (1 + wait / run time) to this power.
    # A run time counts as at least this part of a usual run.
    ageing: float = 2.5
    ageing_floor: float = 0.05

    # Past use counts for half after this many usual runs, unless a setting gives the time.
    use_half_life: float = 10.0
    # What a queue holds is charged this many usual runs in advance, whatever its jobs say of their lengths.
    use_in_advance: float = 1.0
    # The usual run is a mean over this many usual runs of the whole cluster.
    usual_run_memory: float = 20.0
    # Where each start changes the order, a job or queue grows by this part before the order is read again.
    burst: float = 0.125
    # It may always grow by this part of the cluster, since so little changes nobody's wait.
    least_burst: float = 0.001

    # An ordinary booking is worked out afresh after this part of its wait.
    booking_life: float = 0.25
    # Draining many nodes holds up much work, so a start of more than this part of the cluster lets
    # backfill put it off by this many times its wait, but not beyond a usual run in all.
    wide_start: float = 0.03
    slack: float = 2.0
    # This many blocked requests book against work of a lower priority or guarantee.
    strict_bookings: int = 8
    # This part of the nodes is booked for requests that have passed a `starvation_time`.
    starving_nodes: float = 0.1
    # No round makes more bookings than this, since each costs a pass over the runs.
    most_bookings: int = 64
    # A task of less than this part of a node finds room soon enough without a booking.
    small_task: float = 0.2
    # Backfill is taken to run this many standard deviations longer than its estimate, against
    # an ordinary booking, against one that is due, and against one that outranks it.
    soft_caution: float = -0.6
    due_caution: float = 0.25
    strict_caution: float = 2.0
    # A task waits for a faster node at most this many times what it would gain there.
    longest_upgrade_wait: float = 16.0

    # Headroom is kept once better work arrives this many times faster than the idle room is worth.
    headroom_reluctance: float = 1.5
    # For each further factor of e it grows by this many newcomers' stages in all, or by this many
    # tasks on each node if they want local nodes, but by no more than this part of a node.
    headroom_stages: float = 4.0
    headroom_local_tasks: float = 2.0
    headroom_step: float = 0.08
    # This many recent stages stand for those to come.
    arrivals_remembered: int = 1024

    # A run is paused for work that ranks this many times better, if that rank is in doubt.
    pause_factor: float = 4.0
    # Where a wrong guess costs only a pause, work in doubt is hoped to take this part of its estimate.
    # Less hope helps short jobs more, but pauses long gangs for newcomers that are no shorter.
    hope: float = 0.2
    # A run gives way to a booking once it has run for this many times its own time limit.
    far_past_limit: float = 3.0

    # A waiting stage's estimate is looked at again each time that the stage has aged by this part.
    review_growth: float = 0.5
    # An estimate is changed only by more than this factor, since a change reorders the stage's tasks.
    worth_revising: float = 1.2
    # A run counts as evidence once it has outlived its estimate by this factor.
    overrun: float = 1.25
    # Stages that look alike and come within this part of τ of one another share their evidence.
    cohort_gap: float = 0.1
    # A broader record of run times counts as at least this many stages against a narrower one.
    open_mindedness: float = 0.3
    # Records remember this many stages. Recurring jobs drift, so their records forget quickly.
    cluster_memory: float = 500.0
    queue_memory: float = 50.0
    signature_memory: float = 10.0
    # An estimate lies this many variances above the median. The mean would lie at a half, but a job
    # that proves long can still be put back.
    pessimism: float = 0.25
    # The variance of the logarithm of a run time about which nothing is known.
    first_variance: float = 2.0
    # Hints are taken as they are while the mean square of their logarithm's error is below this.
    hints_are_right: float = 0.01

    # Nodes are sorted into at most this many classes. With more, each would see too few runs to learn from.
    node_classes: int = 16
    # A speed is remembered over this many runs of one program on one class.
    speed_memory: float = 64.0
    # A difference between classes is believed beyond this many standard errors.
    speed_significance: float = 2.0
    # A class that a program has not tried looks this many standard deviations better, so that it is tried.
    speed_optimism: float = 0.5
    # Speeds and prices are rounded to this many steps in a factor of two, so that packing decides near ties.
    speed_steps: int = 4

    # A plan stands while at most this part of the waiting jobs has come or gone.
    plan_turnover: float = 0.25
    # Prices go stale sooner than an order does: once this part of the jobs is new.
    price_turnover: float = 0.05


TUNING = Tuning()
