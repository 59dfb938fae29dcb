"""From the estimates to one half-space for each constraint (paper, equations 18 and 28b)."""

from typing import NamedTuple

import numpy as np

from rcbf_env.filters.claims import urgent
from rcbf_env.filters.estimate.observer import Belief
from rcbf_env.filters.estimate.stage import Known
from rcbf_env.filters.gains import BERTH, CREEPING, LEASH, RcbfGains, Tuning, grade
from rcbf_env.filters.guard.governor import allowance, governed, sliding, steered
from rcbf_env.filters.rows.funnel import UNCONSTRAINED, Funnel, FunnelGains, fixed_funnels, track
from rcbf_env.filters.rows.halfspaces import Halfspace, keep_first
from rcbf_env.filters.rows.shared import SharedRows, further_halfspaces
from rcbf_env.filters.rows.terms import Knowledge, Term, Terms, evaluate, row_halfspace
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.records import BARRIER, BOUND, EMPTY, STATIC, TEAM, TETHER, UNCONTROLLED, Row
from rcbf_env.kernels.tables import Array, Grid, HoldsArrays, Indices, Table
from rcbf_env.kernels.vectors import clip, dot, vector
from rcbf_env.sensing.view import Own, Peer, View
from rcbf_env.world.layout import Layout

DETAILS = ("h", "h_hat", "e", "rho")  # of the tightest row
SLACK = 0.4  # the share of a tether up to which nobody is towed, so that its row may sleep
FADE = 0.03  # the share of an elbow that goes with each tick once a teammate is heard again, against shaking
ASLEEP = -1  # in place of whom a row's funnel is about


class Funnels(NamedTuple):
    """One funnel for each row."""

    gains: Grid[FunnelGains]  # (units, grades)
    states: Grid[Funnel]  # (units, rows)
    subjects: Array  # (units, rows): whom each is about
    elbows: Array  # (units, rows): metres by which each margin is widened for now


class Rows(HoldsArrays):
    """Returns its ``halfspaces``, ``(units, capacity)``: none for a row that no input could miss.

    Attributes:
        details: ``(units, len(DETAILS))``.
    """

    def __init__(self, layout: Layout, view: View, gains: RcbfGains, tuning: Table[Tuning]) -> None:
        self.view, self.tuning, self.terms, units = view, tuning, Terms(layout, view, False), len(view.own)
        self.shared = SharedRows(layout, view, gains, tuning)
        capacity = view.rows.shape[1] + further_halfspaces(view)
        self.halfspaces, self.details = Halfspace.zeros((units, capacity)), np.zeros((units, len(DETAILS)))
        subjects, elbows = np.zeros(view.rows.shape, np.int32), np.zeros(view.rows.shape, np.float32)
        self.funnels = Funnels(fixed_funnels(tuning["margin"]), Funnel.zeros(view.rows.shape), subjects, elbows)

    def __call__(self, units: Array, known: Known) -> Grid[Halfspace]:
        terms = self.terms.knowledge(known)
        _reconstruct(units, self.view, terms, self.tuning, self.funnels, self.halfspaces, self.details)
        if self.shared.shares:
            self.shared(units, known, self.halfspaces, self.details)
        return self.halfspaces


@inline
def _caution(row: Row, tuning: Tuning) -> float:
    """How many times another's approach is matched. Above 1, the margin grows by the headway times that approach."""
    return 1 + tuning.alpha[UNCONTROLLED] * tuning.headway if grade(row) == UNCONTROLLED else 1.0


@inline
def _bound(me: Own, row: Row, term: Term, funnel: Funnel, tuning: Tuning, reconstructed: float) -> float:
    """The least rate at which the robot's own motion must raise ĥ (paper, equation 28b)."""
    allowed = tuning.alpha[grade(row)] * reconstructed
    # ϑ makes up for what the estimates miss, so this is how fast the others really change the value.
    others = term.team_rate + term.uncontrolled_rate - funnel.offset_rate
    if row.party == STATIC:
        return -allowed
    if row.party == TEAM:
        # It takes its share, and makes up for a teammate that took more, as one does that has to give way.
        share = allowed / row.members
        before = allowed / max(1 - tuning.alpha[TEAM] * me.elapsed, 0.5) if allowed > 0.0 else allowed
        return -share + max(-min(others, 0.0) - before * (1 - 1 / row.members), 0.0)
    # Nobody is counted on to keep retreating.
    return -allowed - min(others, 0.0) * _caution(row, tuning)


@inline
def _standoff(me: Own, row: Row, peers: Table[Peer], tuning: Tuning, reconstructed: float) -> tuple[float, float]:
    """Where a teammate may get to before the robot could stop is no place to hurry into, and none to flee from.

    Returns the part of ĥ that is held back for that, and how much more the robot would like, to pass at full speed.
    """
    if row.party != TEAM:
        return 0.0, 0.0
    age = min(peers[row.slot].dated, 1.0)
    standoff, creep = tuning.standoff + tuning.trail * age, CREEPING / (1 + tuning.alpha[TEAM] * age)
    held_back = clip((1 - creep) * reconstructed, 0.0, standoff)
    return held_back, standoff * BERTH - held_back


@inline
def _dormant(row: Row, tuning: Tuning, beliefs: Table[Belief], peers: Table[Peer]) -> bool:
    """Whether the row has so much slack that every input within limits would meet its halfspace."""
    spare = row.value - tuning.horizon[grade(row)]
    if row.kind <= BOUND or spare <= 0.0:
        return spare > 0.0
    spare -= min(peers[row.slot].dated, 1.0) * tuning.trail * BERTH
    if grade(row) == LEASH or (row.party == TEAM and urgent(beliefs[row.slot].claim)):
        return False
    if row.kind == TETHER and row.value < (1 - SLACK) * row.distance:
        return False
    motion = vector(beliefs[row.slot].velocity)
    return (tuning.alpha[row.party] * max(spare, 0.0)) ** 2 > dot(motion, motion) * _caution(row, tuning) ** 2


@inline
def _make_room(me: Own, rows: Table[Row], spaces: Table[Halfspace]) -> None:
    """A robot that a leash pulls along an obstacle keeps the room that the guard needs to allow it full speed."""
    pull = 0.0
    for space in spaces:
        if grade(rows[space.row]) == LEASH:
            pull = max(pull, min(1 + space.bound / me.speed, 1.0))
    for space in spaces:
        if rows[space.row].party == STATIC:
            extra = pull * space.comfort
            space.bound, space.advice, space.comfort = space.bound + extra, space.advice + extra, space.comfort - extra


@hot_kernel
def _reconstruct(
    units: Indices,
    view: View,
    known: Knowledge,
    tunings: Table[Tuning],
    tracks: Funnels,
    halfspaces: Grid[Halfspace],
    details: Array,
) -> None:
    own, rows, noise, beliefs, term = view.own, view.rows, view.noise, known.beliefs, known.terms[units[0], 0]
    gains, funnels, subjects, elbows = tracks
    for u in units:
        me, tuning, count = own[u], tunings[u], 0
        tightest = (UNCONSTRAINED, tuning.margin[STATIC], tuning.margin[STATIC])  # h, e, ρ / 2
        for k in range(rows.shape[1]):
            row, funnel = rows[u, k], funnels[u, k]
            if row.kind == BARRIER:
                continue
            value, margin, awake = row.value, tuning.margin[grade(row)], False
            if row.kind != EMPTY and not _dormant(row, tuning, beliefs[u], view.peers[u]):
                evaluate(u, k, view, known, term)
                awake = term.age < np.inf
            error = margin
            if awake:
                out, count = halfspaces[u, count], count + 1
                fresh, subjects[u, k] = me.elapsed == 0.0 or subjects[u, k] != row.other, row.other
                drive = term.slope + abs(term.team_rate + term.uncontrolled_rate)
                value = track(me, row.value, term.value, drive, noise, fresh, gains[u, grade(row)], funnel)
                error = funnel.error
                # A body on its axle follows the steered point, so it has only that one's slack to spend.
                usable = value - error - tuning.lever * max(-dot(vector(term.gradient), vector(me.facing)), 0.0)
                held_back, wanted = _standoff(me, row, view.peers[u], tuning, usable)
                bound = _bound(me, row, term, funnel, tuning, usable - held_back)
                # In a conflict, rows give way in proportion to the slack that they have left.
                row_halfspace(out, k, beliefs[u], row, term, bound, max(value, 0.0) + 0.05 * me.radius)
                if governed(row):
                    room = sliding(me, term.age == 0.0 and steered(me))
                    out.floor = min(room + noise / 3 - allowance(me, value - noise), bound * me.hold, 0.0) / me.hold
                    out.comfort = tuning.alpha[row.party] * 3 * room
                if row.party == TEAM:
                    # With no direction to a teammate, the guard counts all motion against it.
                    unheard = term.age > 0.0 and tuning.standoff == 0.0 and not view.peers[u, row.slot].remembered
                    elbow = 0.0 if fresh else elbows[u, k] * (1 - FADE)
                    elbows[u, k] = elbow = tuning.elbow if row.kind == TETHER or unheard else elbow
                    out.bound = _bound(me, row, term, funnel, tuning, usable - held_back - elbow)
                    out.advice = out.bound - bound
                    out.comfort = tuning.alpha[TEAM] / row.members * max(3 * room - elbow, wanted)
                    if row.kind == TETHER and value < 0.0:
                        # A broken tether is flagged. A harder pull would leave no speed for the way round an obstacle.
                        out.bound, out.advice = min(out.bound, me.speed / 10), -np.inf
                elif row.party == UNCONTROLLED:
                    out.slack = usable
                # Rates are chosen for a tick of dt. Held for longer, they would overshoot.
                calm = min(max(tuning.dt, 1 / (3 * tuning.alpha[grade(row)])) / me.hold, 1.0)
                out.bound, out.comfort, out.advice = calm * out.bound, calm * out.comfort, calm * out.advice
            else:
                subjects[u, k] = ASLEEP
            if row.kind != EMPTY and value - error < tightest[0] - tightest[1]:
                tightest = (value, error, margin)
        keep_first(halfspaces[u], count)
        _make_room(me, rows[u], halfspaces[u][:count])
        value, error, margin = tightest
        details[u, 0], details[u, 1], details[u, 2], details[u, 3] = value, value - error, error, 2 * margin
