"""A broker and a daemon in this process, for the tests of one's own service."""

from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from typing import Any

from ppmstream.cli import serve
from ppmstream.solver.problem import InputError
from ppmstream.stream.tasks import in_background

_OWN_BROKER = frozenset(
    {"broker", "ray", "workers", "username", "password_file", "ca_file", "cert_file", "key_file"}
)


@asynccontextmanager
async def local_daemon(**flags: Any) -> AsyncIterator[str]:
    """A broker and a daemon on a free loopback port, ready on entry and gone on exit.

    Gives the broker's URL. It takes the flags of `serve` as keywords, and none from the
    environment.
    """
    for name in _OWN_BROKER.intersection(flags):
        raise InputError(f"local_daemon has an open broker of its own, so it takes no {name}")
    arguments = serve.parse_keywords(flags)
    async with AsyncExitStack() as stack:
        daemon, url = await serve.set_up(stack, arguments, preferred_port=0)
        assert url is not None
        async with in_background(daemon.run(), daemon.ready):
            yield url
