"""What users are told: the one error for their mistakes, and notes that do not stop a run."""

import difflib
import logging
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

log = logging.getLogger("spark_ppr")


class InputError(ValueError):
    """The input or an option is wrong. The message says what, where, and how to mend it."""


class InputWarning(UserWarning):
    """The run goes on, but perhaps not as you meant."""


class RunError(RuntimeError):
    """A run failed although its input was fine."""


class AuditError(RunError):
    """A result is not what it should be."""


class CheckError(AuditError):
    """A run is too unlike the one before it. `findings` are its figures, as in a manifest."""

    def __init__(self, message: str, findings: dict[str, Any]) -> None:
        super().__init__(message)
        self.findings = findings


def note(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


_doubts: ContextVar[tuple[bool, list[str]] | None] = ContextVar("doubts", default=None)


def doubt(message: str, of_layout: bool = True) -> None:
    """A note that an input may be meant otherwise than it is read. `strict` makes it an error.

    A doubt that is not `of_layout` is one of the values, which every release reads alike.
    """
    is_strict, met = _doubts.get() or (False, [])
    if is_strict:
        raise InputError(f"{message} To go on as it is, turn strict off (--no-strict).")
    met += [message] * of_layout
    note(message)


@contextmanager
def doubting(is_strict: bool, met: list[str]) -> Iterator[None]:
    """Within the block, doubts are refused, or else added to `met`."""
    token = _doubts.set((is_strict, met))
    try:
        yield
    finally:
        _doubts.reset(token)


def shown(value: object, limit: int = 120) -> str:
    """A user's value for a message: quoted if text, control characters escaped, cut short."""
    text = repr(value) if isinstance(value, str | bytes) else str(value)
    return text if len(text) <= limit else text[:limit] + "..."


def listed(values: Iterable[object]) -> str:
    return ", ".join(map(shown, values))


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choices nearest to `word`, or nothing."""
    by_folded = {folded(choice): choice for choice in choices}
    near = difflib.get_close_matches(folded(word), by_folded, n=3)
    return f" Did you mean {' or '.join(shown(by_folded[n]) for n in near)}?" if near else ""


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration_text(seconds: float) -> str:
    for unit, length in (("years", 3.15e7), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.1f} s"


def size_text(size: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"
