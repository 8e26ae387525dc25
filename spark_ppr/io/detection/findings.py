"""What a rule reports."""

from typing import Generic, TypeVar

from typing_extensions import NamedTuple

from spark_ppr.errors import doubt

R = TypeVar("R")
# A few rows can show almost any pattern by chance. This many do not.
MANY_ROWS = 20


class Finding(NamedTuple, Generic[R]):
    evidence: str  # What the rule saw. It is empty if the structure leaves no doubt.
    flags: str = ""  # Those for the reading that is not taken.
    reading: R | None = None  # The one to take. Without it, the rows stay edges from column 1 to 2.

    def report(self, where: str, how: str) -> None:
        if self.evidence:
            link = "though" if self.reading is None else "since"
            doubt(f"{where} is read {how}, {link} {self.evidence}. If that is wrong, {self.flags}.")
