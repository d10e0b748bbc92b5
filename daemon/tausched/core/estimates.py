"""Keep each stage's estimate in step with what its tasks, and earlier ones like them, have done."""

import math
from copy import copy

from tausched.core.config import CoreConfig
from tausched.core.records import Group, Phase, StageState
from tausched.core.run_times import Belief, RunTimes, Sample, Subject, logarithm
from tausched.model.problem import Stage

# A revision reorders all of a stage's tasks, so small ones are not made.
_WORTH_REVISING = math.log(1.2)
_OVERRUN = 1.25


class Estimates:
    def __init__(self, config: CoreConfig, run_times: RunTimes) -> None:
        self.run_times = run_times
        self._default = config.default_duration

    def first_belief(self, subject: Subject, stage: Stage) -> Belief:
        hinted = any(task.hint is not None for task in stage.tasks)
        return self.run_times.believe(subject, Sample(), Sample(), default=self._default, hinted=hinted)

    def observe(self, group: Group, seconds: float) -> bool:
        """A task has finished after this much work. Returns whether to look at its stage again."""
        stage, hint = group.stage, group.spec.hint
        _note(stage.times, stage.misses, seconds, hint)
        _note(stage.new_times, stage.new_misses, seconds, hint)
        count = int(stage.times.weight)
        if count & (count - 1) and not stage.idle:  # after the 1st, 2nd, 4th and so on, and the last
            return False
        size = count + len(stage.runs) + stage.waiting_tasks + stage.spec.upcoming
        self.run_times.learn(stage.subject, stage.new_times, stage.new_misses, size)
        stage.new_times, stage.new_misses = Sample(), Sample()
        return not stage.idle

    def revision(self, stage: StageState, now: float) -> Belief | None:
        """A new belief about the stage, if it differs enough from the one in force."""
        times, misses = copy(stage.times), copy(stage.misses)
        for run in stage.runs:
            if run.phase is Phase.RUNNING and run.group and not run.group.spec.endless:
                # The shortest tasks finish first, so those alone would give too low an estimate.
                worked, hint = run.worked_at(now), run.group.spec.hint
                if worked > _OVERRUN * min(run.group.estimate, math.inf if hint is None else hint) + 1:
                    _note(times, misses, max(2 * worked, run.group.estimate), hint)
        hints = (group.spec.hint for group in stage.groups.values())
        hint = next((hint for hint in hints if hint is not None), None)
        old = stage.belief
        new = self.run_times.believe(
            stage.subject, times, misses, default=self._default, hinted=hint is not None
        )
        change = logarithm(new.seconds(hint)) - logarithm(old.seconds(hint))
        if max(abs(change), abs(new.doubt - old.doubt) / 2) > _WORTH_REVISING:
            return new
        stage.belief = old._replace(source=new.source)
        return None


def _note(times: Sample, misses: Sample, seconds: float, hint: float | None) -> None:
    times.add(logarithm(seconds))
    if hint is not None:
        misses.add(logarithm(seconds) - logarithm(hint))
