"""The record of violations, interventions and infeasible steps."""

from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from rcbf_env.filters import CAUSES
from rcbf_env.filters.appraisal import PARTIES
from rcbf_env.filters.shield import Report, Shield
from rcbf_env.kernels.records import BARRIER, TEAM
from rcbf_env.kernels.tables import Array, HoldsArrays, Int32, Record

LIMIT = 100_000
UNSIFTED = 1024  # robots' steps, at most


class Correction(Record):
    episode: Int32
    agent: Int32
    time: float
    correction: float
    cause: Int32


@dataclass
class Violation:
    """One unbroken interval in which a constraint was violated. One among teammates is logged once.

    Attributes:
        episode: Counts resets, from 0.
        agent: The controllable robot that holds the constraint.
        constraint: Such as ``obstacle:obstacle_2``, ``collision:robot_4``, ``tether:robot_2``, ``barrier:NAME``.
        party: Who else has a say in it: ``static`` (nobody), ``team`` or ``uncontrolled``.
        start: When the first tick with the violation began, in seconds.
        end: When the last one ended.
        depth: The most that it was violated by, in metres.
        excused: A person appeared on top of the robot. That is counted apart, and costs nothing.
    """

    episode: int
    agent: str
    constraint: str
    party: str
    start: float
    end: float
    depth: float
    excused: bool = False


class _Ring(HoldsArrays):
    """The latest ``limit`` steps."""

    def __init__(self, limit: int) -> None:
        self.entries, self.count = Correction.zeros(limit), 0

    def extend(self, entries: Array) -> None:
        self.count, kept = self.count + len(entries), entries[-len(self.entries) :]
        self.entries[np.arange(self.count - len(kept), self.count) % len(self.entries)] = kept

    def read(self, names: list[str]) -> Array:
        entries = self.entries[np.arange(max(self.count - len(self.entries), 0), self.count) % len(self.entries)]
        columns = [entries["episode"], np.array(names)[entries["agent"]], entries["time"], entries["correction"]]
        columns.append(np.array([cause or "" for cause in CAUSES])[entries["cause"]])
        return np.rec.fromarrays(
            columns, [(name, c.dtype) for name, c in zip(Correction.dtype.names or (), columns, strict=True)]
        )


class Log:
    """What happened behind a ``SafetyFilter``, over all episodes since it was made or cleared.

    Each list keeps its latest ``limit`` entries, so memory stays flat. ``totals`` counts them all.
    """

    def __init__(self, shield: Shield, limit: int = LIMIT) -> None:
        self._shield, self.limit = shield, limit
        layout = shield.world.layout
        self._names = [layout.names[agent] for agent in layout.team]
        self._episode = -1
        self.clear()

    def clear(self) -> None:
        """Forget everything so far."""
        self._violations: deque[Violation] = deque(maxlen=self.limit)
        self._open: dict[tuple[int | str, ...], Violation] = {}
        self._counts: Counter[str] = Counter()
        self._rings = {flag: _Ring(self.limit) for flag in ("intervened", "infeasible")}
        self._unsifted: list[tuple[int, float, bytes]] = []  # each tick's episode, time and reports

    @property
    def violations(self) -> list[Violation]:
        return list(self._violations)

    @property
    def interventions(self) -> Array:
        """Records (episode, agent, time, correction, cause) of each changed action, corrections in action units."""
        return self._sifted()["intervened"].read(self._names)

    @property
    def infeasible_steps(self) -> Array:
        """The same records for each step that the filter flagged."""
        return self._sifted()["infeasible"].read(self._names)

    @property
    def totals(self) -> dict[str, int]:
        return {
            "violations": self._counts["violations"],
            "uncontrolled_violations": self._counts["uncontrolled"],
            "excused": self._counts["excused"],
            "interventions": self._sifted()["intervened"].count,
            "infeasible_steps": self._sifted()["infeasible"].count,
        }

    def _begin_episode(self) -> None:
        self._episode += 1
        self._open = {}

    def _record(self, start: float) -> None:
        """Log the tick that began at ``start``. Its reports wait, as NumPy sifts many ticks for the price of one."""
        self._unsifted.append((self._episode, start, self._shield.reports.tobytes()))
        if len(self._unsifted) * len(self._names) >= UNSIFTED:
            self._sifted()
        self._record_world(start, 1.0 in self._shield.world.outcomes["cost"].tolist())

    def _sifted(self) -> dict[str, _Ring]:
        """The steps with each flag, up to now."""
        if self._unsifted:
            (episodes, times, ticks), self._unsifted = zip(*self._unsifted, strict=True), []
            reports = np.frombuffer(b"".join(ticks), Report.dtype).reshape(len(ticks), -1)
            steps = Correction.zeros(reports.shape)
            steps["episode"].T[:], steps["time"].T[:], steps["agent"] = episodes, times, range(len(self._names))
            steps["correction"], steps["cause"] = reports["correction"], reports["cause"]
            for flag, ring in self._rings.items():
                ring.extend(steps[reports[flag]])
        return self._rings

    def _record_world(self, start: float, any_cost: bool) -> None:
        """Extend or open an event for each constraint violated in the tick that began at ``start``."""
        world = self._shield.world
        if not (any_cost or self._open or world.crowds.lanes):
            return
        ongoing: dict[tuple[int | str, ...], Violation] = {}
        layout, lowest = world.layout, world.verdicts["lowest"]
        for place, k in np.argwhere(lowest < 0).tolist() if any_cost or world.crowds.lanes else ():
            row, agent, label = world.rows[place, k], int(layout.team[place]), world.label(place, k)
            # Teammates each hold a row for what they share, unless one has more neighbours than rows.
            key: tuple[int | str, ...] = (label,) if row["kind"] == BARRIER else (agent, label)
            if row["party"] == TEAM and row["kind"] != BARRIER:
                key = (int(row["kind"]), *sorted((agent, int(row["other"]))))
            if (event := ongoing.get(key) or self._open.get(key)) is None:
                excused = bool(world.verdicts["excused"][place, k])
                event = Violation(
                    self._episode, self._names[place], label, PARTIES[row["party"]], start, start, 0.0, excused
                )
                self._violations.append(event)
                self._counts["excused" if excused else "violations"] += 1
                self._counts["uncontrolled"] += event.party == "uncontrolled" and not excused
            event.end, event.depth = float(world.times[0]), max(event.depth, -float(lowest[place, k]))
            ongoing[key] = event
        self._open = ongoing
