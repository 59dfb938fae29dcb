"""Who gives way to whom, from local messages alone, after PIBT (Okumura et al., 2022).

A robot's rank is the time for which it has been waiting: first come, first served. While teammates block it, it claims
the way for its velocity. One of lower rank makes way, and passes the claim on to whoever blocks it in turn.
"""

from rcbf_env.filters.claims import HINT, NO_RANK, UNHINDERED, Claim, Rank, handed_on, rank, stake, urgent
from rcbf_env.filters.rows.halfspaces import TEAMMATE, TIE, Halfspace, missing
from rcbf_env.filters.steer.constants import Traffic
from rcbf_env.filters.steer.detour import projected, sidestep
from rcbf_env.kernels import inline
from rcbf_env.kernels.records import UNCONTROLLED, Row
from rcbf_env.kernels.tables import Record, Table, Triple
from rcbf_env.kernels.vectors import ZERO, Vector, clip, dot, minus, norm, plus, store, times, vector
from rcbf_env.sensing.view import Own

NOTICE = 0.15  # the share of its usual rate at which a robot lets an urgent claimant use up their slack


class Turn(Record):
    """A robot's place in the queue, and where it came from."""

    waited: float  # seconds
    free: float  # seconds since it was last blocked
    pressure: float  # from 0 to 1: how hard it insists
    home: Triple  # where it was before it made way
    away: float  # seconds for which it still means to get back there
    parked: bool  # it was parked there


@inline
def _push(space: Halfspace, c: Traffic) -> float:
    """How much a teammate's claim raises the bound. An urgent one is heeded from further away."""
    closing = dot(vector(space.direction), vector(space.claim.intent))
    if closing <= 0.0:
        return 0.0
    return c.haste * closing - (1 - NOTICE) * min(space.bound, 0.0) * urgent(space.claim)


@inline
def _claimant(halfspaces: Table[Halfspace], velocity: Vector, own: Rank, me: Own, c: Traffic) -> int:
    """The half-space of the highest claim that outranks ``own`` and that the velocity is in the way of, or -1."""
    found = -1
    for k, space in enumerate(halfspaces):
        if space.role == TEAMMATE and rank(space.claim) > own:
            push, near = _push(space, c), space.slack < c.reach * me.radius or urgent(space.claim)
            if near and push > 3 * HINT * me.speed and push > min(-missing(space, velocity), -space.bound):
                found, own = k, rank(space.claim)
    return found


@inline
def _keep_back(halfspaces: Table[Halfspace], velocity: Vector, own: Rank, speed: float, c: Traffic) -> Vector:
    """The velocity near ``velocity`` that leaves room to all of higher rank, as far as what stands still allows."""
    for _ in range(4):
        before = velocity
        for space in halfspaces:
            if space.role == TEAMMATE and rank(space.claim) > own:
                wary = min(space.bound + c.gap * speed, HINT * speed)
                velocity = projected(velocity, space, max(wary, min(space.bound + _push(space, c), speed)))
        if velocity == before:
            break
        for space in halfspaces:
            if space.role not in (TEAMMATE, TIE):
                velocity = projected(velocity, space, space.bound)
    return velocity


@inline
def _make_way(
    halfspaces: Table[Halfspace], k: int, velocity: Vector, speed: float, c: Traffic, spatial: bool
) -> Vector:
    """The velocity near ``velocity`` that leaves the claimant's way free."""
    space, normal = halfspaces[k], vector(halfspaces[k].direction)
    push = _push(space, c)
    lacking = min(min(space.bound + push, speed) - dot(normal, velocity), push, speed)
    side = sidestep(normal, minus(velocity, vector(space.claim.intent)), c.lean, spatial)
    way = _keep_back(halfspaces, plus(velocity, c.aside * lacking, side), handed_on(rank(space.claim)), speed, c)
    return times(speed / max(norm(way), speed), way)


@inline
def _blocked(halfspaces: Table[Halfspace], velocity: Vector) -> float:
    """The most that one teammate takes away from the velocity, in m/s."""
    most = 0.0
    for space in halfspaces:
        if space.role in (TEAMMATE, TIE):
            most = max(most, missing(space, velocity))
    return most


@inline
def _taken(me: Own, halfspaces: Table[Halfspace], place: Vector) -> bool:
    """Whether a teammate near by covers the place."""
    found = False
    for space in halfspaces:
        there = plus(vector(me.center), -space.slack - 2 * me.radius, vector(space.direction))
        found |= space.role == TEAMMATE and norm(minus(there, place)) < me.radius
    return found


@inline
def way_home(me: Own, wish: Vector, turn: Turn) -> Vector:
    """The wish, or for a robot that made way and is asked to stand still, the way back to where it stood."""
    if turn.away > 0.0 and turn.parked and dot(wish, wish) == 0.0:
        back = minus(vector(turn.home), vector(me.center))
        return times(min(me.speed / max(norm(back), me.radius), 1 / me.hold) / 2, back)
    return wish


@inline
def pressed(me: Own, rows: Table[Row], halfspaces: Table[Halfspace]) -> Vector:
    """The velocity that uncontrollable agents push or pull the robot to, if teammates block it. Else zero."""
    forced = ZERO
    for space in halfspaces:
        if rows[space.row].party == UNCONTROLLED and space.bound > 0.0:
            forced = plus(forced, min(2 * space.bound, me.speed), vector(space.direction))
    return forced if forced != ZERO and _blocked(halfspaces, forced) > 0.0 else ZERO


@inline
def own_rank(me: Own, wish: Vector, turn: Turn, c: Traffic) -> Rank:
    parked = norm(wish) < c.parked * me.speed
    turn.waited = 0.0 if parked or turn.free * me.speed > c.settling * me.radius else turn.waited + me.elapsed
    # Robots that set out together are told apart by a number that has no pattern in space.
    return NO_RANK if parked else (0.0, turn.waited + UNHINDERED / 2 * (1 + me.agent * 0.6180339887 % 1))


@inline
def right_of_way(
    me: Own,
    halfspaces: Table[Halfspace],
    wishes: tuple[Vector, Vector, float],
    own: Rank,
    turn: Turn,
    c: Traffic,
    spatial: bool,
    out: Claim,
) -> tuple[Vector, int]:
    """``wishes`` are the wish, the same after its detour, and the effort. ``out`` gets the robot's claim.

    Returns the velocity to aim for, and the row that it makes way for, or -1.
    """
    (wish, aim, effort), here, unit = wishes, vector(me.center), me.radius / me.speed
    speed, from_home = norm(wish), norm(minus(here, vector(turn.home)))
    parked = speed < c.parked * me.speed
    turn.away = 0.0 if from_home < 0.01 * me.radius else turn.away - me.elapsed
    if turn.away <= 0.0:
        store(turn.home, here)
        turn.parked, from_home = parked, 0.0
    k = _claimant(halfspaces, aim, own, me, c)
    if k < 0 and own[0] > 0.0:  # It is in danger, or is towed by a teammate that is.
        stake(out, own, aim)
        return aim, -1
    if k >= 0 and (from_home < c.farthest * me.radius or urgent(halfspaces[k].claim)):
        aim, heeded, normal = (
            _make_way(halfspaces, k, aim, me.speed, c, spatial),
            halfspaces[k].claim,
            vector(halfspaces[k].direction),
        )
        turn.away, turn.free = c.patience * unit + 4 * from_home / me.speed, 0.0
        passed_on = projected(aim, halfspaces[k], c.relay * dot(normal, vector(heeded.intent)))
        stake(out, handed_on(rank(heeded)), passed_on)
        return aim, k
    # One whose parking place is taken waits beside it. Else two robots would take it in turns for ever.
    ousted = turn.away > 0.0 and turn.parked and _taken(me, halfspaces, vector(turn.home))
    if ousted:
        turn.away = c.patience * unit
    claimed = aim if _blocked(halfspaces, aim) > _blocked(halfspaces, wish) else wish
    blocked = 0.0 if parked or ousted else _blocked(halfspaces, claimed) / speed
    turn.free = 0.0 if blocked > c.tolerated else turn.free + me.elapsed
    wanted = clip(c.steepness * (blocked - c.tolerated), 0.0, 1.0)
    turn.pressure += (wanted - turn.pressure) * min(me.elapsed / (c.settling * unit), 1.0)
    stake(out, own, times(max(turn.pressure, HINT) * max(effort * me.speed / max(speed, 1e-300), 1.0), claimed))
    return aim if parked else _keep_back(halfspaces, aim, own, min(speed, me.speed), c), -1
