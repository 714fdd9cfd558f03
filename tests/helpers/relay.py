"""A slow link: a relay between two loopback ports that delays every byte."""

import asyncio
import threading
from contextlib import contextmanager, suppress


@contextmanager
def delayed(endpoint, round_trip_s):
    """Yield an endpoint that leads to `endpoint`, as if over a long distance."""
    loop = asyncio.new_event_loop()

    async def carry(reader, writer):
        with suppress(OSError):
            while data := await reader.read(2**16):
                loop.call_later(round_trip_s / 2, writer.write, data)
        loop.call_later(round_trip_s / 2, writer.close)

    async def link(*near):
        await asyncio.sleep(round_trip_s)  # TCP's own handshake
        try:
            far = await asyncio.open_connection("127.0.0.1", int(endpoint.rpartition(":")[2]))
        except OSError:
            near[1].close()
            return
        await asyncio.gather(carry(near[0], far[1]), carry(far[0], near[1]))

    async def stop():
        server.close()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    server = loop.run_until_complete(asyncio.start_server(link, "127.0.0.1", 0))
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield f"tcp://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        asyncio.run_coroutine_threadsafe(stop(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
