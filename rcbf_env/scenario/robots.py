"""A scenario's robots."""

import re
from typing import Any, Literal, Self

from pydantic import (
    field_serializer,
    field_validator,
    model_validator,
)

from rcbf_env.dynamics import Dynamics
from rcbf_env.dynamics.models import MODELS, kind_of
from rcbf_env.errors import InputError, Settings, unknown, validate
from rcbf_env.scenario.presets import PRESETS
from rcbf_env.scenario.values import MAX_MAGNITUDE, Name, NonNegative, Number, Point, Positive, Size

DYNAMICS = tuple(MODELS)
# The keys that only some models take.
OPTIONAL = (
    "offset",
    "drag",
    "wheelbase",
    "lag",
    "body",
    "lower_limits",
    "wheels",
    "top_speed",
    "latency",
    "acceleration",
)
BEHAVIOURS = ("still", "goal", "wander", "chase", "flee", "herd", "learned", "learned-walled", "learned-league")


class Goal(Settings):
    """A round region to reach."""

    center: Point
    radius: Positive


class Wheels(Settings):
    """A differential drive: how far apart its wheels are, and how fast each can roll, in m/s."""

    base: Size
    speed: Size


class Behaviour(Settings):
    """What an uncontrollable robot does. Without a speed, it moves as fast as it can."""

    kind: str
    speed: NonNegative | None = None
    target: Name | None = None

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        if kind not in BEHAVIOURS:
            raise unknown("behaviour", kind, BEHAVIOURS)
        return kind


class Robot(Settings):
    """A robot. One with a behaviour is uncontrollable. The defaults are the paper's unicycle."""

    name: Name
    start: tuple[Number, ...]
    dynamics: Any = "unicycle"  # a built-in's name, or a Dynamics
    radius: Size = 0.1
    limits: tuple[Size, ...] = (0.22, 2.84)
    offset: Size = 0.036
    drag: NonNegative = 1.0
    wheelbase: Size | None = None
    lag: Size | None = None
    body: Literal["point", "axle"] = "point"
    lower_limits: tuple[Number, ...] | None = None
    wheels: Wheels | None = None
    top_speed: Size | None = None
    latency: NonNegative = 0.0
    acceleration: tuple[Size, ...] | None = None
    disturbance: NonNegative = 0.0
    preset: str | None = None  # fills in the keys that are left out
    goal: Goal | None = None
    behaviour: Behaviour | None = None

    @model_validator(mode="before")
    @classmethod
    def _filled_in(cls, data: Any) -> Any:
        if not isinstance(data, dict) or data.get("preset") is None:
            return data
        if not isinstance(data["preset"], str) or data["preset"] not in PRESETS:
            raise InputError(f"preset: {unknown('preset', data['preset'], PRESETS)}")
        return PRESETS[data["preset"]] | data

    @field_validator("acceleration", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        return (value,) if isinstance(value, int | float) else value

    @field_validator("drag")
    @classmethod
    def _none_or_some(cls, drag: float) -> float:
        if 0 < drag < 1 / MAX_MAGNITUDE:
            raise ValueError(f"must be 0, or at least {1 / MAX_MAGNITUDE:g}, got {drag:g}")
        return drag

    @field_validator("dynamics")
    @classmethod
    def _known(cls, dynamics: Any) -> Any:
        if not isinstance(dynamics, Dynamics) and dynamics not in DYNAMICS:
            raise unknown("dynamics", dynamics, DYNAMICS)
        return dynamics

    @field_serializer("dynamics", when_used="json")
    def _describe(self, dynamics: Any) -> str:
        return dynamics if isinstance(dynamics, str) else "custom"

    @property
    def dimension(self) -> int:
        return kind_of(self).sizes(self)[0]

    @model_validator(mode="after")
    def _fits_its_model(self) -> Self:
        model, name = kind_of(self), repr(self.name)
        for key in OPTIONAL:
            if key not in model.keys and getattr(self, key) != Robot.model_fields[key].default:
                takers = [kind for kind, other in MODELS.items() if key in other.keys]
                listed = f"{', '.join(takers[:-1])} or {takers[-1]}".removeprefix(" or ")
                raise ValueError(f"{key} is for a {listed}, which {name} is not")
        for key in model.needs:
            if key not in self.model_fields_set or getattr(self, key) is None:
                raise ValueError(f"{name} needs {key}{', one for each input' * key.endswith('limits')}")
        (_, inputs, states), each = model.sizes(self), [len(self.limits)]
        for key, sizes in (("limits", inputs), ("start", states), ("lower_limits", each), ("acceleration", [1, *each])):
            if getattr(self, key) is not None and (size := len(getattr(self, key))) not in sizes:
                raise ValueError(f"{key} of {name} needs {' or '.join(map(str, sizes))} numbers, got {size}")
        model.check(self)
        return self


def sent(defaults: dict[str, Any], number: int, start: list[float], goal: list[float]) -> dict[str, Any]:
    """The keys of a robot at rest at ``start``, which must come within its own radius of ``goal``."""
    dynamics = (PRESETS.get(str(defaults.get("preset")), {}) | defaults).get("dynamics", "unicycle")
    size = getattr(dynamics if isinstance(dynamics, Dynamics) else MODELS.get(str(dynamics)), "state_size", 2)
    region = {"center": goal, "radius": defaults.get("radius", Robot.model_fields["radius"].default)}
    return {"name": f"robot_{number}", "start": start + [0.0] * (size - 2), "goal": region}


def check_defaults(defaults: dict[str, Any]) -> None:
    """Blame a bad value on ``robot_defaults``, not on the first robot that inherits it."""
    try:
        validate(Robot, {"name": "robot", "start": ()} | defaults, "")
    except InputError as error:
        if re.split(r"[:.\[]", str(error))[0] in defaults:
            raise InputError(f"robot_defaults.{error}") from None
