"""The constants of steering. They are in units of each robot's own size and speed, so they suit any robot."""

from typing import NamedTuple

from rcbf_env.sensing.view import View, staleness
from rcbf_env.world.layout import Layout


class Traffic(NamedTuple):
    """Lengths are in the robot's radii, speeds in its own, and times in how long it takes to travel one radius."""

    # The scorecard switches these off one at a time.
    detour: bool = True
    bypass: bool = True
    right_of_way: bool = True
    towing: bool = True
    dragging: bool = True
    comfort: bool = True
    # Claiming the way
    parked: float = 0.1  # speed: a slower wish is one to stand still, and a slower agent stands
    tolerated: float = 0.23  # the share of its wish that teammates may take before it claims the way
    steepness: float = 2.5  # how fast the claim grows with the share beyond that
    settling: float = 3.0  # time for a claim to build up or fade, for a wait to be over, and for a stall to count
    patience: float = 12.0  # time without headway, after which it goes to the back of the queue
    # Making way
    reach: float = 0.7  # length: the slack within which a claim is heeded
    haste: float = 1.6  # how much faster than it is claimed for it makes way, since the claimant keeps its distance
    aside: float = 1.1  # how fast it steps aside, against how fast it would have to back off
    relay: float = 0.35  # the share of the claimant's speed that it claims in turn, if it cannot move
    farthest: float = 50.0  # length that it makes way by, at most, so that nobody is pushed along for ever
    gap: float = 0.22  # speed: how much slower than the row allows it closes in on a teammate of higher rank
    # Passing. A lean is the angle, in radians, by which a wish may point left and the robot still pass on the right.
    lean: float = 0.1  # for anything but a teammate under way. It breaks ties
    oncoming: float = 2.0  # the lean for teammates that come towards it, so that lanes form
    overtaking: float = 0.8  # and for those that go its way
    swerve: float = 1.7  # how much harder it turns round those
    early: float = 0.1  # the share of its speed by which it turns for oncoming ones before their rows bind
    smoothing: float = 0.2  # time over which the change to its wish is averaged, against chatter
    longest: float = 24.0  # length of the longest way round a wall. Routes belong to the policy


# Once close together, robots that react slowly can only creep. So they keep right early, and make way from afar.
SLOW = {"early": 1.0, "oncoming": 3.0, "overtaking": 2.4, "reach": 20.0}
DOUBT = 1 / 3  # radii of a reaction's travel and of noise, from which a team counts as wholly slow


def traffic_for(layout: Layout, view: View) -> Traffic:
    """Between the constants of ideal robots and ``SLOW``."""
    team, usual = layout.agents[layout.team], Traffic()
    late = layout.reactions[layout.team] + staleness(layout, view)
    doubt = (team["speed"] * late + 2 * layout.scenario.position_noise) / team["radius"]
    share = min(float(doubt.mean()) / DOUBT, 1.0)
    return usual._replace(**{key: (1 - share) * getattr(usual, key) + share * slow for key, slow in SLOW.items()})
