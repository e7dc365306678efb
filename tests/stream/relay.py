"""Ways between a daemon and its broker, for what mosquitto cannot be told to do."""

import asyncio
from contextlib import asynccontextmanager, suppress

from ppmstream.stream.mqtt.framing import header_at


@asynccontextmanager
async def without_version_5(port):
    """Gives a URL that hangs up on MQTT 5, and passes 3.1.1 on."""

    async def carry(reader, writer):
        with suppress(OSError):
            while data := await reader.read(1 << 16):
                writer.write(data)
                await writer.drain()
        writer.close()

    async def visit(reader, writer):
        login = await reader.read(1 << 16)
        if not login or login[header_at(login, 0)[0] + 6] == 5:
            writer.close()
            return
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        far_writer.write(login)
        with suppress(asyncio.CancelledError):
            await asyncio.gather(carry(reader, far_writer), carry(far_reader, writer))

    server = await asyncio.start_server(visit, "127.0.0.1", 0)
    try:
        yield f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
