"""How a saved record is declared."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def record(cls: type[T]) -> type[T]:
    """A dataclass that the type checker takes for frozen, so that only `State` can change it.

    `State` saves whatever it changes. A truly frozen dataclass would be five times as slow to build.
    """
    return dataclass(slots=True)(cls)
