"""Half-spaces for constraints that couple robots. docs/method.md has their equations.

A constraint has a half-space for each of its *branches* that may soon be the least, and in which the robot has a say.
One that is made of pairs names them as its ties. Of any other, they are found by probing: at the estimates, with the
others moved against it by as far as their news is old, and with the robot moved along each axis.
"""

from typing import NamedTuple

import numpy as np

from rcbf_env.filters.claims import wish_of
from rcbf_env.filters.estimate.stage import Known
from rcbf_env.filters.gains import GRADES, LEASH, RcbfGains, Tuning, gust_margins
from rcbf_env.filters.guard.assurance import SPENT
from rcbf_env.filters.guard.barriers import reaction_of
from rcbf_env.filters.guard.stage import braked
from rcbf_env.filters.rows.funnel import Funnel, FunnelGains, fixed_funnels, track
from rcbf_env.filters.rows.halfspaces import LIMIT, UNUSED, Halfspace, halfspace, in_use
from rcbf_env.filters.rows.terms import believe, in_space, leverage, room_for
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.pointers import scratch
from rcbf_env.kernels.records import BARRIER, UNCONTROLLED
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Record, Table, Triple
from rcbf_env.kernels.vectors import ZERO, Vector, dot, minus, norm, plus, polar, store, vector
from rcbf_env.scenario.constraints.base import Probes, Ties, ask, between, span, steepness
from rcbf_env.sensing.seats import Seat, seat_of
from rcbf_env.sensing.view import Own, View
from rcbf_env.world.layout import Layout, party_of

BRANCHES = 8  # the most half-spaces for one constraint
AT_ESTIMATES, AT_WORST, ALONG_AXES = range(3)  # the probes
DESCENTS = 3  # steps to the worst place. Each finds one more teammate that may have left its post
MARGIN = 0.6  # radii, to which two ticks' travel is added
CALM = 1.0  # seconds over which a gap in the news is forgotten, so that each lost message is no jolt
STRETCH, MEMORY = 0.2, 10.0  # seconds over which an uncontrollable member's speed is taken, and forgotten
KINK = 0.05  # the share of a probe's step by which its value must fall short, to count as another branch
FAINT = 0.2  # of an equal share. Below this, a robot's half-space fades out


class Setting(Record):
    """One unit's gains for one constraint."""

    margin: float  # in the constraint's units
    room: float  # metres of margin, times a branch's slope
    least: float  # that product is at least this
    alpha: float
    ahead: float  # seconds for which the guard takes all robots to keep moving
    last: float  # the value at the last tick


class Member(Record):
    """What a unit makes of one member."""

    stamp: float  # of the newest news
    age: float  # the oldest that news has lately been
    speed: float  # at which it is taken to move
    doubt: float  # how far from its estimate it may be
    anchor: Triple  # where it was when its speed was last taken
    anchored: float
    wish: Triple  # of a teammate


class Share(NamedTuple):
    """All that the units keep for one constraint."""

    seat: Seat
    settings: Table[Setting]
    scale: float
    laws: Table[FunnelGains]
    funnels: Table[Funnel]
    members: Grid[Member]  # (units, members)
    probes: Probes
    ties: Ties


def further_halfspaces(view: View) -> int:
    return (BRANCHES - 1) * int((view.rows["kind"] == BARRIER).sum(axis=1).max())


class SharedRows(HoldsArrays):
    """Adds each barrier's half-spaces to those in use."""

    def __init__(self, layout: Layout, view: View, gains: RcbfGains, tuning: Table[Tuning]) -> None:
        self.layout, self.view, self.shares = layout, view, list[Share]()
        self._speed_bound = -1.0 if gains.speed_bound is None else float(gains.speed_bound)
        own, units, dt = view.own, np.arange(len(view.own)), layout.scenario.dt
        for i, barrier in enumerate(layout.barriers):
            seat, settings = seat_of(layout, view, i), Setting.zeros(len(units))
            party = party_of(barrier)
            level = LEASH if party == UNCONTROLLED else party
            given = barrier.margin or getattr(gains, f"{GRADES[level]}_margin")
            room = MARGIN * own["radius"] + own["speed"] * (2 * dt + layout.reactions[own["agent"]])
            room = room + gust_margins(layout, view, tuning["alpha"])[:, level]
            settings["margin"], settings["room"] = (given or 0.0) + view.noise, 0.0 if given else room
            if party == UNCONTROLLED:  # Closer in, the guard could not vouch for a tick at full speed.
                pace = barrier.movers * own["top_speed"] + seat.speeds[~seat.controllable].sum() + barrier.timed
                settings["least"] = barrier.lipschitz * np.minimum(pace * dt / SPENT, 2 * settings["room"])
            settings["alpha"] = barrier.alpha or tuning["alpha"][:, level]
            if barrier.lipschitz and party != UNCONTROLLED and braked(layout, view, gains):
                settings["ahead"] = dt + reaction_of(layout)
            laws = fixed_funnels(settings["margin"] / barrier.scale + settings["room"])
            members = Member.zeros((len(units), len(seat.slots)))
            probes = barrier.probes(len(units), ALONG_AXES + 2 * layout.dimension * (not barrier.range))
            probes.entries["optional"][:, AT_WORST:] = True
            funnels, ties = Funnel.zeros(len(units)), barrier.ties(seat.selves)
            self.shares.append(Share(seat, settings, barrier.scale, laws, funnels, members, probes, ties))

    def __call__(self, units: Array, known: Known, halfspaces: Grid[Halfspace], details: Array) -> None:
        view = self.view
        with self.layout.explained():
            for barrier, share in zip(self.layout.barriers, self.shares, strict=True):
                _begin(units, view, known, self._speed_bound, share)
                barrier.evaluate(units, share.probes)
                if barrier.kind and barrier.range:
                    _before_ties(units, view, share)
                    barrier.kind.tie(units, share.probes, share.ties)
                for descent in range(0 if barrier.range else min(max(len(barrier.members) - 1, 1), DESCENTS)):
                    _probe(units, view, share, descent == 0)
                    barrier.evaluate(units, share.probes)
                _write(units, view, share, halfspaces, details)


@inline
def _margin(setting: Setting, total: float) -> float:
    """Of a branch whose members' slopes add up to ``total``, which for a distance is 2."""
    return setting.margin + max(setting.room * total / 2, setting.least)


@inline
def _learn_speed(member: Member, center: Vector, stamp: float, noise: float) -> None:
    """By the stamps, and over a stretch of time, so that neither a gap in the news nor noise passes for a leap."""
    elapsed = stamp - member.anchored
    if elapsed >= STRETCH:
        shown = (norm(minus(center, vector(member.anchor))) - noise / 2) / elapsed
        member.speed, member.anchored = max(shown, member.speed * MEMORY / (MEMORY + elapsed)), stamp
        store(member.anchor, center)


@hot_kernel
def _begin(units: Indices, view: View, known: Known, speed_bound: float, share: Share) -> None:
    """Take in the news of each member, and ask for the value at the estimates."""
    seat, probes = share.seat, share.probes
    for u in units:
        if seat.rows[u] < 0:
            continue
        me, bounded = view.own[u], view.bounded[u, seat.number] and seat.lipschitz > 0.0
        ask(probes.entries[u, AT_ESTIMATES], me.time, np.inf)
        holders, most = 0, 0.0
        for j in range(len(seat.slots)):
            member, estimate = share.members[u, j], known.estimates[u, seat.slots[j]]
            stamp = me.time if j == seat.selves[u] else estimate[len(estimate) - 1]
            if me.elapsed == 0.0:
                member.age, member.speed, member.anchored = 0.0, 0.0, stamp
                store(member.anchor, vector(estimate))
            # Between two pieces of news, an estimate is a guess, and no doubt would be sure to hold round it.
            if stamp > member.stamp or me.elapsed == 0.0:
                member.stamp = stamp
                believe(u, j, view, known, seat, probes)
            intent = me.intent if j == seat.selves[u] else known.beliefs[u, seat.slots[j]].claim.intent
            store(member.wish, wish_of(vector(intent), seat.speeds[j]) if seat.controllable[j] and me.elapsed else ZERO)
            if seat.controllable[j] or speed_bound >= 0.0:
                member.speed = seat.speeds[j] if seat.controllable[j] else speed_bound
            else:
                _learn_speed(member, vector(estimate), stamp, view.noise)
            age = min(me.time - stamp, me.time) if me.time - stamp > 1e-6 else 0.0
            member.age = max(age, age + (member.age - age) * CALM / (CALM + me.elapsed))
            member.doubt = max(member.speed * member.age, view.balls[u, seat.slots[j], 3] if bounded else 0.0)
            probes.radii[u, AT_ESTIMATES, j] = member.doubt if bounded and not seat.range else 0.0
            holders, most = holders + seat.controllable[j], max(most, member.doubt * seat.controllable[j])
        # Where only a few members count at a time, the others' bounds hang on their doubt of this robot as well.
        if bounded and not seat.range and seat.movers < holders:
            probes.radii[u, AT_ESTIMATES, seat.selves[u]] = most


@hot_kernel
def _before_ties(units: Indices, view: View, share: Share) -> None:
    seat, probes = share.seat, share.probes
    for u in units:
        if seat.rows[u] >= 0:
            setting, fastest = share.settings[u], 0.0
            for j in range(len(seat.slots)):
                member, sure = share.members[u, j], view.balls[u, seat.slots[j], 3]
                if not seat.controllable[j]:
                    # Its speed is only learned. So whatever the estimates miss of the measured value may be its doing.
                    missed = probes.entries[u, 0].value - view.rows[u, seat.rows[u]].value
                    sure = missed if member.age > 0.0 and not view.bounded[u, seat.number] else 0.0
                probes.radii[u, 0, j] = max(member.doubt, sure) + seat.speeds[j] * setting.ahead
                fastest = max(fastest, seat.speeds[j])
            value = view.rows[u, seat.rows[u]].value - view.noise - 2 * fastest * setting.ahead
            floor = max(value, min(probes.entries[u, 0].value, 0.0)) if view.bounded[u, seat.number] else value
            share.ties.holders[u].floor = floor - _margin(setting, 2.0) / 2
            share.ties.holders[u].enough = max(
                _margin(setting, 2.0), view.own[u].floor + 2 * fastest * view.own[u].hold
            )


@hot_kernel
def _probe(units: Indices, view: View, share: Share, first: bool) -> None:
    """Take a step to the worst place. The first also asks along the axes, unless the constraint is far from binding."""
    seat, (entries, points, _, slopes), d = share.seat, share.probes, share.seat.dimension
    for u in units:
        if seat.rows[u] < 0:
            continue
        me, setting, base = seat.selves[u], share.settings[u], entries[u, AT_ESTIMATES]
        step, total = view.own[u].top_speed / setting.alpha, 0.0
        for j in range(len(seat.slots)):
            total += steepness(slopes[u, AT_ESTIMATES, j])
        for p in range(AT_WORST, entries.shape[1] if first else 0):
            entries[u, p].value = np.inf
        if view.rows[u, seat.rows[u]].value - _margin(setting, total) > total * 2 * step:
            continue
        for p in range(AT_WORST, entries.shape[1] if first else 0):
            for j in range(len(seat.slots)):
                for i in range(points.shape[3]):
                    points[u, p, j, i] = points[u, AT_ESTIMATES, j, i]
                share.probes.radii[u, p, j] = share.probes.radii[u, AT_ESTIMATES, j]
            if p >= ALONG_AXES and seat.reading[0]:
                axis, offset = (p - ALONG_AXES) // 2, step * (2 * (p % 2) - 1)
                points[u, p, me, axis] += offset
                expected = base.value + slopes[u, AT_ESTIMATES, me, axis] * offset
                ask(entries[u, p], base.time, expected - KINK * step * total)
        last = AT_ESTIMATES if first else AT_WORST
        for j in range(len(seat.slots) if entries[u, last].value < np.inf else 0):
            slope, moved = steepness(slopes[u, last, j, :d]), False
            for i in range(d):
                moved |= points[u, AT_WORST, j, i] != points[u, AT_ESTIMATES, j, i]
            if j != me and not moved and slope > 0.0 and share.members[u, j].doubt > 0.0:
                for i in range(d):
                    points[u, AT_WORST, j, i] -= share.members[u, j].doubt * slopes[u, last, j, i] / slope
                ask(entries[u, AT_WORST], base.time, np.inf)


@inline
def _place(branches: Table[Halfspace], bound: float) -> int:
    """The place for another branch: a free one, or else that of the loosest if it is looser. -1 if there is none."""
    loosest = -1
    for k, branch in enumerate(branches):
        if branch.role == UNUSED:
            return k
        if branch.bound < bound:
            loosest, bound = k, branch.bound
    return loosest


@inline
def _add(spaces: Table[Halfspace], me: Own, row: int, way: Vector, bound: float, slack: float, leeway: float) -> int:
    """``way`` is a unit vector, and ``slack`` the metres that the robot alone could go against it.

    In danger it may fall short by ``leeway``, which its teammates then make up. Missing the bound raises no flag.
    Returns its place, or -1.
    """
    k = _place(spaces, bound)
    if k >= 0:
        halfspace(spaces[k], row, LIMIT, way, min(bound, me.speed), max(slack, 0.0) + 0.05 * me.radius)
        spaces[k].slack, spaces[k].advice = slack, np.inf
        if leeway > max(bound, 0.0):
            spaces[k].floor = bound - leeway
    return k


@inline
def _slacken(spaces: Table[Halfspace], rate: float) -> None:
    """Ties that pull nearly opposite ways gain little by straightening. To ask more would shake the robot."""
    for i, one in enumerate(spaces):
        for other in spaces[:i]:
            bend = plus(vector(one.direction), 1.0, vector(other.direction))
            excess = max(one.bound + other.bound - rate * dot(bend, bend), 0.0) / (one.give + other.give)
            one.bound, other.bound = one.bound - excess * one.give, other.bound - excess * other.give
            one.floor, other.floor = min(one.floor, one.bound), min(other.floor, other.bound)


@inline
def _write_ties(u: int, view: View, share: Share, reconstructed: float, alpha: float, spaces: Table[Halfspace]) -> None:
    seat, setting, me = share.seat, share.settings[u], share.seat.selves[u]
    points, radii = share.probes.points[u, 0], share.probes.radii[u, 0]
    for j in range(len(seat.slots)):
        if j != me and share.ties.held[u, j]:
            slack = seat.range - span(points, radii, me, j)[1]
            if not view.bounded[u, seat.number]:
                slack = max(slack, reconstructed - (seat.speeds[me] + seat.speeds[j]) * setting.ahead)
            allowed = alpha * (slack - _margin(setting, 2.0) - share.ties.reserves[u])
            bound = -allowed / 2 if seat.controllable[j] else share.members[u, j].speed - allowed
            if view.bounded[u, seat.number] and seat.controllable[j] and share.ties.doubtful[u, j]:
                bound = min(bound, 0.0)  # To draw all such ties in would crowd the team together.
            way, leeway = polar(between(points, j, me))[1], alpha * slack / 2 * seat.controllable[j]
            _add(spaces, view.own[u], seat.rows[u], way, bound, slack, leeway)
    _slacken(spaces[: in_use(spaces)], alpha * seat.range / 4)


@inline
def _price(slopes: Array, members: Table[Member], seat: Seat, allowed: float) -> float:
    """The branch's multiplier in one program over the whole team's wishes."""
    excess, squared = -allowed, 0.0
    for j, member in enumerate(members):
        gradient = in_space(slopes[j], seat.dimension)
        excess -= dot(gradient, vector(member.wish))
        squared += dot(gradient, gradient) * seat.controllable[j]
    return max(excess, 0.0) / max(squared, 1e-300)


@inline
def _write_branch(
    u: int, p: int, view: View, share: Share, reconstructed: float, alpha: float, spaces: Table[Halfspace], room: Array
) -> None:
    seat, setting, me, d = share.seat, share.settings[u], share.seat.selves[u], share.seat.dimension
    entries, points, slopes = share.probes.entries[u], share.probes.points[u], share.probes.slopes[u, p]
    team, total, outside, doubt, holders = 0.0, 0.0, -entries[p].rate, 0.0, 0
    for j in range(len(seat.slots)):
        slope = steepness(slopes[j])
        total, doubt, holders = total + slope, doubt + slope * share.members[u, j].doubt, holders + seat.controllable[j]
        team += slope if seat.controllable[j] else 0.0
        outside += 0.0 if seat.controllable[j] else steepness(slopes[j, :d]) * share.members[u, j].speed
    if p >= ALONG_AXES:
        # How far this branch's tangent lies above the least one, where the robot is.
        above = entries[p].value - entries[AT_ESTIMATES].value
        for i in range(d):
            above -= slopes[me, i] * (points[p, me, i] - points[AT_ESTIMATES, me, i])
        if above < 0.0:
            return
        reconstructed += max(above - doubt, 0.0)
    gradient, carried = leverage(u, view, slopes[me], seat, room)
    say, (length, way) = steepness(slopes[me]) / max(team, 1e-300), polar(gradient)
    if length > 1e-9 * total:
        commitment = seat.movers * seat.lipschitz * seat.speeds[me] * setting.ahead
        allowed = alpha * (reconstructed - commitment - _margin(setting, total)) - outside
        faint = 2 * view.own[u].top_speed * max(1 - say * holders / FAINT, 0.0)
        bound = -(say * allowed + carried) / length - faint
        slack = reconstructed / length
        k = _add(spaces, view.own[u], seat.rows[u], way, bound, slack, alpha * slack * (1 - say))
        if k >= 0 and seat.reading[0]:
            spaces[k].price = length * _price(slopes, share.members[u], seat, allowed)


@hot_kernel
def _write(units: Indices, view: View, share: Share, halfspaces: Grid[Halfspace], details: Array) -> None:
    seat, scale, entries = share.seat, share.scale, share.probes.entries
    room = scratch(room_for(view))
    for u in units:
        k = seat.rows[u]
        if k < 0:
            continue
        me, setting, funnel, first = view.own[u], share.settings[u], share.funnels[u], in_use(halfspaces[u])
        spaces = halfspaces[u][first : first + BRANCHES]
        measured, estimated, total = view.rows[u, k].value, entries[u, AT_ESTIMATES].value, 0.0
        for j in range(len(seat.slots)):
            total += steepness(share.probes.slopes[u, AT_ESTIMATES, j])
        if view.bounded[u, seat.number]:
            measured = min(measured, estimated)
        # The funnel is in metres. Its centre stands for the margin, which each branch takes off for itself.
        fresh, noise = me.elapsed == 0.0, view.noise * (not view.bounded[u, seat.number])
        value = scale * track(
            me, measured / scale, estimated / scale, total / scale, noise / scale, fresh, share.laws[u], funnel
        )
        reconstructed, alpha = value - scale * (funnel.error - funnel.width / 2), min(setting.alpha, 0.5 / me.hold)
        if seat.range:
            _write_ties(u, view, share, reconstructed, alpha, spaces)
        for p in range(0 if seat.range else entries.shape[1]):
            if entries[u, p].value < entries[u, p].cutoff:
                _write_branch(u, p, view, share, reconstructed, alpha, spaces, room)

        margin = _margin(setting, total)
        fall, setting.last = 0.0 if fresh else max(setting.last - value, 0.0), value
        # The guard has no test for a constraint without a Lipschitz constant. So flag one that may break in two ticks.
        if not seat.lipschitz and value - 2 * fall <= min(margin / 2, total * me.top_speed * me.hold / 4):
            if spaces[0].role == UNUSED:
                halfspace(spaces[0], k, LIMIT, ZERO, 0.0, me.radius)
            spaces[0].advice = -np.inf
        if reconstructed - margin < details[u, 1]:
            details[u, 0], details[u, 1] = value, reconstructed - margin
            details[u, 2], details[u, 3] = value - reconstructed + margin, scale * funnel.width
