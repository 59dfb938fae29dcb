"""Options that several commands take, declared once so that the same words mean the same in each."""

import inspect
import re
import tomllib
from collections.abc import Callable
from typing import Annotated, Any

import typer

from rcbf_env.cli.common import option
from rcbf_env.errors import InputError
from rcbf_env.scenario.bounded_toml import parse_toml
from rcbf_env.scenario.layouts.pool import KINDS

WORLD, NETWORK, OUTPUT = "The world", "Links and sensors", "Output"
OWN_POLICY = "How your own policy was trained (an .npz file knows)"
BEHAVIOUR, SPEED = ("--uncontrolled", "--behaviour"), ("--uncontrolled-speed", "--speed")
BEHAVIOURS = (
    "What uncontrollable robots do: still, goal, wander, chase, flee, herd, learned, learned-walled, "
    "learned-league or an adversary's file."
)
STARTS = "fixed, or random ones: near, anywhere or mixed."
GOALS = "fixed, or random ones: anywhere. With renew, a robot that reaches its goal gets another."
TASK = "A named task, or your own as FILE.py:CLASS. The file is run."
LAYOUTS = (
    "Each episode draws its obstacles from a pool: discs, boxes or rooms, with keys as in discs:count=64,seed=1. "
    "Or scenario files: repeat it."
)

Gains = Annotated[
    list[str] | None, typer.Option(metavar="KEY=VALUE", help="A gain of the filter, such as alpha=2. Repeatable.")
]
Jobs = Annotated[int | None, typer.Option(min=1, help="Worker processes. Default: one on each core.")]

# Keywords of `parallel_env`.
KEYWORDS: dict[str, Any] = {
    "goals": Annotated[str | None, option(GOALS, WORLD)],
    "layouts": Annotated[list[str] | None, option(LAYOUTS, WORLD)],
    "task": Annotated[str | None, option(TASK, WORLD)],
    "dt": Annotated[float | None, option("Seconds per tick.", WORLD)],
    "duration": Annotated[float | None, option("Seconds in an episode.", WORLD)],
    "message_loss": Annotated[float | None, option("The chance that a message is lost, 0 to 1.", NETWORK)],
    "message_delay": Annotated[float | None, option("Seconds that a message takes.", NETWORK)],
    "noise": Annotated[float | None, option("The bound on a measured slack's error, in metres.", NETWORK)],
    "action_repeat": Annotated[int | None, option("Ticks for which an action is held.", OWN_POLICY)],
    "lidar": Annotated[int | None, option("The number of rays.", OWN_POLICY)],
    "lidar_range": Annotated[float | None, option("Their reach, in metres.", OWN_POLICY)],
    "observed_agents": Annotated[int | None, option("How many of the nearest agents it sees.", OWN_POLICY)],
    "observed_obstacles": Annotated[int | None, option("How many of the nearest obstacles.", OWN_POLICY)],
    "observed": Annotated[str | None, option("truth, measurements or estimates.", OWN_POLICY)],
    "observed_goal": Annotated[str | None, option("straight or route.", OWN_POLICY)],
}


def takes_keywords(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an option for each of ``KEYWORDS``. Its ``**keywords`` get those that the user gave."""
    *own, _ = inspect.signature(command).parameters.values()
    more = [inspect.Parameter(key, _.KEYWORD_ONLY, default=None, annotation=kind) for key, kind in KEYWORDS.items()]

    def extended(**given: Any) -> None:
        given["layouts"] = parse_layouts(given["layouts"])
        command(**{key: value for key, value in given.items() if value is not None or key not in KEYWORDS})

    extended.__doc__, extended.__signature__ = command.__doc__, inspect.Signature([*own, *more])  # type: ignore[attr-defined]
    extended.__annotations__ = {parameter.name: parameter.annotation for parameter in (*own, *more)}
    return extended


def parse_layouts(words: list[str] | None) -> dict[str, Any] | list[str] | None:
    """``KIND``, ``KIND:KEY=VALUE,...`` or scenarios, as ``layouts=`` takes them."""
    kind, _, keys = words[0].partition(":") if words else ("", "", "")
    if not words or len(words) > 1 or not (kind in KINDS or re.fullmatch(r"\w+:\w+=.*", words[0])):
        return list(words) if words else None
    return {"kind": kind} | parse_gains(re.split(r",(?=\s*[a-z])", keys) if keys else [], "--layouts")


def parse_gains(pairs: list[str], flag: str = "--gain") -> dict[str, Any]:
    """A value is read as in a scenario file, or else as a word."""
    gains = {}
    for pair in pairs:
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value):
            raise InputError(f"{flag} needs KEY=VALUE, got {pair!r}")
        if key in gains:
            raise InputError(f"{flag} gives {key!r} twice")
        try:
            gains[key] = parse_toml(f"value = {value}")["value"]
        except InputError as error:
            raise InputError(f"{flag} {key:.60}: {error}") from None
        except tomllib.TOMLDecodeError:
            gains[key] = value
    return gains
