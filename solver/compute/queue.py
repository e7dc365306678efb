"""The frontier of a search: a binary heap that serves equal distances first come, first served.

Among ties that makes the search breadth-first, which bounds the number of augmentations.
"""

from ppmstream.kernels import Records, inline, record

QUEUED = record("distance", "order node")


@inline
def _precedes(entry: Records, distance: float, order: int) -> bool:
    return bool(entry.distance < distance or (entry.distance == distance and entry.order < order))


@inline
def push(queue: Records, size: int, distance: float, order: int, node: int) -> None:
    """Add an entry to a queue of `size`. `order` must exceed that of all earlier entries."""
    at = size
    while at > 0 and queue[(at - 1) >> 1].distance > distance:
        queue[at] = queue[(at - 1) >> 1]
        at = (at - 1) >> 1
    queue[at].distance, queue[at].order, queue[at].node = distance, order, node


@inline
def drop_first(queue: Records, size: int) -> None:
    """Remove `queue[0]` from a queue of `size`."""
    last, at = queue[size - 1], 0
    while 2 * at + 2 < size:
        child = 2 * at + 1
        left = queue[child]
        if child + 2 < size and _precedes(queue[child + 1], left.distance, left.order):
            child += 1
        if not _precedes(queue[child], last.distance, last.order):
            break
        queue[at] = queue[child]
        at = child
    queue[at] = last
