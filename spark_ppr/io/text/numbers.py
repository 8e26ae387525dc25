"""Weights written as text, with a decimal point or a decimal comma."""

import re
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from spark_ppr.errors import InputError, shown

NUMBER = r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"
NUMERIC = re.compile(NUMBER.replace(r"\.", "[.,]"))  # With either decimal mark.
_SPACES = " '\u00a0\u202f"


@dataclass(frozen=True)
class Notation:
    decimal: str = "."
    grouped: bool = False  # Whether the other mark may set off thousands.

    def parse(self, texts: pa.Array) -> pa.Array:
        """Floats; null where a text is no number in this notation."""
        if self == Notation():
            try:
                return texts.cast(pa.float64())
            except pa.ArrowInvalid:
                pass
        other = "," if self.decimal == "." else "."
        marks = f"[{_SPACES}{other if self.grouped else ''}]"
        in_groups = rf"^[+-]?[1-9][0-9]{{0,2}}({marks}[0-9]{{3}})+([{self.decimal}][0-9]*)?$"
        joined = pc.replace_substring_regex(texts, marks, "")
        texts = pc.if_else(pc.match_substring_regex(texts, in_groups), joined, texts)
        texts = pc.if_else(pc.match_substring(texts, other), None, texts)
        texts = pc.replace_substring(texts, ",", ".")
        is_number = pc.match_substring_regex(texts, f"^{NUMBER}$")
        return pc.if_else(is_number, texts, None).cast(pa.float64())


def notation_of(samples: list[str], separator: str, given: str | None, where: str) -> Notation:
    """The notation that `samples` prove. 1,234 proves nothing, and is refused on its own."""
    if given:
        return Notation(given, grouped=True)
    doubtful = [text for text in samples if re.fullmatch(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", text)]
    proofs = set(samples) - set(doubtful)
    for decimal, other in (".,", ",."):
        thousands = rf"[+-]?\d{{1,3}}([{other}]\d{{3}})"
        if any(re.fullmatch(rf"{thousands}+[{decimal}]\d+|{thousands}{{2,}}", x) for x in proofs):
            return Notation(decimal, grouped=True)
    for decimal in ".,":
        if any(re.fullmatch(rf"[+-]?[\d{_SPACES}]*[{decimal}]\d+([eE].*)?", x) for x in proofs):
            return Notation(decimal)
    # Spreadsheets use semicolons where the decimal mark is a comma.
    usual = "," if separator == ";" else "."
    for text in doubtful:
        if usual not in text:
            raise InputError(
                f"The weight {shown(text)} in {where} may hold a decimal mark or a thousands mark. "
                "Name the decimal mark with --decimal . or --decimal ,"
            )
    return Notation("," if doubtful and usual == "," else ".")
