"""The figures of a comparison, for the terminal, the page and `--json`."""

import math

from msgspec.structs import asdict

from tausched.offline.compare import Comparison
from tausched.offline.outcome import Outcome

HEADER = ("policy", "weighted delay", "p99 delay", "makespan", "use", "local", "preempted")


def seconds(value: float) -> str:
    return f"{value:,.0f} s" if value >= 100 else f"{value:.3g} s"


def rows(comparison: Comparison) -> list[tuple[str, ...]]:
    floor = ("floor", seconds(comparison.floor), *[""] * (len(HEADER) - 2))
    return [*map(_row, comparison.outcomes), floor]


def notes(comparison: Comparison) -> list[str]:
    tuned = [
        f"{outcome.policy} --{name.replace('_', '-')} {value:g}"
        for outcome in comparison.outcomes
        for name, value in outcome.settings.items()
    ]
    lines = ["The floor is the weighted delay if no job ever waited for room."]
    if tuned:
        lines.append(f"The best settings of those tried: {', '.join(tuned)}.")
    return lines


def verdict(comparison: Comparison) -> str:
    own, *others = comparison.outcomes
    changes = (
        f"{_change(own.scores.weighted_delay, other.scores.weighted_delay)} under {other.policy}"
        for other in others
    )
    return f"Under {own.policy} the weighted delay is {'; '.join(changes)}." if others else ""


def as_object(comparison: Comparison) -> dict[str, object]:
    policies = [
        {"policy": outcome.policy}
        | asdict(outcome.scores)
        | {
            "utilisation": outcome.utilisation,
            "locality": outcome.locality,
            "preemptions": outcome.preemptions,
        }
        # JSON has no infinity.
        | {"settings": {name: v if v < math.inf else "inf" for name, v in outcome.settings.items()}}
        for outcome in comparison.outcomes
    ]
    problem = comparison.problem
    return {
        "jobs": len(problem.jobs),
        "nodes": len(problem.nodes),
        "floor": comparison.floor,
        "policies": policies,
    }


def _row(outcome: Outcome) -> tuple[str, ...]:
    scores = outcome.scores
    return (
        outcome.policy,
        *map(seconds, (scores.weighted_delay, scores.p99_delay, scores.makespan)),
        f"{outcome.utilisation:.0%}",
        "-" if outcome.locality is None else f"{outcome.locality:.0%}",
        f"{outcome.preemptions:,}",
    )


def _change(own: float, other: float) -> str:
    change = own / other - 1 if other else 0.0
    return (
        "the same as"
        if abs(change) < 0.005
        else f"{abs(change):.0%} {'higher' if change > 0 else 'lower'} than"
    )
