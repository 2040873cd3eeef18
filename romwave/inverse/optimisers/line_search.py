"""The length of a step, in as few solves as will do.

A sketch underrates the curvature along the step that it gives, and by about as much each time. So
each search begins with the length that the last one found best.
"""

from collections.abc import Callable

FULL = 0.8  # a best length beyond this is not worth telling from the whole step
LONGER = 1.7  # a length within this factor of the best gains enough; a longer trial is so long
SHORTEST = 0.02

Curve = Callable[[float], float]


def line_search(merit: Curve, expected: Curve, first: float) -> tuple[float, float]:
    """The length to take, or zero; and that which seems best, up to the whole step.

    Args:
        merit: What is to fall. It is asked for some lengths more than once.
        expected: The fall that the quadratic model gives. With its damping, one is its best length.
    """
    if not (whole := expected(1.0)) > 0:
        return 0.0, 1.0
    tried, curvature = [0.0, length := first], max(2 * expected(0.5) - whole / 2, whole / 2)
    while True:
        fall = merit(0.0) - merit(length)
        missed = (expected(length) - fall) / length**2  # as if the model lacked this curvature
        best = curvature / max(curvature + missed, 1e-3 * curvature)
        past = len(tried) > 2 and merit(tried[-2]) < min(merit(0.0), merit(length))
        if (fall > 0 and length < LONGER * best) or past or length < SHORTEST:
            break
        tried.append(length := min(max(best, length / 4), length / LONGER))
    if length == first and best > (1 + LONGER) / 2 * length:
        tried.append(LONGER * length)
    return min(tried, key=merit), 1.0 if best > FULL else best
