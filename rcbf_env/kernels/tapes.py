"""Records which kernels a step calls, and plays them back in one compiled call, a block of worlds at a time.

A step is written once, in Python, as calls of hot kernels on some worlds and their units. To record it, it is given
blanks in place of those indices, and the kernels are noted and not run. Python that needs the indices themselves, or
a kernel's result, fails on a blank. Such a step has no tape, and runs as it is written.

A tape holds the other arguments as they were. So whoever replaces one, and does not write into it, must record again.
A kernel over units must touch nothing that it, or one next to it in the step, writes for another unit.
"""

import itertools
import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from rcbf_env.kernels import compiling, hot_kernel, inline, stock
from rcbf_env.kernels.compiling import Blank, Call, KernelError
from rcbf_env.kernels.native import door, enter, laid_out
from rcbf_env.kernels.tables import Array, Record, Table

BLOCK = 128  # units that go through every stage together: what they hold stays in a core's own cache
NOBODY = np.zeros(0, bool)


class Part(NamedTuple):
    """Some worlds of a batch, and their units."""

    worlds: Array
    units: Array


Work = Callable[[Part], object]


class Setup(NamedTuple):
    """What a recorder must know of the worlds."""

    team: int
    explained: Callable[[], AbstractContextManager[None]]  # turns a ``KernelError`` into one that names its cause
    divisible: bool = True  # a world's units draw no random numbers, so they may be stepped apart
    recordable: bool = True  # recording runs a step's Python once more, which a user's filter does not expect
    watches: tuple[Callable[[], None], ...] = ()  # called before each play, for what Python may have changed since


class Stage(Record):
    door: int
    arguments: int  # their address
    over_units: bool  # else over worlds


class Reel(NamedTuple):
    """The stages of a step's first tick, of each later one and of its end, and room for a block's indices."""

    stages: Table[Stage]
    ends: tuple[int, int, int]  # of those three
    worlds: Array
    units: Array
    block: int  # units


def record(work: Work) -> list[Call] | None:
    """The kernels that ``work`` calls, or None if it does more with the indices than pass them on."""
    calls: list[Call] = []
    blanks: Any = Blank(calls, over_units=False), Blank(calls, over_units=True)
    try:
        work(Part(*blanks))
    except Exception:  # NumPy and numba each turn a blank's refusal into errors of their own.
        if not any(blank.used for blank in blanks):
            raise
    return None if any(blank.used for blank in blanks) else calls


class Tape:
    """Recorded calls, for one thread. ``pieces`` are a step's first tick, each later tick, and its end."""

    def __init__(self, pieces: Sequence[list[Call]], setup: Setup) -> None:
        self.calls, self._explained, team = [call for piece in pieces for call in piece], setup.explained, setup.team
        self.words = [laid_out(call.kernel, call.arguments) for call in self.calls]
        stages = Stage.zeros(len(self.calls))
        for i, (call, words) in enumerate(zip(self.calls, self.words, strict=True)):
            stages[i] = door(call.kernel, len(words)), words.ctypes.data, call.over_units
        first, later, last = itertools.accumulate(map(len, pieces))
        worlds, block = np.zeros(max(BLOCK // team, 1), np.int64), BLOCK if setup.divisible else max(BLOCK, team)
        self.reel = Reel(stages, (first, later, last), worlds, np.zeros(len(worlds) * team, np.int64), block)
        self.plays, self._watches = 0, setup.watches

    def play(self, worlds: Array, ticks: int = 1, ended: Array = NOBODY) -> None:
        """Step some worlds. A world that is marked in ``ended``, now or after a tick, skips the ticks that are left."""
        for watch in self._watches:
            watch()
        if _play(worlds, ticks, ended, self.reel):
            self._fail()

    def runs(self, piece: int) -> list[tuple[slice, bool]]:
        """A piece's runs of stages that are all over units, or all over worlds, and which of the two."""
        ends = (0, *self.reel.ends)
        groups = itertools.groupby(range(ends[piece], ends[piece + 1]), lambda i: self.calls[i].over_units)
        return [(slice((run := list(group))[0], run[-1] + 1), over_units) for over_units, group in groups]

    def play_run(self, run: slice, indices: Array) -> None:
        for watch in self._watches:
            watch()
        if _play_run(indices, self.reel.stages[run], self.reel.block):
            self._fail()

    def _fail(self) -> None:
        with self._explained():
            raise KernelError("a kernel raised an exception")


class _Recording(threading.local):
    latest: tuple[object, Tape | None] = (object(), None)  # a tape, after the key that it was recorded for


class Recorder:
    """Keeps a tape for each thread. A copy starts without any, as a tape holds addresses."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._recording = setup, _Recording()

    def __reduce__(self) -> tuple[type["Recorder"], tuple[Setup]]:
        return Recorder, (self._setup,)

    def tape(self, *works: Work, key: object = None) -> Tape | None:
        """The tape of up to three pieces of work, recorded anew whenever ``key`` is another object."""
        recorded, tape = self._recording.latest
        if key is not recorded:
            self._recording.latest = key, (tape := self._make(works))
        elif compiling.CHECK_TYPES and tape is not None:
            tape.plays += 1
            if tape.plays.bit_count() == 1 and _differs(tape, self._make(works), self._make(works)):
                raise AssertionError("the step has changed since it was recorded")
        return tape

    def run(self, work: Work, part: Part, key: object = None) -> None:
        """``work(part)``, from its tape if it has one. It must be the same work at every call."""
        recorded, tape = self._recording.latest
        if key is not recorded or compiling.CHECK_TYPES:
            tape = self.tape(work, key=key)
        if tape is None:
            work(part)
        else:
            tape.play(part.worlds)

    def _make(self, works: Sequence[Work]) -> Tape | None:
        if not self._setup.recordable or stock.in_use:
            return None
        pieces: list[list[Call]] = [[], [], []]
        for i, work in enumerate(works):
            if (calls := record(work)) is None:
                return None
            pieces[i] = calls
        try:
            return Tape(pieces, self._setup)
        except NotImplementedError:  # A kernel takes an argument that cannot be laid out.
            return None
        except (ImportError, AttributeError, TypeError) as error:
            stock.fall_back(error)
            return None


def _differs(tape: Tape, *fresh: Tape | None) -> bool:
    """Whether it differs from two new recordings where those agree. Scratch arrays are new in each."""
    old, one, two = (np.concatenate(each.words) if each else np.zeros(0) for each in (tape, *fresh))
    return len(old) != len(one) or bool(((old != one) & (one == two)).any())


@inline
def _run(stages: Table[Stage], start: int, end: int, indices: Array, count: int, block: int) -> bool:
    """Take the first ``count`` indices through some stages, a block at a time. Returns whether one failed."""
    for at in range(0, count, block):
        for i in range(start, end):
            address = np.int64(indices.ctypes.data) + 8 * at
            if enter(stages[i].door, address, min(block, count - at), stages[i].arguments):
                return True
    return False


@hot_kernel
def _play_run(indices: Array, stages: Table[Stage], block: int) -> bool:
    return _run(stages, 0, len(stages), indices, len(indices), block)


@hot_kernel
def _play(all_worlds: Array, ticks: int, ended: Array, reel: Reel) -> bool:
    stages, (first, later, last), worlds, units, block = reel
    team = len(units) // len(worlds)
    for at in range(0, len(all_worlds), len(worlds)):
        for tick in range(ticks + 1):
            count = 0
            for i in range(at, min(at + len(worlds), len(all_worlds))):
                w = all_worlds[i]
                if tick == ticks or len(ended) == 0 or not ended[w]:
                    worlds[count] = w
                    for place in range(team):
                        units[count * team + place] = w * team + place
                    count += 1
            start, end = (later, last) if tick == ticks else (first, later) if tick else (0, first)
            while start < end:
                over_units, stop = stages[start].over_units, start + 1
                while stop < end and stages[stop].over_units == over_units:
                    stop += 1
                indices, size = (units, count * team) if over_units else (worlds, count)
                if _run(stages, start, stop, indices, size, block):
                    return True
                start = stop
    return False
