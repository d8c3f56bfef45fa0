"""Sets as the bits of an integer."""

from ...compiler import count_bits, inline


@inline
def lowest_bit(bits: int) -> int:
    """Return the place of the lowest bit that is set."""
    return count_bits(~bits & (bits - 1))
