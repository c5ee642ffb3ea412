"""The data and the printed figures of the paper's Example 1.

The paper is Derya Malak's "Weighted Graph Coloring for Quantized Computing".
"""

from ewcg.problem.problem import Problem

VALUES = (-2, -1, 0, 1, 2)
PMF = (
    (0.1, 0.1, 0, 0, 0),
    (0.1, 0, 0, 0, 0.05),
    (0, 0.2, 0.12, 0, 0),
    (0, 0, 0.2, 0.04, 0),
    (0, 0, 0, 0.04, 0.05),
)

# Each edge's weight, and its two replicas at b = 2.
EDGES = {
    (-2, -1): ("0.2", "1", "0.25"),
    (-2, 0): ("0.3", "1", "0.875"),
    (0, 1): ("0.32", "1", "1"),
    (1, 2): ("0.08", "0.5", "0"),
    (-1, 2): ("0.1", "0.625", "0"),
}

# Color classes, in the order of the printed color PMFs, which determine them.
ORDINARY = ((-2, 1), (-1, 0), (2,))
UNIT_TWO = ((-2, 1), (-1, 0), (0, 2), (-2, 2), (-1, 1))
WEIGHTED_TWO = ((-2, 1), (-1, 0), (2,), (-2, 1), (-1, 0, 2))
WEIGHTED_THREE = ((-2, 1), (-1, 0), (0, 2), (-2, 1), (-1, 0, 2), (-2, -1, 1, 2))

# For the OR square, the text gives color PMFs and no classes.
SQUARE_PMF = (0.176, 0.188, 0.018, 0.176, 0.188, 0.036, 0.036, 0.182)
WEIGHTED_SQUARE_PMF = (
    *(0.088, 0.112, 0.056, 0.094, 0.053, 0.1, 0.091),
    *(0.018, 0.065, 0.103, 0.088, 0.088, 0.044),
)


def example() -> Problem:
    """Return the paper's example as a problem.

    The paper does not name its f, but X1 + X2 gives exactly its graph and weights.
    """
    return Problem({"X1": VALUES, "X2": VALUES}, "X1 + X2", pmf=PMF, name="paper")
