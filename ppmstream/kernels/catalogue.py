"""Every kernel, and the machine code that this process has of it."""

from functools import cached_property

from ppmstream.kernels.cache import usual_cache
from ppmstream.kernels.declaring import Function
from ppmstream.kernels.fingerprint import fingerprint


class Kernel:
    run: Function  # what a call goes to

    def __init__(self, function: Function) -> None:
        self.function = function
        self.name = f"{function.__module__.removeprefix('ppmstream.solver.')}.{function.__name__}"
        self.code: bytes | None = None
        self.plain_seconds = 0.0  # that its last call as plain Python took

    @cached_property
    def file_name(self) -> str:
        from ppmstream.kernels import native

        return f"{self.name}-{fingerprint(self.function, native.compiler())}"

    @cached_property
    def compiled(self) -> Function:
        from ppmstream.kernels import native

        assert self.code is not None
        return native.load(self.code)

    def find_code(self) -> bool:
        """Whether it has machine code, if need be from the cache."""
        if self.code is None and (found := usual_cache().read(self.file_name)):
            self.code = found
        return self.code is not None


KERNELS: dict[str, Kernel] = {}  # all of them, once the solver is imported
