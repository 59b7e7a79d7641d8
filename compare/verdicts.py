"""Whether a measurement bears out one loop, given two errors of different kinds."""

from dataclasses import dataclass

from scipy.special import ndtr, stdtrit

SIGMAS = 3
NEXT_ORDER = 3  # two loops are allowed this many loop parameters times the one-loop term


@dataclass(frozen=True)
class Row:
    """`stderr` is statistical. `truncation` is what the orders beyond one loop may add.

    `estimator_bias` has already been taken off `measured`. `two_loop` is given for a density
    where the theory has it, and plays no part in the verdict.
    """

    quantity: str
    mean_field: float | None
    one_loop: float | None
    measured: float
    stderr: float
    truncation: float
    estimator_bias: float
    verdict: str
    reason: str
    two_loop: float | None = None


def judge(
    quantity: str,
    mean_field: float | None,
    one_loop: float | None,
    measured: float,
    stderr: float,
    truncation: float,
    runs: int,
    estimator_bias: float = 0.0,
) -> Row:
    """A theory fits if it lies within the statistical and the truncation error together.

    One loop "agrees" if it fits and mean field does not, and "disagrees" if it does not fit.
    """
    statistical = stdtrit(runs - 1, ndtr(SIGMAS)) * stderr + 1e-12 * abs(measured)
    allowed = statistical + truncation
    least_shift = max(allowed / 2, truncation)  # a smaller one is not put to the test
    if mean_field is None or one_loop is None:
        verdict, reason = "inconclusive", "one loop gives no value"
    elif abs(measured - one_loop) > allowed:
        verdict, reason = (
            "disagrees",
            f"off by {abs(measured - one_loop):.2g}, where {allowed:.2g} is allowed",
        )
    elif abs(measured - mean_field) > allowed and abs(one_loop - mean_field) > least_shift:
        verdict, reason = "agrees", "mean field is ruled out"
    else:
        verdict, reason = (
            "inconclusive",
            _remedy(abs(one_loop - mean_field), statistical, truncation),
        )
    numbers = map(float, (measured, stderr, truncation, estimator_bias))
    return Row(quantity, mean_field, one_loop, *numbers, verdict=verdict, reason=reason)


def _remedy(shift: float, statistical: float, truncation: float) -> str:
    if shift == 0:
        return "one loop equals mean field, and both fit"
    if shift < 1.2 * truncation:
        return "the shift is no larger than two loops may be; raise the scale"
    longer = max(2, (1.5 * statistical / (shift - truncation)) ** 2)
    return f"mean field fits too; take about {float(f'{longer:.1g}'):g}× more runs"


def overall(rows: list[Row]) -> str:
    verdicts = {row.verdict for row in rows}
    return next(word for word in ("disagrees", "agrees", "inconclusive") if word in verdicts)
