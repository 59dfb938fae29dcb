"""The constants of evading. They are in units of each robot's own size and speed, so they suit any robot."""

from typing import NamedTuple


class Constants(NamedTuple):
    """Lengths are in the robot's radii, speeds in its own, and times in how long it takes to travel one radius."""

    wary: float  # the gain ``suspicion``: the share of its speed with which a passing robot may turn to pursuit
    # Checking
    period: float = 0.45  # time between two checks
    lead: float = 0.9  # time for which the target is followed before the way out must begin: two periods
    walker_lead: float = 1.8  # the same if nobody may pursue it, where an early turn costs little
    horizon: float = 12.0  # time that it looks ahead for a pursuer
    walker_horizon: float = 9.0  # and for an agent that is expected to keep its course
    release: float = 0.03  # speed of the further doubt that a way out must survive, for an evasion to end
    last: float = 0.8  # time before a contact, from which a row overrules a way out
    # Forecasts
    margin: float = 0.4  # length that it keeps from an agent
    spread: float = 0.02  # speed at which the doubt about where any agent will be grows
    stray: float = 0.12  # and as a share of the agent's own speed
    aimed_low: float = 0.5  # an agent that closes in at this share of its top speed raises no suspicion
    aimed_high: float = 0.9  # and at this share is taken for a pursuer
    calm: float = 3.0  # time for that suspicion to fade
    pursuit: float = 0.9  # speed of the fastest pursuit that it plans for, as no faster one can be escaped
    runners: bool = True  # teammates that run from more danger are evaded too
    # Fences
    clearance: float = 0.15  # length that it keeps from them
    swell: float = 0.25  # the share of its coasting distance that adds to that
    follow: float = 0.9  # speed at which the other end of a slack tether is counted on to come along
    taut: float = 8.0  # length of slack, below which that end is taken more and more at its observed speed
    give: float = 0.4  # speed at which a teammate is counted on to make way, for a robot that is evading
    standing: float = 0.1  # speed below which an agent is a fence, like anything else that stands
    # The score
    soon: float = 2.0  # time after which anything counts for a quarter
    caution: float = 200.0  # the cost of a radius of danger, against that of leaving the wish by its own speed
    loyalty: float = 1.5  # and of changing the way out by as much, with a pursuer, which gains on every turn
    walker_loyalty: float = 0.1  # the same among agents that keep their course, where it only stops dithering
    cramped: float = 5.0  # length within which a fence makes the end of a way out a tight place
    tight: float = 2.0  # length that one such fence takes off the slack to a pursuer there
