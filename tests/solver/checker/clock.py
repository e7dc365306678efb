"""A fake clock. It imports nothing of the tests, since scripts include it."""

import signal
import time
import traceback

TIME_LIMIT = 1.0
MOST_READINGS = 50_000  # in one solve, where a thousand is already rare
TICK, MOST_IDLE_TICKS = 0.5, 4  # in seconds of processor time; a whole solve takes milliseconds


class Clock:
    """Stands in for `time.perf_counter`, so that a time limit falls at the same step each time.

    It raises TimeoutError in a solve that does not end, unless the loop is all in native code.
    """

    def __init__(self):
        self.start = 0

    def solve(self, optimizer, readings):
        """The time limit is reached after so many readings."""
        self.start += 2 * MOST_READINGS
        self.readings, self.count, self.idle_ticks = readings, 0, 0
        real, time.perf_counter = time.perf_counter, self.read
        signal.signal(signal.SIGVTALRM, self.tick)
        signal.setitimer(signal.ITIMER_VIRTUAL, TICK, TICK)
        try:
            return optimizer.solve()
        finally:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            time.perf_counter = real

    def read(self):
        self.count, self.idle_ticks = self.count + 1, 0
        if self.count > MOST_READINGS:
            raise TimeoutError("the solve does not end")
        return self.start + self.count / (self.readings - 0.01) * TIME_LIMIT  # off any tie

    def tick(self, _, frame):
        files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(frame))
        is_compiling = any("/numba/" in file for file in files)
        self.idle_ticks = 0 if is_compiling else self.idle_ticks + 1
        if self.idle_ticks >= MOST_IDLE_TICKS:
            raise TimeoutError("the solve does not end, nor read the clock")
