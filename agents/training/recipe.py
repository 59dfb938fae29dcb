"""The settings of a training run."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from rcbf_env.agents.training.subject import Subject, made_in_python
from rcbf_env.errors import InputError
from rcbf_env.files.writing import portable
from rcbf_env.scenario.layouts.pool import as_words
from rcbf_env.scenario.values import MAX_STEPS, NonNegative, Positive
from rcbf_env.tasks.senses import ObservationOptions
from rcbf_env.tasks.suite import SCRIPTED, task_keywords
from rcbf_env.world.behaviours import speed_range
from rcbf_env.world.policy_files import Perceptron, read_policy, shipped

MAX_ROUND = 5_000_000  # samples, which a learner holds in memory at once
SELF_RELIANT = {"intervention_penalty": 2.0, "clearance_penalty": 3.0}
WORLD_KEYS = ("starts", "goals", "uncontrolled_speed", "duration", "message_loss", "message_delay", "noise")
ATTENTION, ATTENDED = "attention", 8  # the first word of such a network, and the neighbours that it is shown by default
SHIPPED = {
    "trained": "trained",
    "learned": "adversary",
    "learned-walled": "adversary-walled",
    "learned-league": "adversary-league",
}
LAYERS = (64, 64)

Speed = float | tuple[float, float] | None
Count = Annotated[int, Field(ge=1, le=MAX_STEPS)]
Layers = Annotated[tuple[Annotated[int, Field(ge=1, le=1024)], ...], Field(min_length=1, max_length=4)]


class Recipe(ObservationOptions):
    """docs/training.md describes each setting. One left as None follows from the others and the scenario.

    The values here are what a checkpoint means by leaving a key out, so they never change. A new run starts from
    ``defaults``.
    """

    algorithm: Literal["ppo", "sac"] = "ppo"
    adversary: bool = False
    method: str | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    steps: Annotated[int, Field(ge=1, le=10**12)] | None = None
    worlds: Count | None = None
    action_repeat: Count | None = None
    learning_rate: Annotated[Positive, Field(le=1)] | None = None
    network: tuple[int | str, ...] = LAYERS
    init: str | None = None  # the policy file to start from
    policy: tuple[str, ...] | None = None  # the teams that an adversary faces
    task: str | None = None
    reward: str | None = None  # the name of the user's function
    correction_penalty: NonNegative = 0.1
    intervention_penalty: NonNegative = 0.0
    clearance_penalty: NonNegative = 0.0
    imitation: NonNegative = 0.0
    cost_penalty: NonNegative = 0.0
    lagrangian: bool = False
    cost: str | None = None  # None is the task's, or else violations
    cost_limit: NonNegative = 0.001
    starts: str = "mixed"
    goals: str = "anywhere"
    uncontrolled: tuple[str, ...] | None = SCRIPTED  # None keeps the scenario's
    uncontrolled_speed: Speed = None
    curriculum: Speed = None  # the speed at the start
    layouts: dict[str, Any] | tuple[str, ...] | None = None
    duration: Positive | None = None
    message_loss: Annotated[NonNegative, Field(le=1)] | None = None
    message_delay: NonNegative | None = None
    noise: NonNegative | None = None

    @field_validator("uncontrolled", "policy", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        entries = given if isinstance(given, list | tuple) else [given]
        if given is not None and not (entries and all(isinstance(entry, str | os.PathLike) for entry in entries)):
            raise InputError(f"must be one or more names or files, got {given!r:.60}")
        return None if given is None else tuple(map(os.fspath, entries))

    @field_validator("init", mode="before")
    @classmethod
    def _path(cls, given: Any) -> Any:
        return os.fspath(given) if isinstance(given, os.PathLike) else given

    @field_validator("uncontrolled_speed", "curriculum", mode="before")
    @classmethod
    def _speed(cls, given: Any) -> Any:
        return read_speed(given)

    @field_validator("network", mode="before")
    @classmethod
    def _widths(cls, given: Any) -> Any:
        words = given.split(",") if isinstance(given, str) else given
        if _attends(words):
            return (ATTENTION, *TypeAdapter(Layers).validate_python(words[1:] or LAYERS))
        if isinstance(given, str) and given.isalpha():
            raise InputError(f"must be widths such as 64,64, or {ATTENTION}; got {given!r:.60}")
        return TypeAdapter(Layers).validate_python(words)

    @property
    def attends(self) -> bool:
        return _attends(self.network)

    @property
    def widths(self) -> list[int]:
        return [width for width in self.network if isinstance(width, int)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        changed = self.model_dump(exclude_defaults=True)
        for key in ("lagrangian", "imitation"):
            if key in changed and self.algorithm != "ppo":
                raise InputError(f"{key} needs the ppo algorithm")
        if self.lagrangian and self.cost_penalty:
            raise InputError("choose lagrangian or cost_penalty, not both")
        needs = {"cost": "lagrangian", "cost_limit": "lagrangian", "policy": "adversary"}
        for key, needed in (needs | {"curriculum": "uncontrolled_speed"}).items():
            if key in changed and needed not in changed:
                raise InputError(f"{key} needs {needed}")
        if self.attends and (self.adversary or not self.observed_agents):
            raise InputError("the attention network is for a team, with observed_agents above 0")
        penalties = ("correction_penalty", "intervention_penalty", "clearance_penalty", "cost_penalty", "imitation")
        for key in (*penalties, "lagrangian", "uncontrolled", "reward", *ObservationOptions.model_fields):
            if self.adversary and key in changed:
                raise InputError(f"{key} is for training the team, not an adversary")
        return self

    def world_keywords(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in WORLD_KEYS}

    def check_resumes(self, earlier: "Recipe", folder: Path) -> None:
        for key, value in earlier:
            if key != "steps" and getattr(self, key) != value:
                raise InputError(f"cannot change {key} when resuming: the run in {folder} has {value!r}")

    def written(self) -> dict[str, Any]:
        """The settings as a summary holds them: without absolute paths."""
        return {key: portable(value) for key, value in self}

    def command(self, subject: Subject, **more: Any) -> str:
        """What trains with this recipe: a command, or else a call in Python."""
        settings, source = dict(self), portable(subject.source)
        usual = {key: field.default for key, field in Recipe.model_fields.items()} | defaults(subject, settings)
        changed = {key: value for key, value in self.written().items() if settings[key] != usual[key]} | more
        objects = [key for key, value in changed.items() if made_in_python(key, value)]
        if source is None or None in changed.values() or objects:
            keywords = (f", {key}={value if key in objects else repr(value)}" for key, value in changed.items())
            return f"rcbf_env.agents.train({'scenario' if source is None else repr(source)}{''.join(keywords)})"
        return shlex.join(["rcbf", "train", source, *as_options(changed)])


def _attends(network: Any) -> bool:
    words = network.split(",") if isinstance(network, str) else network
    return isinstance(words, list | tuple) and list(words[:1]) == [ATTENTION]


def read_speed(given: Any) -> Speed:
    """A speed or a range of them, also as a command has it: ``0.1`` or ``0.05,0.15``."""
    if isinstance(given, str):
        try:
            ends = [float(word) for word in given.split(",")]
        except ValueError:
            raise InputError(f"a speed is a number, or a range such as 0.05,0.15; got {given!r:.60}") from None
        given = ends[0] if len(ends) == 1 else ends
    if given is None:
        return None
    low, high = speed_range(given)
    return low if low == high else (low, high)


def as_options(settings: Mapping[str, Any]) -> list[str]:
    words = []
    for key, value in settings.items():
        flag = "--filter" if key == "method" else f"--{key.replace('_', '-')}"
        entries = value if isinstance(value, list | tuple) else [value]
        if isinstance(value, Mapping):
            entries = as_words(value)
        elif key in ("network", "uncontrolled_speed", "curriculum"):
            entries = [",".join(map(str, entries))]
        for entry in entries:
            words += [flag] if entry is True else [flag, str(entry)]
    return words


def defaults(subject: Subject, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Where a new run differs from ``Recipe``'s values, unless ``settings`` say otherwise."""
    chosen = task_keywords(subject.source, subject.task)
    if settings.get("adversary"):
        return {key: chosen[key] for key in ("starts", "goals")} if subject.task else {}
    chosen["uncontrolled"] = Recipe._one_or_many(chosen["uncontrolled"])
    chosen |= {"observed_goal": "route"} if subject.scenario.map else {}
    chosen |= {"observed_agents": ATTENDED} if _attends(settings.get("network")) else {}
    budgeted = settings.get("cost") == "interventions"  # Then the multiplier alone sets their price.
    if settings.get("method") != "none" and settings.get("algorithm", "ppo") == "ppo" and not budgeted:
        chosen["imitation"] = 1.0
        if not subject.own_reward:  # It has a scale of its own, so nothing is taken from it unasked.
            chosen |= SELF_RELIANT
    return chosen


def read_init(name: str) -> Perceptron:
    return shipped(SHIPPED[name]) if name in SHIPPED else read_policy(name)


def inherited(subject: Subject, init: str | os.PathLike[str] | None) -> dict[str, Any]:
    """The settings that a run takes from the policy that it starts from."""
    if not isinstance(init, str | os.PathLike):
        return {}
    policy = read_init(os.fspath(init))
    header, widths = policy.header, [len(biases) for _, biases in policy.layers[:-1]]
    network = [ATTENTION, *widths] if policy.attention else widths
    senses = dict(ObservationOptions()) | header.observation if header.role == "team" else {}
    return senses | {"network": network, "action_repeat": header.repeat(subject.scenario.dt)}
