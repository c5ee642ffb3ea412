"""The lower convex hull of rate against error."""

from ewcg.solvers.coloring.joint.cells import Point

_NOISE = 1e-12  # Rates this close are equal.


def slope(left: Point, right: Point) -> float:
    """Return the bits saved per unit of added error, between two designs on the rate-error
    curve.
    """
    return min(1e300, (left.rate - right.rate) / (right.error - left.error))


def lies_below(point: Point, left: Point, right: Point) -> bool:
    """Return whether a point is between two others and clearly below the line through them."""
    if not left.error < point.error < right.error:
        return False
    part = (point.error - left.error) / (right.error - left.error)
    return point.rate < left.rate + part * (right.rate - left.rate) - _NOISE


def add_point(hull: list[Point], point: Point) -> list[Point]:
    """Return the lower convex hull of `hull` and `point`, sorted by error.

    The hull runs from error 0 to the design that sends nothing.
    """
    for k, vertex in enumerate(hull):
        same = abs(point.error - vertex.error) <= _NOISE * vertex.error
        if same and k < len(hull) - 1:
            if point.cost() >= vertex.cost():
                return hull
            hull = hull[:k] + hull[k + 1 :]
            break
    if point.error >= hull[-1].error or (point.error and point.rate <= _NOISE):
        return hull
    vertices: list[Point] = []
    for candidate in sorted([*hull, point], key=lambda p: p.error):
        while len(vertices) > 1 and not lies_below(vertices[-1], vertices[-2], candidate):
            vertices.pop()
        vertices.append(candidate)
    return vertices


def edge_at(hull: list[Point], error: float) -> int:
    """Return the index of the hull's edge that spans `error`, or of the last edge."""
    return sum(vertex.error <= error for vertex in hull[1:-1])
