"""Makes an `Evaluation` of the players' gaps, whatever the evidence, and one of two that rest on different plays."""

from collections.abc import Mapping, Sequence

from nashflock_solver.evaluation.result import Evaluation, Evidence, PlayerEvaluation


def estimate(
    players: Sequence[PlayerEvaluation], evidence: Evidence, description: str, caveats: Mapping[str, bool]
) -> Evaluation:
    """Adds the players' ranges, which is safe however their errors are related. It has the caveats that apply."""
    gap, low, high, stake = (sum(getattr(p, name) or 0 for p in players) for name in ("gap", "low", "high", "stake"))
    return Evaluation(
        nashconv=gap,
        low=low,
        high=high,
        players=tuple(players),
        method="search",
        description=description,
        caveats=tuple(caveat for caveat, applies in caveats.items() if applies),
        payoffs_used=evidence.plays,
        stake=stake,
        evidence=(evidence,),
    )


def narrower(preferred: Evaluation, other: Evaluation) -> Evaluation:
    """The `other` only if its range is narrower, and the `preferred` one's low end does not refute it."""
    trusted = preferred.low <= other.high and other.high - other.low < preferred.high - preferred.low
    return other if trusted else preferred


def together(first: Evaluation, later: Evaluation, description: str) -> Evaluation:
    """For a game without chance, in which each low end is a gain that was obtained."""
    players = tuple(map(_together, first.players, later.players))
    summed = estimate(players, later.evidence[0], description, {})
    update = {name: getattr(summed, name) for name in ("nashconv", "low", "high", "stake", "players", "description")}
    update |= {"payoffs_used": first.payoffs_used + later.payoffs_used, "evidence": first.evidence + later.evidence}
    return first.model_copy(update=update | {"allowance": 0.0})


def _together(first: PlayerEvaluation, later: PlayerEvaluation) -> PlayerEvaluation:
    """A high end counts unless the other's low end refutes it."""
    better = max(first, later, key=lambda found: found.deviation.gain).deviation
    low = max(first.low, later.low)
    standing = [found.high for found in (first, later) if found.high >= low]
    high = min(standing) if len(standing) > 1 else max(first.high, later.high)
    stake = first.stake if later.stake is None else later.stake
    found = {"gap": low, "low": low, "high": high, "stake": stake, "deviation": better, "responses": (better,)}
    return first.model_copy(update=found)
