"""The plain verdict on a range of NashConv, against what is at stake."""

from typing import Literal

Quality = Literal["close", "rough", "far", "unverified"]

# Shares of what is at stake.
CLOSE, FAR = 0.01, 0.10


def grade(low: float, nashconv: float, high: float, stake: float) -> Quality:
    """A range may cross one border and still be named. One that leaves all three answers open is `unverified`."""
    # With nothing at stake nearby, only a search of everything could show that nothing is to be gained.
    if not stake and not low:
        return "unverified"
    if high <= CLOSE * stake:
        return "close"
    if nashconv > FAR * stake and low > FAR / 2 * stake:
        return "far"
    if high <= FAR * stake or (low > CLOSE * stake and high <= 2 * FAR * stake):
        return "rough"
    return "unverified"


def percent(share: float) -> str:
    if share > 1:
        return "over 100%"
    if 0 < share < 1e-5:
        return "under 0.001%"
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"
