"""Keep each stage's estimate in step with what its tasks, and earlier ones like them, have done."""

import itertools
import math
from collections import OrderedDict
from collections.abc import Mapping

from tausched.core.config import CoreConfig
from tausched.core.estimates.run_times import Belief, Evidence, RunTimes, Sample, Subject, logarithm
from tausched.core.estimates.speeds import Program, Speeds
from tausched.core.state.node_classes import NodeClasses
from tausched.core.state.records import Cohort, Group, Phase, Run, StageState, stated_slowdown
from tausched.model.problem import Job, Stage, Task

_LAG_MEMORY = 50  # answers
_OTHERS_RUNS = 16  # the oldest of a cohort's runs say most about how long it takes


class Estimates:
    def __init__(self, config: CoreConfig, run_times: RunTimes, classes: NodeClasses) -> None:
        self.run_times, self.speeds = run_times, Speeds(run_times)
        self._classes, self._compares_nodes = classes, config.rules.compares_nodes
        self._penalty, self._tuning = config.remote_penalty, config.tuning
        self._default, self._trusts_limits = config.default_duration, config.rules.easy
        self._lag, self._cohort_gap = 0.0, config.tuning.cohort_gap * config.interval
        self.has_news: dict[StageState, bool] = {}  # tasks of these have finished; True if that surprised
        self._cohorts: OrderedDict[Subject, Cohort] = OrderedDict()  # those that may still grow

    def hint(self, task: Task) -> float | None:
        """Its stated run time or, failing that, its time limit."""
        stated = task.hint
        return task.time_limit or stated if stated is None or self._trusts_limits else stated

    def first_belief(self, job: Job, stage: Stage, now: float) -> tuple[Subject, Belief, Cohort]:
        first = next((task for task in stage.tasks if self.hint(task) is not None), None)
        limit = first.time_limit if first and (first.hint is None or self._trusts_limits) else None
        subject = Subject.of(job, stage, limit)
        if subject.limit and self._trusts_limits:
            return subject, Belief(self._default, "hint", 0.0), Cohort(now)
        # A wait for a local node would grow with the run that is in its way.
        is_alone = (first and not subject.limit) or any(task.local for task in stage.tasks)
        cohort = Cohort(now) if is_alone else self._cohort(subject, now)
        seen = cohort.evidence.in_all()
        belief = self.run_times.believe(subject, *seen, default=self._default, hinted=bool(first))
        return subject, belief, cohort

    def _cohort(self, subject: Subject, now: float) -> Cohort:
        while self._cohorts and next(iter(self._cohorts.values())).last_seen < now - self._cohort_gap:
            self._cohorts.popitem(last=False)
        cohort = self._cohorts.setdefault(subject, Cohort(now))
        cohort.last_seen = now
        self._cohorts.move_to_end(subject)
        return cohort

    def program(self, subject: Subject, stage: Stage) -> Program | None:
        """None where there is nothing to learn about its speeds."""
        if not (self._compares_nodes and stage.tasks) or stage.tasks[0].durations is not None:
            return None
        resources = " ".join(sorted(resource for resource, amount in stage.demand.items() if amount))
        hinted = "hint" if stage.tasks[0].duration is not None else ""
        resources += " with stated speeds" * bool(stage.speeds)  # what is learned then corrects those
        return Program(resources, subject.queue, subject.signature, subject.stage, hinted)

    def slowdowns(self, program: Program | None) -> Mapping[str, float]:
        return self.speeds.slowdowns(program) if program else {}

    def learn(self, job: Job) -> None:
        """From a job that ended before the session. Its tasks' durations are what they really took."""
        for stage in job.stages:
            times, misses = Sample(), Sample()
            for task in (task for task in stage.tasks if task.duration is not None):
                _note(task.duration or 0.0, task.time_limit, times, misses)
            limit = stage.tasks[0].time_limit if stage.tasks else None
            self.run_times.learn(Subject.of(job, stage, limit), times, misses, max(1, int(times.weight)))

    def _observe_speed(self, run: Run, group: Group, now: float) -> None:
        """Only an undisturbed run of a known program says something about its node."""
        program, node, hint = group.stage.program, run.node, group.spec.duration
        is_undisturbed = not run.allocation.suspensions and run.allocation.share == 1
        if (
            program
            and program.signature
            and node.node_class
            and is_undisturbed
            and (hint is not None) == bool(program.hinted)
        ):
            stated = group.spec.scaled_for(node.spec, self._penalty, 1.0 if hint is None else hint)
            stated *= stated_slowdown(group.stage.spec.speeds, node)
            self.speeds.learn(program, node.node_class, logarithm(now - run.began) - logarithm(stated))

    def note_lag(self, seconds: float) -> None:
        """From a decision to its answer. A run's start and end are heard of about as late."""
        self._lag += (seconds - self._lag) / _LAG_MEMORY

    def observe(self, run: Run, group: Group, seconds: float, ended: float) -> None:
        """A task has finished after this much work."""
        stage, hint, seen = group.stage, group.hint, group.stage.cohort.evidence
        if len(self._classes.members) > 1:
            self._observe_speed(run, group, ended)
        if hint is not None and abs(seconds - hint) <= self._blur(run):
            seconds = hint
        _note(seconds, hint, seen.new_times, seen.new_misses)
        self.has_news[stage] = self.has_news.get(stage, False) or seconds != hint or not stage.belief.is_exact

    def take_in(self, stage: StageState, is_news: bool) -> list[StageState]:
        """Pass on what its tasks have shown, after its last and each time that their number has doubled.

        Returns the stages to look at again: itself, and the members of its cohort that run.
        """
        cohort, seen = stage.cohort, stage.cohort.evidence
        before, tasks = int(seen.times.weight), int(seen.times.weight + seen.new_times.weight)
        has_doubled = is_news and tasks.bit_length() > before.bit_length()
        if tasks > before and (stage.idle or has_doubled):
            size = tasks + len(stage.runs) + stage.waiting_tasks + stage.spec.upcoming
            self.run_times.learn(stage.subject, seen.new_times, seen.new_misses, size)
            cohort.evidence, cohort.latest = Evidence(*seen.in_all()), None
        running = (run.group.stage for run in cohort.runs if run.group)
        return [each for each in dict.fromkeys([stage, *running]) if not each.idle] if has_doubled else []

    def revision(self, stage: StageState, now: float) -> Belief | None:
        """A new belief about the stage, if it differs enough from the one in force."""
        if stage.subject.limit and self._trusts_limits:
            return None
        hints, cohort = (group.hint for group in stage.groups.values()), stage.cohort
        hint, old = next((hint for hint in hints if hint is not None), None), stage.belief
        if stage.runs or cohort.latest is None or cohort.latest[0] != now:
            times, misses = self._evidence(stage, now)
            hinted = hint is not None
            if hinted and old.is_exact and self.run_times.trusts_hints(stage.subject, misses):
                return None
            new = self.run_times.believe(stage.subject, times, misses, default=self._default, hinted=hinted)
            cohort.latest = None if stage.runs else (now, new)
        else:  # the waiting members of a cohort have nothing to tell them apart
            new = cohort.latest[1]
        change = logarithm(new.seconds(hint)) - logarithm(old.seconds(hint))
        if max(abs(change), abs(new.doubt - old.doubt) / 2) > math.log(self._tuning.worth_revising):
            return new
        stage.belief = old if old.source == new.source else old._replace(source=new.source)
        return None

    def _evidence(self, stage: StageState, now: float) -> tuple[Sample, Sample]:
        """The run times and the ratios to hints of its cohort, with those of the runs that are overdue."""
        times, misses = stage.cohort.evidence.in_all()
        runs = stage.cohort.runs if len(stage.cohort.runs) > 1 else stage.runs  # one may be a straggler
        for run in itertools.islice(runs, len(stage.runs) + _OTHERS_RUNS):
            if run.phase is Phase.RUNNING and (group := run.allocation.group) and not group.spec.endless:
                # The shortest tasks finish first, so those alone would give too low an estimate.
                worked, hint = run.worked_at(now), group.hint
                expected = hint if hint is not None and hint < group.estimate else group.estimate
                if worked > (late := self._tuning.overrun * expected) and worked > late + self._blur(run):
                    _note(max(2 * worked, group.estimate), hint, times, misses)
        return times, misses

    def _blur(self, run: Run) -> float:
        """By how many seconds of work the time that is measured for the run may be off."""
        return (run.lag + 2 * self._lag) * run.allocation.pace


def _note(seconds: float, hint: float | None, times: Sample, misses: Sample) -> None:
    times.add(time := logarithm(seconds))
    if hint is not None:
        misses.add(0.0 if hint == seconds else time - logarithm(hint))
