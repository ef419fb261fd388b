"""Several roles in one process, each with its own connection, for a caller that is not async."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self

from ca3nony.broker import logs
from ca3nony.broker.driver import Driver
from ca3nony.broker.endpoint import Endpoint
from ca3nony.broker.link import Link
from ca3nony.broker.process import new_loop
from ca3nony.protocol.errors import Ca3nonyError
from ca3nony.protocol.role import Role
from ca3nony.protocol.wire import cost_of


class MqttNetwork:
    """Plays roles over a real broker, with the same interface as the virtual network.

    The roles' event loop is in a thread of its own, and runs only during `run` and `poke`.
    """

    def __init__(self, endpoint: Endpoint, run_name: str) -> None:
        self.messages = 0
        self._endpoint = endpoint
        self._run_name = run_name
        self._runner = asyncio.Runner(loop_factory=new_loop)
        # The caller's thread may have a loop of its own running, as in a notebook.
        self._thread = ThreadPoolExecutor(1)
        self._stopping = False
        self._serving: dict[Role, tuple[Driver, asyncio.Task[None]]] = {}
        self._activity = asyncio.Event()  # This is set when a role takes a step or ends.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping = True
        self._thread.submit(self._runner.close).result()
        self._thread.shutdown()

    def attach(self, role: Role) -> None:
        """Add a role, which connects during the next `run`."""
        network = self

        class CountingDriver(Driver):
            def flush(self, link: Link) -> None:
                network.messages += sum(map(cost_of, role.outbox))
                network._activity.set()
                super().flush(link)

        driver = CountingDriver(
            role, self._endpoint, self._run_name, leaves=False, log=logs.StdlibLogger(role.name)
        )
        task = self._thread.submit(
            lambda: self._runner.get_loop().create_task(driver.serve())
        ).result()
        task.add_done_callback(lambda _: self._activity.set())
        self._serving[role] = driver, task

    def detach(self, role: Role) -> None:
        _, task = self._serving.pop(role)
        task.cancel()

    def poke(self, role: Role, event: Callable[[float], None]) -> None:
        """Give a role an event of the caller's own, as soon as it is connected."""
        driver, _ = self._serving[role]
        self.run(lambda: driver.connected, self._endpoint.wait + 60)

        async def step() -> None:
            driver.step(event)

        self._thread.submit(self._runner.run, step()).result()

    def run(self, until: Callable[[], bool], limit_s: float) -> None:
        """Run the roles until `until()` is true. Raises if a role fails or `limit_s` passes."""

        async def wait() -> None:
            async with asyncio.timeout(limit_s):
                while not (until() or self._stopping):
                    for _, task in self._serving.values():
                        if task.done():
                            task.result()
                    self._activity.clear()
                    # The alarm lets the loop notice `_stopping` if the caller was interrupted.
                    alarm = asyncio.get_running_loop().call_later(0.2, self._activity.set)
                    await self._activity.wait()
                    alarm.cancel()

        try:
            self._thread.submit(self._runner.run, wait()).result()
        except TimeoutError:
            raise Ca3nonyError(
                f"nothing moved for {limit_s:.0f} s; is the broker at {self._endpoint.address} up, "
                "and does its ACL allow the topics under ca3nony/?"
            ) from None
