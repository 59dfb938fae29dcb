"""A claim to the right of way, and the one number that stands for its rank in a message."""

from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.tables import Indices, Record, Table, Triple
from rcbf_env.kernels.vectors import Vector, norm, store, times, vector
from rcbf_env.sensing.view import Own

UNHINDERED = 2e-3  # seconds: a wait below this is none, and only tells apart robots that set out together
HANDOVER = 1e-8  # seconds that a wait loses each time that it is passed on, so that it does not come back
FADING, FAINT = 0.1, 0.5  # what danger loses each time that it is passed on, and the least that counts
HINT = 0.02  # the share of its velocity that a robot claims when nobody blocks it, to show where it is going
PER_DANGER = 1e6  # in a message, the rank is danger times this, plus the wait

Rank = tuple[float, float]  # danger, then wait. The greater goes first
NO_RANK = (0.0, 0.0)


class Claim(Record):
    danger: (
        float  # from FAINT to 2 for a robot that an uncontrollable agent drives on, or one making way for it; else 0
    )
    waited: float  # seconds since it began to wait; 0 for a robot that is parked
    intent: Triple  # the velocity that it claims the way for


@inline
def rank(claim: Claim) -> Rank:
    return claim.danger, claim.waited


@inline
def higher(a: Rank, b: Rank) -> Rank:
    return a if a > b else b


@inline
def urgent(claim: Claim) -> bool:
    return claim.danger > 0.0


@inline
def stake(claim: Claim, new: Rank, intent: Vector) -> None:
    claim.danger, claim.waited = new
    store(claim.intent, intent)


@inline
def wish_of(intent: Vector, speed: float) -> Vector:
    """The velocity that a robot with this top speed would like, as far as its claim shows it."""
    return times(speed / max(norm(intent), HINT * speed), intent)


@inline
def handed_on(old: Rank) -> Rank:
    """What is left of a rank that is passed on. Danger soon runs out, so that it cannot go round for ever."""
    danger, waited = old
    if danger == 0.0:
        return 0.0, max(waited - HANDOVER, 0.0)
    return (danger - FADING, waited) if danger - FADING > FAINT else NO_RANK


@inline
def age(claim: Claim, seconds: float) -> None:
    """A wait has grown since it was sent."""
    claim.waited += seconds * (urgent(claim) or claim.waited > UNHINDERED)


@inline
def decoded(priority: float) -> Rank:
    return (priority / PER_DANGER, 0.0) if priority > FAINT * PER_DANGER else (0.0, priority)


@hot_kernel
def announce(units: Indices, claims: Table[Claim], own: Table[Own]) -> None:
    """Put each unit's claim where its next message is made from."""
    for u in units:
        own[u].priority = claims[u].danger * PER_DANGER + claims[u].waited
        store(own[u].intent, vector(claims[u].intent))
