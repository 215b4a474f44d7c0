"""Whether what tuning has won carries over to data that it never saw."""

from collections.abc import Mapping

from .scoring import Confidence

_TIE = 1 + 1e-9  # scores within this factor differ by rounding
_WORSE = 1.1  # a factor that a few first errors can tell from chance
_KEPT = 1 / 3  # the least of its lead, on a log scale, that a winner must keep under other first errors
_FAR = 3  # with no start to compare with: the factor by which other first errors may raise a score


def loses(winner: Mapping[str, Confidence], start: Mapping[str, Confidence]) -> bool:
    """Whether the starting settings are better in some objective, and worse in none. No scores means a failure."""
    if not (winner and start):
        return bool(start)
    pairs = [(winner[name].value, start[name].value) for name in start]
    return any(own > _TIE * other for own, other in pairs) and not any(other > _TIE * own for own, other in pairs)


def overfit(objective: str, winner: Confidence, start: Confidence | None) -> str:
    """Why a winner fits only its scenario's first error, as a clause. Empty if it carries over."""
    own, theirs = winner.other_starts, start and start.other_starts
    if own is None:
        return "from other first errors its estimate diverged"
    text = f"its {objective} score is {winner.value:.3g} there, and {own.value:.3g} from other first errors"
    if start is None:
        return text if own.value > _FAR * winner.value else ""
    if theirs is None:
        return ""
    lead_lost = winner.high * _WORSE < start.low and own.value > theirs.value * (winner.value / start.value) ** _KEPT
    if lead_lost or own.value > _WORSE * theirs.value:
        return f"{text}, where the starting settings have {theirs.value:.3g}"
    return ""
