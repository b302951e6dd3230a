"""Telling a design that fails from a machine that does.

The evidence is a *control run*: a repeat of a point that worked. Control runs are as slow as any
other, so they are made only after a row of failures, or one whose reason names the machine. The
others are stored at once, so that a crash cannot lose them, and are taken back if an outage shows.
"""

import collections
import enum
import math
import re
import time
import warnings
from collections.abc import Sequence
from typing import Protocol, cast

import attrs

from uqopt.candidates import Batch
from uqopt.common.arrays import FloatArray
from uqopt.evaluation.driver import Driver
from uqopt.exit_reasons import MachineError
from uqopt.outcomes import Failure, Told, normalise

# Failures in a row that call for a control run: of a kind not yet known to come from designs, of a
# known kind, and of NaN, which is an ordinary answer of numerical code.
_FIRST_ROW, _ROW, _ROW_OF_NAN = 3, 5, 10
# So many control runs must fail that chance would do it less often than this, within limits.
_FALSE_ALARM_RATE = 1e-3
_FEWEST_CONTROLS, _MOST_CONTROLS = 3, 10
_PAUSE_SECONDS = 0.5
# If a control run takes so long to fail, the user should hear of it before the verdict.
_SLOW_SECONDS = 30.0
# How often a point must fail right after a good control run, if its message blames the machine.
_CONFIRMATIONS = 3
# A scheduler signals a job's processes one by one, so ours may come after the simulator's.
_SIGNAL_SECONDS = 1.0
# The kind that all failures without a number share.
_NAN = "NaN"


class Cause(enum.IntEnum):
    """What a failure's reason points to, from the least to the most suspect."""

    NO_NUMBER = enum.auto()
    UNKNOWN = enum.auto()
    KILLED = enum.auto()
    MACHINE = enum.auto()


# Many programs print their licence, and its server, in a banner. So it takes a sentence in which
# a licence service stands beside a word of denial.
_NEAR = r"[^.;]{0,40}?"
_SERVICE = (
    rf"(licen[cs](e|ing){_NEAR}(server|manager|daemon|check.?out|available)|flex(lm|net)"
    rf"|(obtain|acquire|check.?out|get|valid|available)\b{_NEAR}licen[cs]e)"
)
_DENIAL = r"\b(no|not|cannot|can't|un(able|available|reachable)|fail\w*|error|down|lost|gone)\b"
_PATTERNS = {
    Cause.MACHINE: re.compile(
        rf"{_DENIAL}{_NEAR}{_SERVICE}|{_SERVICE}{_NEAR}({_DENIAL}|timed out|refused)"
        rf"|licen[cs]es?\b{_NEAR}(expired|denied|in use|unavailable|not available)"
        r"|licen[cs](e|ing) (check |request )?(error|fail)"
        r"|no space left|not enough space on|disk (is )?full|quota exceeded|too many open files"
        r"|read-only file system|stale (nfs )?file handle|input/output error"
        r"|resource temporarily unavailable|connection ?(refused|reset|timed out|error)"
        r"|network is (down|unreachable)|no route to host|failure in name resolution"
        r"|could not be started|exited with code 12[67]\b|error while loading shared libraries"
        r"|ended by SIGXFSZ|folder has vanished|can't start new thread"
        r"|batch job submission failed|unable to allocate resources",
        re.IGNORECASE,
    ),
    # A shell gives 128 plus the signal's number, and Windows gives 0xC000013A for Ctrl-C.
    Cause.KILLED: re.compile(
        r"(ended by |died: |died with <Signals\.)SIG(TERM|KILL|INT|HUP|USR[12])"
        r"|(exited with code |exit status |died: EXIT\()(129|130|137|143|3221225786)\b"
        r"|the worker died, each time"
    ),
    Cause.NO_NUMBER: re.compile(r"^(the value was |the outcome was None|NaN or infinity in )"),
}
_FOLDER = r"; (?:removed )?folder: "
_FROM_A_PROCESS = re.compile(rf"{_FOLDER}|^the worker died|^CalledProcessError")


class Outage(MachineError):
    """Trouble with the machine that is inferred from failures, and so may be a false alarm."""


class Repeat(Protocol):
    def __call__(self, x: FloatArray, *, alone: bool) -> Sequence[Told]:
        """Evaluate `x`, shape (k, d), and wait for it; if `alone`, with nothing else in flight."""


@attrs.define(eq=False)
class FailedCall:
    """Points that failed in one call of `fun`, with the times of that call."""

    batch: Batch
    failures: list[Failure]
    started: float
    finished: float = attrs.Factory(time.monotonic)
    cause: Cause = attrs.field(init=False)
    kind: str = attrs.field(init=False)
    told: bool = attrs.field(init=False, default=False)

    def __attrs_post_init__(self) -> None:
        self.cause, self.kind = _classify(self.reason)

    @property
    def reason(self) -> str:
        return self.failures[0].reason

    @property
    def from_a_process(self) -> bool:
        return self.cause is Cause.KILLED or bool(_FROM_A_PROCESS.search(self.reason))


@attrs.define(eq=False)
class OutageDetector:
    """Tells the outcomes, and holds each failure until it is known to be the design's own."""

    driver: Driver
    enabled: bool
    _held: list[FailedCall] = attrs.Factory(list)
    # The latest calls that worked, from which the control runs are taken.
    _good: collections.deque[Batch] = attrs.Factory(lambda: collections.deque(maxlen=3))
    _earlier: list[FloatArray] | None = None
    # Kinds of failure: all that were met, those that designs cause, and those that came and went.
    _seen: set[str] = attrs.Factory(set)
    _confirmed: set[str] = attrs.Factory(set)
    _transient: set[str] = attrs.Factory(set)
    # Failed points since the machine was last seen to work.
    _row: int = 0
    _last_good_start: float = -math.inf
    # Evaluations in this run that worked and that failed, whether they were told or not.
    _successes: int = 0
    _failures: int = 0
    _warned: bool = False

    def record(self, batch: Batch, outcomes: Sequence[Told], started: float) -> list[int]:
        """Hold the failures of one call. Returns the positions of the outcomes to tell now."""
        failures = _failures_among(outcomes) if self.enabled else {}
        if not failures:
            self._note_success(batch, started)
            return list(range(len(batch)))
        self._failures += len(failures)
        if len(failures) == len(batch):
            # They stay together, as one bad point may have failed a whole vectorized call.
            self._hold(FailedCall(batch, list(failures.values()), started))
            return []
        for index in range(len(batch)):
            if index in failures:
                self._hold(FailedCall(batch[index : index + 1], [failures[index]], started))
            else:
                self._note_success(batch[index : index + 1], time.monotonic())
        return [index for index in range(len(batch)) if index not in failures]

    def tell(self, batch: Batch, outcomes: Sequence[Told], started: float) -> None:
        """`record` one call, and tell what need not wait."""
        good = self.record(batch, outcomes, started)
        if len(good) == len(batch):
            self.driver.tell(batch, outcomes)
        elif good:
            self.driver.tell(batch.ids[good].tolist(), [outcomes[index] for index in good])

    @property
    def many_held(self) -> bool:
        """Whether so much has failed that no new work should start before the verdict."""
        return len(self._held) >= _ROW

    def review(self, repeat: Repeat, *, idle: bool) -> list[Batch]:
        """Tell the failures, but first check those in doubt; if `idle`, with no other evidence.

        Returns:
            The points that the machine failed, to be evaluated again.

        Raises:
            MachineError: The machine does not work. What is held stays pending.
        """
        again: list[Batch] = []
        while self._held and (suspect := self._most_suspect(idle)):
            self._await_signal([suspect])
            if not self._is_the_designs_fault(suspect, repeat):
                self._retract()
                again += [call.batch for call in self._held]
                self._held = []
        if self._held:
            plausible = [call for call in self._held if not self._is_doubtful(call)]
            self._await_signal([call for call in plausible if not call.told])
            self._tell_failures(plausible)
            settled_before = self._last_good_start if self._controls() else math.inf
            self._accept([call for call in plausible if call.finished <= settled_before])
        return again

    def close(self, *, interrupted: bool) -> None:
        """When a run is cut short, tell the failures that are not in doubt."""
        recent = time.monotonic() - _SIGNAL_SECONDS if interrupted else math.inf
        if not self._row_is_long():
            held = [call for call in self._held if not self._is_doubtful(call)]
            self._accept([c for c in held if not (c.from_a_process and c.finished > recent)])

    def _hold(self, call: FailedCall) -> None:
        self._held.append(call)
        self._row += len(call.batch)

    def _note_success(self, batch: Batch, started: float) -> None:
        self._good.append(batch)
        self._successes += len(batch)
        self._last_good_start = max(self._last_good_start, started)
        if self._row:
            # A run that had its licence before the others failed says nothing about them.
            self._count_row(since=started)
            if not self._row:
                self._confirmed.add(_NAN)

    def _count_row(self, since: float = -math.inf) -> None:
        self._row = sum(len(call.batch) for call in self._held if call.finished > since)

    def _is_new(self, call: FailedCall) -> bool:
        return call.kind != _NAN and call.kind not in self._confirmed

    def _is_doubtful(self, call: FailedCall) -> bool:
        return call.cause > Cause.UNKNOWN and call.kind not in self._confirmed

    def _row_is_long(self) -> bool:
        kinds = {call.kind for call in self._held}
        limit = _ROW_OF_NAN if kinds == {_NAN} else _ROW
        if not kinds <= self._confirmed:
            limit = _FIRST_ROW
        # The failures of one vectorized call come in together, with successes between them.
        new = sum(map(self._is_new, self._held))
        return (self._row >= limit or new >= _FIRST_ROW) and bool(self._controls())

    def _most_suspect(self, idle: bool) -> FailedCall | None:
        doubtful = [call for call in self._held if self._is_doubtful(call)]
        if not doubtful:
            return self._held[-1] if self._row_is_long() else None
        # With nothing to repeat, the other points of the batch are the only evidence.
        if not (self._controls() or idle or self.many_held):
            doubtful = [call for call in doubtful if call.cause is Cause.KILLED]
        return max(doubtful, key=lambda call: call.cause, default=None)

    def _is_the_designs_fault(self, suspect: FailedCall, repeat: Repeat) -> bool:
        """Settle `suspect`, and say whether the machine was sound throughout."""
        if self._is_doubtful(suspect):
            if self._works_now(suspect, repeat):
                return False
            if not self._controls():
                if suspect.cause is Cause.MACHINE:
                    raise _outage("The machine seems unable to run anything", suspect.reason)
                self._confirm([suspect])
                return True
            return self._alternate(suspect, repeat, sound=True)
        before = list(self._held)
        if self._control_run(repeat, 0, alone=False):
            return self._alternate(suspect, repeat, sound=False)
        # Several at once may have met a short outage, which was over before the control run.
        counts = collections.Counter(call.kind for call in self._held)
        new = {call.kind: call for call in before if self._is_new(call)}
        for kind, call in new.items():
            if counts[kind] > 1 and self._works_now(call, repeat, alone=False):
                return False
            if call.kind != kind:  # The design fails, but not as it did along with the others.
                self._retract()
                self._accept([call] if call.cause <= Cause.UNKNOWN else [])
                return False
        self._confirm([c for c in before if c.cause <= Cause.UNKNOWN or not self._is_doubtful(c)])
        return True

    def _alternate(self, suspect: FailedCall, repeat: Repeat, *, sound: bool) -> bool:
        """Run controls and `suspect` in turn, until it works, or fails where they do not."""
        confirmations = 0
        for _ in range(_MOST_CONTROLS):
            if not self._await_machine(repeat):
                sound, confirmations = False, 0
            if self._works_now(suspect, repeat):
                return False
            confirmations += 1
            if confirmations >= (_CONFIRMATIONS if suspect.cause is Cause.MACHINE else 1):
                self._confirm([suspect])
                return sound
        raise _outage("The machine works only now and then", suspect.reason)

    def _await_machine(self, repeat: Repeat) -> bool:
        """Make control runs until one works, and say whether the first did."""
        # Laplace's rule of succession, without the failures that are in question.
        failures = max(self._failures - self._row, 0)
        rate = (failures + 1) / (failures + max(self._successes, len(self._controls())) + 2)
        needed = math.ceil(math.log(_FALSE_ALARM_RATE) / math.log(rate))
        attempts = min(max(needed, _FEWEST_CONTROLS), _MOST_CONTROLS)
        for attempt in range(attempts):
            if attempt > 1:
                self._sleep(_PAUSE_SECONDS)
            if not (failure := self._control_run(repeat, attempt, alone=True)):
                return attempt == 0
            reason = failure.reason
        what = f"Points that worked before now fail too, {attempts} times in a row"
        raise _outage(f"{what}, so the fault is the machine's", reason)

    def _control_run(self, repeat: Repeat, attempt: int, *, alone: bool) -> Failure | None:
        controls = self._controls()
        control = controls[attempt % len(controls)]
        x = control[-1:].x if isinstance(control, Batch) else control[None].copy()
        started = time.monotonic()
        if not (failures := _failures_among(repeat(x, alone=alone))):
            self._last_good_start = started
            self._count_row(since=started)
            return None
        self._retract()
        if time.monotonic() - started > _SLOW_SECONDS and attempt == 0 and alone:
            message = "A point that worked before has failed. Checking the machine"
            warnings.warn(f"{message}: {failures[0].reason}", stacklevel=1)
        self._transient.add(_classify(failures[0].reason)[1])
        self._confirmed -= self._transient
        return failures[0]

    def _works_now(self, suspect: FailedCall, repeat: Repeat, *, alone: bool = True) -> bool:
        """Evaluate `suspect` again; alone, as other runs may hold the licences or the memory."""
        started = time.monotonic()
        outcomes = repeat(suspect.batch.x, alone=alone)
        failures = _failures_among(outcomes)
        if len(failures) == len(outcomes):
            suspect.failures, suspect.finished = list(failures.values()), time.monotonic()
            suspect.started = started
            suspect.cause, suspect.kind = _classify(suspect.reason)
            self._await_signal([suspect])
            return False
        self._retract()
        self._held.remove(suspect)
        self._transient.add(suspect.kind)
        self._confirmed.discard(suspect.kind)
        self.tell(suspect.batch, outcomes, started)
        if not self._warned:
            self._warned = True
            warnings.warn(
                "A failed run worked when it was repeated, so the failure is put down to the "
                f"machine and is not kept: {suspect.reason}",
                stacklevel=1,
            )
        return True

    def _confirm(self, calls: list[FailedCall]) -> None:
        self._confirmed |= {call.kind for call in calls} - self._transient
        self._accept(calls)
        self._count_row()

    def _accept(self, calls: list[FailedCall]) -> None:
        accepted = set(calls)
        self._held = [call for call in self._held if call not in accepted]
        self._tell_failures(calls)

    def _tell_failures(self, calls: list[FailedCall]) -> None:
        if calls := [call for call in calls if not call.told]:
            ids = [id_ for call in calls for id_ in call.batch.ids.tolist()]
            self.driver.tell(ids, [failure for call in calls for failure in call.failures])
            for call in calls:
                call.told = True

    def _retract(self) -> None:
        """Make the held failures that were told pending again."""
        if calls := [call for call in self._held if call.told]:
            self.driver.runner.retract([each for call in calls for each in call.batch])
            for call in calls:
                call.told = False

    def _await_signal(self, calls: list[FailedCall]) -> None:
        """Give a signal that may have ended these runs the time to reach this process too."""
        for call in calls:
            if call.from_a_process:
                # A simulator may catch the signal and exit as if it had failed.
                seconds = 0.05 * (call.finished - call.started)
                if call.kind not in self._seen:
                    seconds = max(seconds, _SIGNAL_SECONDS / 4)
                if call.cause is Cause.KILLED:
                    seconds = _SIGNAL_SECONDS
                self._seen.add(call.kind)
                self._sleep(call.finished + min(seconds, _SIGNAL_SECONDS) - time.monotonic())

    def _sleep(self, seconds: float) -> None:
        with self.driver.signals.allowed:
            time.sleep(max(seconds, 0))

    def _controls(self) -> Sequence[Batch | FloatArray]:
        """Points that worked, the latest first."""
        if self._good:
            return list(reversed(self._good))
        if self._earlier is None:
            self._earlier = self.driver.earlier_runs()[::-1][:_MOST_CONTROLS]
        return self._earlier


def _classify(reason: str) -> tuple[Cause, str]:
    """The cause, and the kind: the reason without its numbers and its folder."""
    text = re.split(_FOLDER, reason)[0]
    causes = (cause for cause, pattern in _PATTERNS.items() if pattern.search(text))
    if (cause := next(causes, Cause.UNKNOWN)) is Cause.NO_NUMBER:
        return cause, _NAN
    words = [word for word in text.split() if not any(map(str.isdigit, word))]
    return cause, " ".join(re.findall(r"exited with code \d+", text) + words)


def _failures_among(outcomes: Sequence[Told]) -> dict[int, Failure]:
    """The failures by position."""
    try:
        if all(map(math.isfinite, cast("Sequence[float]", outcomes))):  # The usual case.
            return {}
    except TypeError:
        pass
    told = enumerate(map(normalise, outcomes))
    return {index: outcome for index, outcome in told if isinstance(outcome, Failure)}


def _outage(what: str, reason: str) -> Outage:
    return Outage(f"{what}: {reason}\nThe failed runs stay pending, and cost no budget.")
