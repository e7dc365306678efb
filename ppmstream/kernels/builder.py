"""A process that compiles kernels for another, which thus keeps its GIL and its memory."""

import gc
import os
import pickle
import queue
import subprocess
import sys
import threading

from ppmstream.kernels.catalogue import KERNELS, Kernel

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# Nearly all that numba makes stays in use, so collecting as usual wastes a tenth of the time.
_OBJECTS_PER_COLLECTION = 2_000_000


class Builder:
    """Its process ends when ours does, however that ends."""

    def __init__(self) -> None:
        """Raises OSError where there is no Python to start, as in a frozen program."""
        if getattr(sys, "frozen", False) or not sys.executable:
            raise OSError("there is no Python to start")
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the program, which may go on after it
        )

    def build(self, kernel: Kernel) -> bytes:
        """Raises OSError if the process has failed."""
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        try:
            os.write(requests.fileno(), f"{kernel.name}\n".encode())
            file_name, code = pickle.load(replies)
        except (EOFError, pickle.UnpicklingError):
            raise OSError(f"its process ended with code {self._process.wait()}") from None
        if file_name != kernel.file_name:
            raise OSError("the installed code has changed since this program started")
        return bytes(code)

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        with self._process:
            self.kill()


def serve() -> None:
    """Build the kernel that each line of input names."""
    names: queue.SimpleQueue[str] = queue.SimpleQueue()

    def read() -> None:
        for line in sys.stdin:
            names.put(line.strip())
        os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    replies = open(os.dup(sys.stdout.fileno()), "wb")  # noqa: SIM115
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # numba prints if it is set to debug
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    from ppmstream.kernels import native

    native.hasten()
    while True:
        kernel = KERNELS[names.get()]
        pickle.dump((kernel.file_name, native.build(kernel.function)), replies)
        replies.flush()
