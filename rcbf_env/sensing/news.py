"""Where each member of a shared constraint was last seen, and when; and the bounds on the constraints that follow.

Robots pass these reports on unchanged, and keep the newest. So unlike an estimate, each is true of its moment.
"""

import numpy as np

from rcbf_env.dynamics import Bodies
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.records import Body
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Record, Triple
from rcbf_env.kernels.vectors import Vector, store, vector
from rcbf_env.scenario.constraints.base import Probes, ask, put
from rcbf_env.sensing.memory import POSTED, Given, Memory
from rcbf_env.sensing.seats import Seat, seat_of
from rcbf_env.sensing.view import View
from rcbf_env.world.layout import Layout

LONG_AGO = 1e6  # seconds: the age of a report or an estimate that any news replaces


def needs_news(layout: Layout) -> bool:
    """Whether some constraint does, even where the robots are given their measured values."""
    return any(barrier.range or not barrier.measured for barrier in layout.barriers)


class Report(Record):
    """A footprint, as somebody saw it."""

    center: Triple
    reach: float
    stamp: float


class News(HoldsArrays):
    """Keeps ``view.balls``, and the value of each barrier's row that is marked in ``view.bounded``."""

    def __init__(self, layout: Layout, view: View, blur: float) -> None:
        self.layout, self.view, self.blur = layout, view, blur
        self.reports = Report.zeros(view.balls.shape[:2])
        self._speeds = layout.edge_speeds[layout.shared]
        # A controller that is given no values bounds them all.
        wanted = [i for i, barrier in enumerate(layout.barriers) if not barrier.measured or view.own["alone"].any()]
        self._bounds = [
            (layout.barriers[i], seat_of(layout, view, i), layout.barriers[i].probes(len(view.own))) for i in wanted
        ]

    def bound(self, units: Array) -> None:
        _age(units, self.view, self.reports, self._speeds, self.blur)
        with self.layout.explained():
            for barrier, seat, probes in self._bounds:
                _ask(units, self.view, seat, self.reports, probes)
                barrier.evaluate(units, probes)
                _note(units, self.view, seat, probes)


class SimulatedNews(News):
    """Its reports travel with the ``Network``'s messages."""

    def __init__(self, layout: Layout, view: View, blur: float, delay: int) -> None:
        super().__init__(layout, view, blur)
        self._mail = Report.zeros(view.mail.shape[:2])
        self._reaches = np.zeros((len(view.own) // len(layout.team), delay + 1, len(layout.shared)))

    def update(self, worlds: Array, units: Array, bodies: Bodies, ticks: Array) -> None:
        shared, dt = self.layout.shared, self.layout.scenario.dt
        _remember(worlds, shared, bodies.records, ticks, self._reaches)
        _relay(units, self.view, bodies.records, (ticks, dt, self._reaches), self.reports, self._mail)
        self.bound(units)


class OnboardNews(News):
    """Its reports travel in a controller's messages, each with its age in place of its stamp."""

    def forget(self, states: Array) -> None:
        self.reports["center"] = self.layout.bodies(1, states).records["center"][:, self.layout.shared]
        self.reports["stamp"] = -LONG_AGO

    def update(self, units: Array, bodies: Bodies, given: Given, memory: Memory) -> None:
        _hear(units, self.view, bodies.records, given, memory, self.reports)
        self.bound(units)

    def message(self) -> list[float]:
        numbers = self.reports.view(float).reshape(-1, 5).copy()
        numbers[:, 4] = self.view.own["time"][0] - numbers[:, 4]
        return list(numbers.ravel().tolist())


@inline
def _take(report: Report, center: Vector, reach: float, stamp: float) -> None:
    if stamp >= report.stamp:
        store(report.center, center)
        report.reach, report.stamp = reach, stamp


@hot_kernel
def _remember(worlds: Indices, shared: Array, bodies: Grid[Body], ticks: Array, reaches: Array) -> None:
    for w in worlds:
        for s in range(len(shared)):
            reaches[w, ticks[w] % reaches.shape[1], s] = bodies[w, shared[s]].reach


@hot_kernel
def _relay(
    units: Indices,
    view: View,
    bodies: Grid[Body],
    past: tuple[Array, float, Array],
    reports: Grid[Report],
    mail: Grid[Report],
) -> None:
    (ticks, dt, reaches), shared = past, reports.shape[1]
    for u in units:
        w, peers, mine = u // (len(reports) // len(ticks)), view.peers[u], reports[u]
        for s in range(shared):
            if ticks[w] == 0:  # As in the paper, all know where all start.
                mine[s].stamp, body = 0.0, bodies[w, peers[s].agent]
                _take(mine[s], vector(body.center), body.reach, 0.0)
            elif peers[s].seen:
                reach = reaches[w, int(peers[s].stamp / dt + 0.5) % reaches.shape[1], s]
                _take(mine[s], vector(view.readings[u, s]), reach, peers[s].stamp)
        for peer in peers:
            for s in range(shared if peer.mail >= 0 else 0):
                told = mail[peer.mail, s]
                if told.stamp > mine[s].stamp:
                    _take(mine[s], vector(told.center), told.reach, told.stamp)
        for s in range(shared):
            mail[ticks[w] % (len(mail) // len(reports)) * len(reports) + u, s] = mine[s]


@hot_kernel
def _hear(units: Indices, view: View, bodies: Grid[Body], given: Given, memory: Memory, reports: Grid[Report]) -> None:
    clock, mine, size = memory.clock[0], reports[0], given.states.shape[1]
    for s in range(len(mine)):
        b = view.peers[0, s].agent
        _take(mine[s], vector(bodies[0, b].center), bodies[0, b].reach, memory.sightings[b].stamp)
    for place in range(len(given.news)):
        if given.told[place, -1] >= POSTED and given.senders[place] >= 0:
            offset = memory.sightings[given.senders[place]].offset
            sent = min(given.told[place, size + 4] - clock.origin + offset, clock.time)
            for s in range(len(mine)):
                told = given.news[place, s]
                if sent - told[4] > mine[s].stamp:
                    _take(mine[s], vector(told), told[3], sent - told[4])


@hot_kernel
def _age(units: Indices, view: View, reports: Grid[Report], speeds: Array, blur: float) -> None:
    for u in units:
        for s in range(len(speeds)):
            report, ball = reports[u, s], view.balls[u, s]
            store(ball, vector(report.center))
            ball[3] = report.reach + blur + speeds[s] * (view.own[u].time - report.stamp)


@hot_kernel
def _ask(units: Indices, view: View, seat: Seat, reports: Grid[Report], probes: Probes) -> None:
    for u in units:
        if seat.rows[u] >= 0 and view.bounded[u, seat.number]:
            ask(probes.entries[u, 0], view.own[u].time, -np.inf if seat.lipschitz else np.inf)
            for j in range(len(seat.slots)):
                s = seat.slots[j]
                put(probes.points[u, 0, j], vector(view.balls[u, s]), view.readings[u, s, 3:], seat.reading)
                # Without a Lipschitz constant there is no bound, and the value is that of the last reports.
                radius = view.balls[u, s, 3] if seat.lipschitz else reports[u, s].reach
                probes.radii[u, 0, j] = radius * (seat.reading[0] > 0)


@hot_kernel
def _note(units: Indices, view: View, seat: Seat, probes: Probes) -> None:
    for u in units:
        if seat.rows[u] >= 0 and view.bounded[u, seat.number]:
            view.rows[u, seat.rows[u]].value = probes.entries[u, 0].value
