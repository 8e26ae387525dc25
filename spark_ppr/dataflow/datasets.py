"""Messages that an engine holds between stages, for work in which the driver has a say."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from spark_ppr.dataflow.messages import M, Message
from spark_ppr.dataflow.stages import Keyed, Stage

T = TypeVar("T")
PerPartition = Callable[[Iterable[Message]], Iterator[T]]


class Dataset(ABC):
    """Each step is computed at once, and releases its input unless told to keep it."""

    @property
    @abstractmethod
    def cores(self) -> int: ...

    @abstractmethod
    def map(self, name: str, run: PerPartition[Message]) -> "Dataset":
        """What `run` makes of each partition."""

    @abstractmethod
    def shuffle(
        self, send: PerPartition[Keyed], stage: Stage[Message], keep: bool = False
    ) -> "Dataset":
        """What `stage` makes of the messages that `send` makes of each partition."""

    @abstractmethod
    def collect(self, kind: type[M]) -> Iterator[M]:
        """The messages of one type, a few at a time, in the order of their partitions."""

    @abstractmethod
    def release(self) -> None: ...


def of_type(kind: type[M], messages: Iterable[Message]) -> Iterator[M]:
    return (each for each in messages if isinstance(each, kind))
