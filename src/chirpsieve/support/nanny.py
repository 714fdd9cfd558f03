"""What restarts a local Dask worker. Importing this needs the extra `dask`."""

from distributed import Nanny, Status


class FreshNanny(Nanny):
    """Keeps a new record for each process that it starts.

    Dask's reuses one. If a worker dies as it starts, the next is then taken for started too,
    and closing it gives a traceback or hangs.
    """

    async def instantiate(self) -> Status:
        if self.process and self.process.status == Status.stopped:
            self.process = None
        return await super().instantiate()
