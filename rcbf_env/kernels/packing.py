"""Writes a few Python numbers into an array, in a third of the time that NumPy takes."""

import functools
import struct
from collections.abc import Callable
from typing import Any

# (format, array, offset in bytes, *numbers). Before Python 3.12, mypy does not know that an array is a buffer.
pack_into: Callable[..., None] = struct.pack_into


def buffer(array: Any) -> Any:
    """A contiguous array's numbers in one row, for quick assignments. It cannot be pickled."""
    return memoryview(array.reshape(-1))


def writer(layout: str, array: Any) -> Callable[..., None]:
    """``pack_into`` for the start of one array, which is quicker again. It cannot be pickled."""
    return functools.partial(struct.Struct(layout).pack_into, buffer(array), 0)
