"""Keep the rows that test a marker, and not those of its covariates."""

from typing import Any

from ...base.arguments import listing
from ...base.errors import InputError, warn

_ADDITIVE = ("ADD", "ADD-CONDTL", "ADDITIVE")
_OTHER_CODINGS = ("DOM", "REC", "HET", "HOM")


class TermFilter:
    """Chooses one value of the column TEST, and holds to it through a file's blocks."""

    def __init__(self, file: str, label: str | None) -> None:
        self._file, self._label = file, label
        self._chosen: str | None = None
        self._seen: dict[str, None] = {}

    def keep(self, block: Any) -> Any:
        """Return the block's rows for markers."""
        if self._label is None:
            return block
        column = block[self._label]
        spellings = {each: each.upper() for each in column.dropna().unique()}
        self._seen.update(dict.fromkeys(spellings.values()))
        if self._chosen is None:
            self._chosen = next((x for x in _ADDITIVE + _OTHER_CODINGS if x in self._seen), None)
        if self._chosen is None:
            return block
        same = _ADDITIVE if self._chosen in _ADDITIVE else (self._chosen,)
        unwanted = [each for each, upper in spellings.items() if upper not in same]
        return block[~column.isin(unwanted)] if unwanted else block

    def finish(self, known_program: bool) -> None:
        """Object if the rows that were kept are not each marker's own additive effect."""
        if self._chosen is None:
            if known_program and any(not each.startswith("ADD") for each in self._seen):
                raise InputError(
                    f"Column {self._label!r} of {self._file} has {listing(self._seen)}, and no "
                    "ADD for the markers' own effects. Test those, or to keep every row pass "
                    "columns={'test': None}."
                )
            if len(self._seen) > 1 and any(each.startswith("ADD") for each in self._seen):
                warn(
                    f"{self._file} has rows for the tests {listing(self._seen)}, and all were "
                    f"kept. Choose among them by its column {self._label!r}."
                )
        elif self._chosen in _OTHER_CODINGS:
            warn(
                f"{self._file} has the test {self._chosen}, and not ADD. Its z scores are not for "
                "counts of alleles, and will not agree with their LD."
            )
        elif joint := [each for each in self._seen if each.startswith(("DOMDEV", "ADDX"))]:
            warn(
                f"{self._file} fitted {listing(joint)} beside ADD, so its z scores are not those "
                "of each marker alone, which fine-mapping needs."
            )
