"""The time that events carry."""

import time

_EPOCH = time.time() - time.monotonic()


def now() -> float:
    """Seconds since 1970, on a clock that is not set while the process lives."""
    return _EPOCH + time.monotonic()
