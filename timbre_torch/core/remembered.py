"""Putting off a step until it is needed, and doing it once."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar, cast

Value = TypeVar("Value")


def remembered(method: Callable[[Any], Value]) -> "cached_property[Value]":
    """A `cached_property` without the lock, which a compiler cannot follow."""
    key = f"_{method.__name__}"

    def read(owner: object) -> Value:
        if not hasattr(owner, key):
            setattr(owner, key, method(owner))
        return cast(Value, getattr(owner, key))

    return cast("cached_property[Value]", property(read, doc=method.__doc__))
