"""The gains of ``rcbf``, and how their defaults follow from each robot's size and speed."""

import warnings
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator

from rcbf_env.errors import Settings
from rcbf_env.kernels import inline
from rcbf_env.kernels.records import COLLISION, STATIC, TEAM, UNCONTROLLED, Row
from rcbf_env.kernels.tables import Array, Record
from rcbf_env.scenario.values import NonNegative, Positive
from rcbf_env.sensing.view import View
from rcbf_env.world.layout import Layout

# A row's grade is its party, but a tether or barrier with an uncontrollable agent is a leash.
LEASH = 3
GRADES = ("obstacle", "team", "uncontrolled", "leash")
# For a slow drive, whose reaction is its latency and half of its braking time:
STEADY = (0.6, 0.9)  # the most that a rate times the reaction may be: without a governor behind the row, and with one
SWERVE = (0.2, 0.07)  # likewise, the share of a reaction's travel that is kept from obstacles and teammates
TRAIL = 1.5  # how many times a teammate's travel since its reading the robot stands off by
CREEPING = 0.1  # the share of ĥ that it may still use within that standoff
BERTH = 1.2  # the standoffs at which it would like to pass
ELBOW = 8.0  # ticks of travel that leave the guard room to let a robot run
Solver = Literal["exact", "osqp"]
ByGrade = Annotated[Array, (np.float64, 4)]


class Tuning(Record):
    margin: ByGrade  # the slack that a row settles at, ρ / 2
    alpha: ByGrade  # the rate in α(ĥ) = α ĥ
    assured: ByGrade  # the other's speed that a step without a flag is safe against
    horizon: ByGrade  # the slack from which a row may sleep
    lever: float  # metres from a body on its axle to the point that the rows steer; else 0
    headway: float  # seconds of an uncontrollable agent's approach that are kept clear as well
    standoff: float  # metres beyond the margin, within which it only creeps up on a teammate
    trail: float  # and how many more for each second of a reading's age
    elbow: (
        float  # metres that it would like to keep besides, from a tether's end and from a teammate that it cannot hear
    )
    dt: float


class RowGains(Settings):
    """Margins are in metres and alphas in 1/s. Those left out follow from each robot's size and speed."""

    obstacle_margin: Positive | None = None
    team_margin: Positive | None = None
    uncontrolled_margin: Positive | None = None
    leash_margin: Positive | None = None
    alpha: Positive | None = None
    uncontrolled_alpha: Positive | None = None
    leash_alpha: Positive | None = None
    detours: bool = True
    look_ahead: bool = False
    speed_bound: NonNegative | None = None  # m/s, of every uncontrollable agent
    suspicion: float = Field(0.3, ge=0, le=1)  # the least share of its speed with which such a robot may pursue
    solver: Solver | None = None


class RcbfGains(RowGains):
    """docs/method.md gives the defaults."""

    look_ahead: bool = True
    headway: NonNegative | None = None
    observer_gain: Positive | None = None
    tether_paths: bool = True  # of an earlier release
    governor: bool = True

    @field_validator("tether_paths")
    @classmethod
    def _idle(cls, value: bool) -> bool:
        if not value:
            warnings.warn("the gain tether_paths does nothing: rcbf keeps a tether's straight length", stacklevel=2)
        return value


@inline
def grade(row: Row) -> int:
    return LEASH if row.party == UNCONTROLLED and row.kind != COLLISION else row.party


def levers(layout: Layout, view: View) -> Array:
    """``(units,)``: see ``Tuning``."""
    offsets = np.array([getattr(model, "offset", 0.0) for model in layout.models])
    return np.asarray(layout.actuators.specs["axle"][view.own["agent"]] * offsets[view.own["agent"]])


def allow_for_drives(layout: Layout, view: View, gains: RowGains, margin: Array, alpha: Array) -> None:
    """Widen the default margins and lower the default rates, ``(units, grades)``, for drives that are not ideal."""
    own, reaction = view.own, layout.reactions[view.own["agent"]]
    for party, name in enumerate(GRADES):
        governed = party < UNCONTROLLED and getattr(gains, "governor", False)
        steady, swerve = STEADY[governed], SWERVE[governed] if party < UNCONTROLLED else 1.0
        if getattr(gains, f"{name}_margin") is None:
            margin[:, party] += own["speed"] * reaction * swerve
        if getattr(gains, f"{name}_alpha", gains.alpha) is None:
            np.divide(steady, reaction, out=alpha[:, party], where=alpha[:, party] * reaction > steady)


def gust_margins(layout: Layout, view: View, alpha: Array) -> Array:
    """``(units, grades)``. A row that allows for a drift d is one whose margin is wider by d / α."""
    bounds, carried, own = layout.actuators.specs["disturbance"], layout.actuators.specs["carried"], view.own["agent"]
    margins: Array = bounds[own, None] / alpha + carried[own, None]
    margins[:, TEAM] += bounds[layout.team].max() / alpha[:, TEAM] + carried[layout.team].max()
    return margins


def tune(layout: Layout, view: View, gains: RcbfGains) -> Any:
    """``(units,)`` of ``Tuning``."""
    radius, speed, top_speed = (view.own[key] for key in ("radius", "speed", "top_speed"))
    tuning, pace, dt = Tuning.zeros(len(view.own)), speed / radius, layout.scenario.dt
    margin, alpha = tuning["margin"], tuning["alpha"]
    margin[:, STATIC] = (gains.obstacle_margin or 0.05 * radius) + view.noise
    margin[:, TEAM] = (gains.team_margin or 0.1 * radius) + view.noise
    margin[:, UNCONTROLLED] = gains.uncontrolled_margin or 0.6 * radius + 2 * speed * dt
    margin[:, LEASH] = gains.leash_margin or 2.5 * radius + 2 * speed * dt
    margin += view.noise
    alpha[:, STATIC] = alpha[:, TEAM] = gains.alpha or np.minimum(3 * pace, 1 / (3 * dt))
    alpha[:, UNCONTROLLED] = gains.uncontrolled_alpha or np.minimum(1.5 * pace, 1 / (4 * dt))
    alpha[:, LEASH] = gains.leash_alpha or np.minimum(1.4 * pace, 1 / (6 * dt))
    allow_for_drives(layout, view, gains, margin, alpha)
    margin += gust_margins(layout, view, alpha)
    tuning["standoff"] = layout.edge_speeds[layout.team].max() * layout.reactions[view.own["agent"]]
    tuning["trail"], tuning["dt"] = TRAIL * layout.edge_speeds[layout.team].max(), dt
    tuning["assured"] = alpha * margin
    # People keep their course, so the look-ahead alone keeps clear of them. Wide rows would only stall it in a crowd.
    # That takes a prompt drive, and velocities that no averaging delays.
    lean = gains.look_ahead and not (len(layout.uncontrolled) or view.noise or layout.reactions.any())
    if lean and gains.uncontrolled_margin is None:
        margin[:, UNCONTROLLED] -= 0.2 * radius + 2 * speed * dt
    tuning["headway"] = (0.0 if lean else 1.5 / pace) if gains.headway is None else gains.headway
    tuning["lever"], tuning["elbow"] = levers(layout, view), ELBOW * top_speed * dt
    tuning["horizon"] = 2 * margin + tuning["lever"][:, None] + np.outer(top_speed, [1, 2, 1, 1]) / alpha
    tuning["horizon"][:, :UNCONTROLLED] += np.outer(top_speed * dt, [3, 6])
    lags = np.array([model.lag for model in layout.models])[view.own["agent"]]
    tuning["horizon"][:, :UNCONTROLLED] += (lags * speed / 2)[:, None]
    tuning["horizon"][:, TEAM] += BERTH * tuning["standoff"]
    return tuning
