"""The sweep under congestion: each connection is a water-filling.

At the level `t`, a link carries `clip((t - cost - price) / (2 * curvature), 0, limit)`. The level
is where these add up to the demand, but at most the shortage price, and at least zero unless
the demand is an equality.
"""

from typing import Annotated

import numpy as np

from ppmstream.kernels import Records, inline, kernel, record
from ppmstream.solver.compute import EPSILON, Floats, wide
from ppmstream.solver.nonlinear.quadratic import Point, Quadratic, linear_part
from ppmstream.solver.problem import dust_of, links_of, provider_of

# A link, or one of its two parts under a switching cost. It fills as the level goes from `begin` to
# `end`. Levels are counted from the connection's last one, so that they keep their digits.
# `amount` and `slope` are scratch.
PIECE = record("begin end response size amount slope", "link provider")
_TINY = 1e-300
# A blurred level is found to this share of the blur, by Newton's method or else by halving.
_BLURRED_ACCURACY, _MOST_BLURRED_STEPS = 0.25, 40


@inline
def _gather(problem: Quadratic, point: Point, least: float, pieces: Records, j: int) -> int:
    """Returns the number of pieces. No link has less curvature than `least`."""
    data, size, level = problem.data, np.uint64(0), point.levels[j]
    first, count, stride = links_of(data, j)
    for rank in range(count):
        link = np.uint64(first + rank * stride)
        i, (cost, kept) = provider_of(data, link, rank), linear_part(problem, link, j)
        slope = 2 * problem.curvature[link]
        if slope < 2 * least:
            cost -= (2 * least - slope) * point.centre[link]
            slope = 2 * least
        point.amounts[link] = point.responses[link] = 0.0
        for part in range(2 if kept > 0 else 1):
            piece = pieces[size]
            start = cost - problem.switching.price if part else cost + slope * kept
            piece.size = kept if part else data.limit[link] - kept
            piece.begin = (start + point.prices[i] - level) + point.fine[i]
            piece.end, piece.response = piece.begin + slope * piece.size, 1 / slope
            piece.link, piece.provider = link, i
            size += np.uint64((cost < np.inf) & (data.capacity[i] > 0) & (piece.size > 0))
    return wide(size)


@inline
def _amount(piece: Records, level: float) -> float:
    return piece.size if level >= piece.end else max(level - piece.begin, 0.0) * piece.response


@inline
def _survey(pieces: Records, level: float) -> tuple[float, float, float, float]:
    """The total and its slope at a level, and the range of levels in which that slope holds."""
    total, slope, below, above = 0.0, 0.0, -np.inf, np.inf
    for piece in pieces:
        has_begun, has_ended = piece.begin <= level, piece.end <= level
        total += _amount(piece, level)
        slope += piece.response if has_begun and not has_ended else 0.0
        below = max(below, piece.end if has_ended else piece.begin if has_begun else -np.inf)
        above = min(above, np.inf if has_ended else piece.end if has_begun else piece.begin)
    return total, slope, below, above


@inline
def _find_level(
    pieces: Records, need: float, dust: float, lowest: float, highest: float
) -> tuple[float, float, float]:
    """Newton's method within a bracket. Each round rules out one of the ranges between the kinks.

    Returns a level, the step from it to the true one, and the slope; infinite at either end.
    """
    low, high, level = lowest, highest, min(max(0.0, lowest), highest)
    slope = 0.0
    for _ in range(2 * pieces.size + 2):
        total, slope, below, above = _survey(pieces, level)
        miss = need - total
        step = miss / slope if slope > 0 else np.sign(miss) * np.inf if abs(miss) > dust else 0.0
        if level + step >= highest and above >= highest and step > 0:
            return highest, 0.0, np.inf
        if level + step <= lowest and below <= lowest and step < 0:
            return lowest, 0.0, np.inf
        if below <= level + step <= above:
            return level, step, slope
        low, high = (above, high) if miss > 0 else (low, below)
        if low >= high:  # rounding hides a piece that is too steep to see
            return level, (low if miss > 0 else high) - level, slope
        target = level + step
        if not low < target < high:
            target = (low + high) / 2 if slope > 0 else low if miss > 0 else high
        level = max(min(target, high - max(EPSILON * abs(high), _TINY)), low)
    return level, 0.0, slope


@inline
def _make_up(
    point: Point, limit: Floats, pieces: Records, level: float, missing: float, load: Floats
) -> None:
    """Give what rounding has left of a demand to the piece that follows the level most readily."""
    best, most = -1, 0.0
    for k in range(pieces.size):
        piece = pieces[k]
        amount = point.amounts[piece.link]
        fits = 0 <= amount + missing <= limit[piece.link]
        if piece.begin <= level <= piece.end and piece.response > most and fits:
            best, most = k, piece.response
    if best >= 0:
        point.amounts[pieces[best].link] += missing
        load[pieces[best].provider] += missing


@kernel
def fill(
    problem: Quadratic,
    point: Point,
    least: float,
    shortage_price: float,
    span: tuple[int, int],
    pieces: Annotated[Records, PIECE],
    load: Floats,
) -> float:
    """Sweep the connections in a range, and add up their `load`. Returns their priced cost."""
    data, value = problem.data, 0.0
    load[:] = 0.0
    for j in range(span[0], span[1]):
        need = data.demand[j]
        if need == 0:
            point.levels[j] = 0.0  # on the way down from its last level it would keep crumbs
        may_take = need > 0 or problem.least_level == 0
        count = _gather(problem, point, least, pieces, j)
        found = pieces[: count if may_take else 0]
        last = point.levels[j]
        dust = dust_of(problem.rounding, need)
        lowest = problem.least_level - last
        level, step, slope = _find_level(found, need, dust, lowest, shortage_price - last)
        own = 0.0
        for piece in found:
            link = np.uint64(piece.link)
            response = piece.response if piece.begin <= level < piece.end else 0.0
            amount = min(max(_amount(piece, level) + step * response, 0.0), piece.size)
            point.amounts[link] = min(point.amounts[link] + amount, data.limit[link])
            point.responses[link] += response
            load[np.uint64(piece.provider)] += amount
            own += amount * (piece.begin + last + 0.5 * amount / piece.response)
            need -= amount
        if slope < np.inf and abs(need) > dust:
            _make_up(point, data.limit, found, level, need, load)
        is_priced_out = level == shortage_price - last and slope == np.inf and need > 0
        point.levels[j] = min(max(last + (level + step), problem.least_level), shortage_price)
        point.unmet[j], point.give[j] = need if is_priced_out else 0.0, slope
        value += own + shortage_price * point.unmet[j]
    return value


@inline
def _corner(past: float, blur: float) -> tuple[float, float]:
    """`max(past, 0)`, rounded as a hyperbola, and its slope."""
    root = np.sqrt(past * past + blur * blur)
    return (past + root) / 2, (1 + past / root) / 2


@inline
def _blurred(piece: Records, level: float, blur: float) -> tuple[float, float]:
    """A piece's amount and response."""
    begun, rise = _corner(level - piece.begin, blur)
    ended, fall = _corner(level - piece.end, blur) if piece.end < np.inf else (0.0, 0.0)
    return (begun - ended) * piece.response, max(rise - fall, 0.0) * piece.response


@kernel
def fill_blurred(
    problem: Quadratic,
    point: Point,
    least: float,
    shortage_price: float,
    blur: float,
    span: tuple[int, int],
    pieces: Annotated[Records, PIECE],
    load: Floats,
) -> float:
    """As `fill`, but every link responds a little. It sets only levels, responses and the load."""
    data = problem.data
    load[:] = 0.0
    for j in range(span[0], span[1]):
        found = pieces[: _gather(problem, point, least, pieces, j)]
        last = point.levels[j]
        low, high, level = -last, shortage_price - last, 0.0
        for _ in range(_MOST_BLURRED_STEPS):
            miss, slope = data.demand[j], _TINY
            for piece in found:
                piece.amount, piece.slope = _blurred(piece, level, blur)
                miss -= piece.amount
                slope += piece.slope
            low, high = (level, high) if miss > 0 else (low, level)
            step = miss / slope
            if min(abs(step), high - low) <= _BLURRED_ACCURACY * blur:
                break
            level = level + step if low < level + step < high else (low + high) / 2
        is_inside = abs(step) <= _BLURRED_ACCURACY * blur and -last < level + step
        step = step if is_inside else 0.0
        for piece in found:
            point.responses[np.uint64(piece.link)] += piece.slope
            load[np.uint64(piece.provider)] += piece.amount + step * piece.slope
        point.levels[j], point.give[j] = last + level + step, slope if is_inside else np.inf
    return 0.0
