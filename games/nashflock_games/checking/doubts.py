"""What the first part of a check hands on to the second. A run stores it."""

from typing import NamedTuple


class Doubts(NamedTuple):
    """What the first plays of a black box showed of its chance."""

    is_random: bool = False
    # It has a generator of its own, and may yet turn out not to repeat its payoffs.
    suspect: bool = False
    unrepeatable: bool = False
    # It does not even repeat its states.
    deals_unseeded: bool = False
