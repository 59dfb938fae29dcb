"""Policy files: a small neural network in an ``.npz`` archive, which NumPy alone reads and runs."""

import importlib.util
import io
import json
import os
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from rcbf_env.errors import InputError, Settings, validate
from rcbf_env.files.writing import atomic
from rcbf_env.kernels.tables import Array
from rcbf_env.scenario.values import MAX_MAGNITUDE, MAX_STEPS, Positive
from rcbf_env.world.attention import Attention, Neighbours

FORMAT, ATTENDING = 1, 2  # A file has the later format only if it needs it, so that older releases read the others.
MAX_BYTES = 16 * 2**20  # packed or unpacked
SUFFIX = ".npz"
ATTENTION = tuple(f"attention_{part}" for part in Attention._fields)

Role = Literal["team", "adversary"]


class Header(Settings):
    """What a policy fits, and what made it."""

    format: int = FORMAT
    role: Role
    dynamics: tuple[str, ...] = ()  # of the robots that a team policy drove; none means any
    action_repeat: Annotated[int, Field(ge=1, le=MAX_STEPS)]
    dt: Positive
    observation: dict[str, int | float | str] = Field(default_factory=dict)  # its options, where not the defaults
    neighbours: Neighbours | None = None  # for a policy that attends to them
    activation: Literal["tanh", "relu"] = "tanh"
    output: Literal["clip", "tanh"] = "clip"
    command: str = ""
    samples: int = 0
    versions: dict[str, str] = Field(default_factory=dict)

    def text(self) -> str:
        """As JSON, without the unused keys that an earlier release would refuse."""
        header = self.model_copy(update={"format": ATTENDING if self.neighbours else FORMAT})
        return header.model_dump_json(exclude={key for key in ("observation", "neighbours") if not getattr(self, key)})

    def repeat(self, dt: float) -> int:
        """The ticks of ``dt`` that come nearest to how long it held an action in training."""
        return max(1, round(min(self.action_repeat * self.dt / dt, MAX_STEPS)))

    def check_role(self, role: Role, source: str) -> None:
        if self.role != role:
            uses = {"team": "the team", "adversary": "uncontrollable robots"}
            raise InputError(f"{source} is a policy for {uses[self.role]}, not for {uses[role]}")


class Perceptron:
    """A feed-forward policy. ``layers`` holds each layer's weights ``(inputs, outputs)`` and biases.

    With ``attention``, the observation goes through that first.
    """

    def __init__(
        self,
        header: Header,
        layers: Sequence[tuple[Array, Array]],
        source: str = "the policy",
        attention: Attention | None = None,
    ) -> None:
        self.header, self.source = header, source
        self.layers = [(np.array(w, np.float32, order="C"), np.array(b, np.float32)) for w, b in layers]
        self.observation_size, self.action_size = len(self.layers[0][0]), len(self.layers[-1][1])
        self.attention = attention and Attention(*(np.array(array, np.float32, order="C") for array in attention))
        if attention and header.neighbours:
            self.observation_size = len(attention.own) + header.neighbours.places * header.neighbours.size

    def __call__(self, observations: Array) -> Array:
        """Actions in [-1, 1] for ``(n, observation size)``."""
        # One product for each row: a single large one would round differently in batches of different sizes.
        values = np.asarray(observations, np.float32)[:, None, :]
        with np.errstate(over="ignore", invalid="ignore"):
            if self.attention and self.header.neighbours:
                values = self.attention.pool(self.header.neighbours, values)
            for weights, biases in self.layers[:-1]:
                values = values @ weights + biases
                values = np.tanh(values) if self.header.activation == "tanh" else np.maximum(values, 0)
            values = (values @ self.layers[-1][0] + self.layers[-1][1])[:, 0]
        if not np.isfinite(values).all():
            raise InputError(f"{self.source} gave a NaN or infinite action")
        return np.tanh(values) if self.header.output == "tanh" else np.clip(values, -1, 1)

    def repeat(self, dt: float) -> int:
        return self.header.repeat(dt)

    def check_fit(self, role: Role, observation_size: int, action_size: int) -> None:
        self.header.check_role(role, self.source)
        if (self.observation_size, self.action_size) != (observation_size, action_size):
            raise InputError(
                f"{self.source} does not fit this scenario: it maps {self.observation_size} observations to "
                f"{self.action_size} actions, and the scenario needs {observation_size} to {action_size}. "
                f"Make one that does with rcbf train{' --adversary' * (role == 'adversary')}"
                + ", or name the task that it was trained on"
                * (role == "team")
            )

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {"header": np.array(self.header.text())}
        if self.attention:
            arrays |= dict(zip(ATTENTION, self.attention, strict=True))
        for i, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights_{i}": weights, f"biases_{i}": biases}
        with atomic(path) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)


def shipped(name: str) -> Perceptron:
    """A policy that comes with the package."""
    package = importlib.util.find_spec("rcbf_env.agents")  # found, not imported: it imports the core
    assert package is not None
    assert package.origin is not None
    policy = read_policy(Path(package.origin).parent / "weights" / f"{name}{SUFFIX}")
    policy.source = f"the shipped policy {name!r}"
    return policy


def names_file(name: object) -> bool:
    """Whether the name of a policy or a behaviour is meant as a path."""
    return isinstance(name, os.PathLike) or (isinstance(name, str) and name.lower().endswith(SUFFIX))


def read_policy(path: str | os.PathLike[str]) -> Perceptron:
    """Read and check a policy file. Nothing in it is unpickled."""
    source, arrays = str(path), _arrays(Path(path))
    arrays.pop("allow_pickle", None)  # Release 0.1.0 wrote this option as an entry, on NumPy before 2.2.
    try:
        fields = json.loads(arrays.pop("header").item())
        version = fields["format"]
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{source} is not a policy file: it has no readable header") from None
    if version not in (FORMAT, ATTENDING):
        raise InputError(f"{source} has format {version!r:.20}, and this release reads {FORMAT} and {ATTENDING}")
    header = validate(Header, fields, source)
    if (version == ATTENDING) != bool(header.neighbours):
        raise InputError(f"{source} has format {version}, but neighbours are in the header of format {ATTENDING} alone")
    first = ATTENTION if header.neighbours else ()
    count = (len(arrays) - len(first)) // 2
    if count < 1 or arrays.keys() != {*first, *(f"{part}_{i}" for part in ("weights", "biases") for i in range(count))}:
        names = ", ".join([*first, "weights_0, biases_0, weights_1"])
        raise InputError(f"{source} must hold {names}, ... and nothing else beside its header")
    for name, array in arrays.items():
        if array.dtype.kind != "f" or not (np.abs(array) <= np.float64(MAX_MAGNITUDE)).all():
            raise InputError(f"{source}: {name} must be finite floats within ±{MAX_MAGNITUDE:,.0f}")
    layers = [(arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(count)]
    for i, (weights, biases) in enumerate(layers):
        if weights.ndim != 2 or biases.shape != weights.shape[1:] or (i and len(weights) != len(layers[i - 1][1])):
            raise InputError(f"{source}: layer {i} has weights {weights.shape} and biases {biases.shape}: no fit")
    attention = Attention(*(arrays[name] for name in first)) if first else None
    if attention and header.neighbours and not attention.fits(header.neighbours, len(layers[0][0])):
        raise InputError(f"{source}: its attention does not fit its neighbours and its first layer")
    return Perceptron(header, layers, source, attention)


def _arrays(path: Path) -> dict[str, Array]:
    if not path.is_file():
        raise InputError(f"there is no policy file {path}")
    try:
        if path.stat().st_size <= MAX_BYTES:
            with zipfile.ZipFile(io.BytesIO(path.read_bytes())) as archive:
                if sum(entry.file_size for entry in archive.infolist()) <= MAX_BYTES:
                    return {name.removesuffix(".npy"): _array(archive, name) for name in archive.namelist()}
    except Exception as error:  # The readers of ZIP and NPY raise a dozen kinds.
        raise InputError(f"{path} is not a policy file, or is damaged: {error!s:.200}") from None
    raise InputError(f"{path} is past the limit of {MAX_BYTES // 2**20} MiB for a policy file")


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    # The other methods unpack without a bound, whatever size an entry declares.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is compressed otherwise than NumPy does")
    with archive.open(name) as file, warnings.catch_warnings(action="ignore"):
        return np.lib.format.read_array(file, allow_pickle=False)
