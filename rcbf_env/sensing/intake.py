"""Checks what a controller's caller gives at one step, and copies it to arrays. Nothing that lasts is changed here."""

import math
import struct
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rcbf_env.errors import InputError, unknown
from rcbf_env.kernels import hot_kernel, inline
from rcbf_env.kernels.compiling import KernelError
from rcbf_env.kernels.packing import buffer, writer
from rcbf_env.kernels.tables import Array, HoldsArrays, Indices
from rcbf_env.sensing.memory import LATEST, PLACED, POSTED, TIMED, TOLD, Given
from rcbf_env.world.layout import Layout

MESSAGE_FORMAT = 1
LARGEST = 1e13  # of any number that is taken in
NO_CLAIM = (0.0,) * 4
MISFITS = (TypeError, ValueError, OverflowError, struct.error)  # what the wrong numbers raise when they are copied


class Sender(NamedTuple):
    """Where a teammate's message goes."""

    place: int
    size: int  # of its state
    letter: Callable[..., None]  # writes its row of the mail
    told: Callable[..., None]  # and of ``Given.told``


class Intake(HoldsArrays):
    """Fills ``given`` and ``mail`` for the robot ``name``, which measures ``constraints`` slacks.

    Attributes:
        people: The lane of each agent that is no robot of the scenario, at the last step that was made.
        met: The same at a step that may yet be refused.
    """

    def __init__(self, layout: Layout, name: str, constraints: int, mail: Array) -> None:
        self.layout, self.name, self.mail = layout, name, mail
        self.people = self.met = dict[str, int]()
        agents, team, size = len(layout.agents), len(layout.team), layout.state_size
        self.given = Given(
            states=np.zeros((agents, size)),
            ages=np.zeros(agents),
            told=np.zeros((team, size + TOLD)),
            news=np.zeros((team * bool(layout.barriers), len(layout.shared), 5)),
            senders=np.full(team, -1),
            values=np.zeros(constraints),
            nominal=np.zeros((1, layout.input_size)),
            times=np.zeros(5),
        )
        self._aim()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._aim()

    def _aim(self) -> None:
        """Work out beforehand where each argument goes."""
        layout, given, mail, size = self.layout, self.given, self.mail, self.layout.state_size
        sizes, self._own = [model.state_size for model in layout.models], layout.index[self.name]
        self._robots = {name: (a, given.states[a, : sizes[a]]) for a, name in enumerate(layout.names)}
        self._state = self._robots.pop(self.name)[1]
        self._nominal = given.nominal[0, : layout.models[self._own].input_size]
        self._times, self._ages = writer("5d", given.times), buffer(given.ages)
        self._senders = {
            layout.names[a]: Sender(
                i,
                sizes[a],
                writer(f"{mail[i].size}d", mail[i]),
                writer(f"{sizes[a]}d{8 * (size - sizes[a])}x{TOLD}d", given.told[i]),
            )
            for i, a in enumerate(layout.team.tolist())
        }
        self._unseen = buffer(np.where(np.arange(len(given.ages)) == self._own, 0.0, np.inf))
        self._told, self._silence = buffer(given.told), buffer(np.zeros(given.told.size))

    def take(
        self, times: tuple[float, ...], state: Any, nominal: Any, values: Any, seen: Any, ages: Any, messages: Any
    ) -> None:
        """``times`` is that of ``Given``, and the rest are a step's arguments. ``check`` sees that they are finite."""
        robots, seen_ages = self._robots, self._ages
        self._times(*times)
        seen_ages[:], self._told[:] = self._unseen, self._silence
        _put(self._state, state, "the state")
        _put(self._nominal, nominal, "the nominal input")
        if values is None:
            self.given.values.fill(0.0)
        else:
            _put(self.given.values, values, "the values")
        if type(seen) is dict and seen.keys() <= robots.keys():
            self.met = {}
        else:
            self.met = self._lanes(seen)
            robots = robots | {name: (lane, self.given.states[lane, :2]) for name, lane in self.met.items()}
        for name, other in seen.items():
            agent, target = robots[name]
            _put(target, other, name)
            seen_ages[agent] = 0.0
        if ages is not None:
            if not isinstance(ages, Mapping):
                raise InputError(f"ages must be a dict from name to seconds, got {type(ages).__name__}")
            for name, age in ages.items():
                if name not in seen:
                    raise InputError(f"ages holds {name!r:.60}, which is not in seen")
                seen_ages[robots[name][0]] = seconds(age, f"the age of {name!r}")
        self._open(messages)

    def check(self, units: Array) -> None:
        """Raise ``KernelError`` at a number that is not finite, which ``blame`` then names. It can go on a tape."""
        _check(units, self.given, self.mail)

    def blame(self) -> None:
        """Raise ``InputError`` if ``check`` would fail."""
        if (bad := _first_unsound(self.given, self.mail)) >= 0:
            names = {lane: name for name, lane in self.met.items()} | dict(enumerate(self.layout.names))
            pieces = [f"the state of {names.get(agent)!r}" for agent in range(len(self.given.states))]
            pieces += ["the nominal input", "a measured value", "a message"]
            raise InputError(f"{self.name}: {pieces[bad]} is NaN, infinite or beyond ±{LARGEST:g}") from None

    def _open(self, messages: Iterable[Any]) -> None:
        """A message of release 0.1.0 has no claim, time or state."""
        if type(messages) is not list and not isinstance(messages, Iterable):
            raise InputError(f"messages must be a list, got {type(messages).__name__}")
        clocks: dict[int, float] = {}
        for message in messages:
            try:
                place, size, letter, told = self._senders[message["sender"]]
                timed, placed = "time" in message, "state" in message
                sent, claim = message.get("time", math.nan), message.get("claim", NO_CLAIM)
                if message["format"] != MESSAGE_FORMAT or len(claim) != len(NO_CLAIM):
                    raise ValueError
                if place in clocks and 0.0 < clocks[place] - sent <= LATEST:
                    continue
                letter(*message["estimates"])
                state = message["state"] if placed else (0.0,) * size
                told(*state, *claim, sent if timed else 0.0, (PLACED if placed else TIMED) if timed else POSTED)
            except (*MISFITS, LookupError, AttributeError):
                raise self._fault(message) from None
            if timed and not abs(sent) <= LARGEST:  # A later message may take its place before ``check`` runs.
                raise InputError(f"{self.name}: the time of a message is NaN, infinite or beyond ±{LARGEST:g}")
            if self.layout.barriers:
                self._open_news(place, message.get("news") if timed else None)
            clocks[place] = sent

    def _fault(self, message: Any) -> InputError:
        """Names what is wrong with a message."""
        try:
            version, size, _ = message["format"], self._senders[message["sender"]].size, message["estimates"]
        except (LookupError, TypeError):
            return InputError(f"{self.name} got no message of its team's controllers: {message!r:.80}")
        if version != MESSAGE_FORMAT:
            return InputError(f"message format {version!r} is not one that this release reads ({MESSAGE_FORMAT})")
        for key, count in {"estimates": self.mail[0].size, "claim": len(NO_CLAIM), "state": size}.items():
            try:
                if key in message:
                    struct.pack(f"{count}d", *message[key])
            except MISFITS:
                return InputError(f"a message's {key}: needs {count} numbers, got {message[key]!r:.60}")
        return InputError(f"a message must be a dict whose time is a number of seconds, got {message!r:.80}")

    def _open_news(self, place: int, numbers: Any) -> None:
        """A message of release 0.2.0 has none."""
        news = self.given.news[place]
        self.given.senders[place] = -1 if numbers is None else self.layout.team[place]
        if numbers is not None:
            _put(news.reshape(-1), numbers, "a message's news")
            if not (np.abs(news).max() <= LARGEST and news[:, 3:].min() >= 0.0):
                raise InputError(f"{self.name}: a message's news is NaN, beyond ±{LARGEST:g}, or of the future")

    def _lanes(self, seen: Mapping[str, Any]) -> dict[str, int]:
        """A lane for each person in sight. One that was just left stays empty, so that nobody is taken for another."""
        layout, before, lanes = self.layout, self.people, dict[str, int]()
        if not isinstance(seen, Mapping):
            raise InputError(f"seen must be a dict from name to state, got {type(seen).__name__}")
        if self.name in seen:
            raise InputError(f"seen holds {self.name!r} itself")
        free = sorted(set(range(len(layout.names), len(layout.agents))) - set(before.values()), reverse=True)
        for name in seen:
            if name not in layout.index:
                if len(layout.agents) == len(layout.names):
                    raise unknown("robot", name, layout.names)
                if name not in before and not free:
                    raise InputError(f"{self.name} sees more people than its limit of {len(lanes)}")
                lanes[name] = before[name] if name in before else free.pop()
        return lanes


def seconds(value: Any, what: str, least: float = 0.0) -> float:
    try:
        if least <= value <= LARGEST:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be a number of seconds from {least:g} to {LARGEST:g}, got {value!r:.60}")


def _put(target: Array, given: Any, what: str) -> None:
    try:
        if len(given) == len(target) and not isinstance(given, str):
            target[...] = given
            return
    except MISFITS:
        pass
    raise InputError(f"{what}: needs {len(target)} numbers, got {given!r:.60}")


@inline
def _first_unsound(given: Given, mail: Array) -> int:
    """An agent whose state is not finite; past the agents, the nominal input, the values or the mail; or -1."""
    states = given.states
    for a in range(len(states)):
        for i in range(states.shape[1] if given.ages[a] < np.inf else 0):
            if not abs(states[a, i]) <= LARGEST:
                return a
    for i, numbers in enumerate((given.nominal[0], given.values)):
        for x in numbers:
            if not abs(x) <= LARGEST:
                return len(states) + i
    for i in range(len(mail)):
        for s in range(mail.shape[1] + 1 if given.told[i, -1] >= POSTED else 0):
            for x in mail[i, s] if s < mail.shape[1] else given.told[i]:
                if not abs(x) <= LARGEST:
                    return len(states) + 2
    return -1


@hot_kernel
def _check(units: Indices, given: Given, mail: Array) -> None:
    if _first_unsound(given, mail) >= 0:
        raise KernelError
