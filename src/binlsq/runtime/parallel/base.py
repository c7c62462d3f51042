"""What every pool offers. The base class itself runs each task at once, on the calling thread."""

import concurrent.futures
import itertools
from collections import deque
from collections.abc import Callable, Collection, Generator, Iterable
from typing import Any

# Waits are cut into slices this long, so that Ctrl-C is seen on every platform.
POLL_SECONDS = 0.05
# Tasks in flight for each worker. More hide latency and uneven tasks, and hold more memory.
TASKS_PER_WORKER = 3


class Pool:
    """Somewhere to run tasks.

    Attributes:
        width: How many tasks run at once.
        remote: Whether tasks may run in another process. If so, functions and arguments must
            pickle, a task may run twice, and it can answer only by its return value.
    """

    width = 1
    remote = False

    def share(self, value: Any) -> Any:
        """A handle to pass as a whole argument of tasks, which receive `value` in its place."""
        return value

    def submit(self, function: Callable[..., Any], *args: Any) -> Any:
        """Start function(*args). The future has `result`, `done` and `cancel`."""
        future: concurrent.futures.Future[Any] = concurrent.futures.Future()
        try:
            future.set_result(function(*args))
        except Exception as error:
            future.set_exception(error)
        return future

    def wait_any(self, futures: Collection[Any], timeout: float = POLL_SECONDS) -> list[Any]:
        """Those of `futures` that are done, after waiting up to `timeout` seconds for one."""
        concurrent.futures.wait(futures, timeout, concurrent.futures.FIRST_COMPLETED)
        return [future for future in futures if future.done()]

    def map(
        self, function: Callable[..., Any], tasks: Iterable[Any], *shared: Any
    ) -> Generator[Any, None, None]:
        """Yield function(task, *shared) for each task, in order.

        `tasks` is read only a little ahead of the results. `shared` holds handles from `share`,
        or small values. Closing the generator cancels the tasks in flight.
        """
        tasks = iter(tasks)
        flying: deque[Any] = deque()
        try:
            while True:
                for task in itertools.islice(tasks, max(self._window() - len(flying), 0)):
                    flying.append(self.submit(function, task, *shared))
                if not flying:
                    return
                if self.wait_any([flying[0]]):
                    yield flying.popleft().result()
        finally:
            self._cancel(list(flying))

    def close(self) -> None:
        """Cancel what has not finished, without waiting for it."""

    def _window(self) -> int:
        """How many tasks `map` keeps in flight."""
        return 1

    def _cancel(self, futures: list[Any]) -> None:
        for future in futures:
            future.cancel()
