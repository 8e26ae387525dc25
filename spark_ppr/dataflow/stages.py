"""What methods ask of engines: stages of tasks, with a shuffle of messages between each two."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import pyarrow as pa

from spark_ppr.dataflow.messages import Message

T = TypeVar("T")

Keyed = tuple[int, Message]  # The task of the next stage that gets the message, and the message.


@dataclass(frozen=True)
class Stage(Generic[T]):
    """`run(task, messages)` for each task. What it yields must not depend on their order."""

    name: str
    tasks: int
    run: Callable[[int, Iterable[Message]], Iterator[T]]


@dataclass(frozen=True)
class Flow:
    """Stages that send messages on, then one that yields the rows of the result."""

    stages: list[Stage[Keyed]]
    last: Stage[pa.RecordBatch]
    schema: pa.Schema


def share(whole: range, index: int, parts: int) -> range:
    """The `index`-th of `parts` nearly equal runs of `whole`."""
    return whole[len(whole) * index // parts : len(whole) * (index + 1) // parts]
