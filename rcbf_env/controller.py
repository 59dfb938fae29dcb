"""The filter without the simulator: one controller for one robot."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rcbf_env.errors import InputError, unknown
from rcbf_env.filters import Explanation, filter_class, filter_gains
from rcbf_env.filters.explain import cause_of, explain, trail_of
from rcbf_env.filters.limiter import Limiter
from rcbf_env.filters.shield import INTERVENTION, make_sound
from rcbf_env.kernels import hot_kernel
from rcbf_env.kernels.compiling import KernelError
from rcbf_env.kernels.pointers import copy
from rcbf_env.kernels.tables import Array, Indices
from rcbf_env.kernels.tapes import Part, Recorder, Setup
from rcbf_env.kernels.vectors import store, vector
from rcbf_env.scenario.loading import ScenarioLike, load_scenario
from rcbf_env.sensing.intake import LARGEST, MESSAGE_FORMAT, seconds
from rcbf_env.sensing.memory import ORIGIN, Given
from rcbf_env.sensing.news import LONG_AGO
from rcbf_env.sensing.onboard import ALONE, Onboard
from rcbf_env.sensing.view import View
from rcbf_env.world.layout import Layout

DISTRIBUTED = ("rcbf", "paper")
LANES = 512  # enough for 256 people to take the places of 256 others between two steps
STATUSES = ("unchanged", "corrected", "infeasible")
STATUS, CHANGED, CLAIM, STATE = 0, 1, 2, 6  # where each begins in what a step leaves, before its estimates


class Decision(NamedTuple):
    """What a controller decided.

    Attributes:
        input: The input to hold, in physical units: finite and within limits.
        status: ``unchanged``, ``corrected``, or ``infeasible`` if the input falls short of some constraint's condition.
        message: For the linked teammates' next step. It holds only a name and numbers, so JSON carries it.
        late: The input before this one was held for longer than its ``hold``, and so past its guarantee.
    """

    input: Array
    status: str
    message: dict[str, Any]
    late: bool


class Controller:
    """One robot's safety filter, on local information alone. docs/robots.md has the conditions.

    Args:
        scenario: A built-in's name, a TOML path or a ``Scenario``. The whole team uses the same one.
        robot: This robot's name.
        method: ``rcbf`` or ``paper``.
        **gains: As for ``SafetyFilter``.

    Attributes:
        constraints: The names of the constraints whose slack the robot may measure, in the order of ``values``.

    Examples:
        >>> from rcbf_env import Obstacle, Robot, Scenario
        >>> rover = Robot(name="rover", dynamics="integrator", start=(0, 0), limits=(1, 1))
        >>> controller = Controller(Scenario(robots=[rover], obstacles=[Obstacle(center=(1, 0), radius=0.3)]), "rover")
        >>> controller.constraints
        ('obstacle:obstacle_1',)
        >>> controller.step(0.0, state=[0.0, 0.0], nominal=[1.0, 0.0]).status
        'unchanged'
        >>> controller.step(0.05, state=[0.55, 0.0], nominal=[1.0, 0.0]).status
        'corrected'
    """

    def __init__(self, scenario: ScenarioLike, robot: str, method: str = "rcbf", **gains: Any) -> None:
        if method not in DISTRIBUTED:
            raise unknown("method for a Controller:", method, DISTRIBUTED)
        scenario = load_scenario(scenario)
        people = (max(crowd.radius for crowd in scenario.crowds),) * LANES if scenario.crowds else ()
        self._layout = layout = Layout(scenario, people)
        team = [layout.names[agent] for agent in layout.team]
        if robot not in team:
            raise unknown("controllable robot", robot, team)
        self._onboard = Onboard(layout, team.index(robot))
        self._filter = filter_class(method)(layout, self._onboard.view, filter_gains(method, scenario, gains))
        model = layout.models[layout.index[robot]]
        self._size, self._tick = model.input_size, scenario.dt
        self._limiter = Limiter(layout, self._onboard.view) if layout.confined else None
        self._longest_hold, self._state_end = model.longest_hold * (1 + 1e-9), STATE + model.state_size
        self._letter = np.zeros(self._state_end + self._onboard.view.mail[0].size)
        self._recorder = Recorder(Setup(1, layout.explained, watches=layout.watches))
        self.robot, self.constraints = robot, self._onboard.constraints
        self.reset()

    def reset(self, states: Any = None) -> None:
        """Begin anew. ``states`` ``(robots, state size)`` is where the robots start, if not as in the scenario."""
        layout = self._layout
        self._starts = layout.starts if states is None else layout.checked_states(states).reshape(layout.starts.shape)
        self._time: float | None = None
        self._origin, self._hold = 0.0, np.inf
        self._onboard.forget(self._starts)

    @property
    def missing(self) -> dict[str, float]:
        """The teammates that counted at the last step without a new reading, and their newest one's age in seconds."""
        return self._onboard.missing()

    def step(
        self,
        time: float,
        state: Any,
        nominal: Any,
        values: Any = None,
        seen: Mapping[str, Any] | None = None,
        messages: Iterable[Any] = (),
        hold: float | None = None,
        *,
        ages: Mapping[str, float] | None = None,
    ) -> Decision:
        """Filter one nominal input. Bad input raises ``InputError`` and changes nothing.

        Args:
            time: Seconds on the robot's own clock, from any origin. Steps may be uneven.
            state: The robot's own state.
            nominal: The input that it wants, in physical units.
            values: The measured slack of each of ``constraints``, in metres. By default they follow from positions.
            seen: The states of the agents that it senses, by name. A person's state is (x, y).
            messages: The teammates' messages that arrived since the last step.
            hold: The longest that the input will be held, in seconds. By default the scenario's ``dt``.
            ages: How many seconds old each state in ``seen`` is. By default 0.
        """
        onboard, intake, last = self._onboard, self._onboard.intake, self._time
        time = seconds(time, "time", -LARGEST)
        hold = self._tick if hold is None else self._checked_hold(hold)
        origin, elapsed = (time, 0.0) if last is None else (self._origin, time - last)
        if last is not None and elapsed < 1e-9:
            raise InputError(f"time must rise from step to step, but {time} follows {last}: call reset() to start over")
        times = (time - origin, origin, elapsed, hold, values is not None)
        intake.take(times, state, nominal, values, {} if seen is None else seen, ages, messages)
        if values is None:
            onboard.check_derivable()
        try:
            if last is None:
                self._begin()
            elif onboard.recordable:
                self._recorder.run(self._fill_and_decide, ALONE)
            else:
                onboard.fill(ALONE)
                self._recorder.run(self._decide, ALONE)
        except KernelError:
            intake.blame()
            raise
        onboard.command(self._filter.inputs, hold)
        late = elapsed > self._hold + 1e-9 + 4 * math.ulp(time)
        self._time, self._origin, self._hold, intake.people = time, origin, hold, intake.met
        letter = self._letter.tolist()
        message = {
            "format": MESSAGE_FORMAT,
            "sender": self.robot,
            "time": time,
            "state": letter[STATE : self._state_end],
            "claim": letter[CLAIM:STATE],
            "estimates": letter[self._state_end :],
        }
        if onboard.news:
            message["news"] = onboard.news.message()
        return Decision(self._filter.inputs[0, : self._size].copy(), STATUSES[int(letter[STATUS])], message, late)

    def explain(self) -> Explanation:
        """Why the last step changed the input, if it did."""
        if self._time is None:
            raise InputError("there is nothing to explain before the first step")
        method, onboard, nominal = self._filter, self._onboard, self._onboard.given.nominal
        limits, status = onboard.view.limits, STATUSES[int(self._letter[STATUS])]
        cause = cause_of(0, nominal, trail_of(method, nominal, method.inputs), limits) if self._letter[CHANGED] else 0
        return explain(method, 0, nominal[0], cause, status == "infeasible", onboard.label)

    def _fill_and_decide(self, part: Part) -> None:
        self._onboard.fill(part)
        self._decide(part)

    def _decide(self, part: Part) -> None:
        method, view, given = self._filter, self._onboard.view, self._onboard.given
        if self._limiter:
            self._limiter.confine(part.units, given.nominal)
        method.apply(part.units, given.nominal)
        assert method.messages is not None
        _conclude(part.units, view, given, (method.inputs, method.infeasible, method.messages), self._letter)

    def _checked_hold(self, hold: Any) -> float:
        hold = seconds(hold, "hold")
        if hold == 0.0:
            raise InputError("hold must be above 0 s")
        if hold > self._longest_hold:
            raise InputError(f"{self.robot!r} cannot hold a push for over {self._longest_hold:.3g} s: raise dt")
        return hold

    def _begin(self) -> None:
        """A robot that is not at its start has been restarted. It may be moving, and the others may be anywhere."""
        onboard, method, view = self._onboard, self._filter, self._onboard.view
        onboard.fill(ALONE)
        view.own["moving"] = not onboard.is_at(self._layout.starts)
        method.reset(ALONE.units, onboard.starts(self._starts))
        if not onboard.is_at(self._starts) and method.messages is not None:
            method.messages[0, ~view.peers["seen"][0], -1] = -LONG_AGO
        self._decide(ALONE)


@hot_kernel
def _conclude(units: Indices, view: View, given: Given, result: tuple[Array, Array, Array], letter: Array) -> None:
    """``letter`` gets the status, the claim, the state, and the estimates with their stamps on the caller's clock."""
    (inputs, infeasible, estimates), limits, rest, width = result, view.limits, view.rest, view.mail.shape[2]
    sound, corrected = make_sound(inputs[0], limits[0], rest[0]), False
    for j in range(limits.shape[1]):
        corrected |= abs(inputs[0, j] - given.nominal[0, j]) > INTERVENTION * limits[0, j]
    letter[STATUS], letter[CHANGED] = int(corrected) if sound and not infeasible[0] else 2, corrected
    store(letter[CLAIM:], vector(view.own[0].intent))
    letter[CLAIM + 3], first = view.own[0].priority, len(letter) - view.mail.shape[1] * width
    copy(view.states[0], letter[STATE:first])
    for s in range(view.mail.shape[1]):
        for i in range(width):
            letter[first + s * width + i] = estimates[0, s, i] + given.times[ORIGIN] * (i == width - 1)
