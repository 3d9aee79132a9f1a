"""The node's process: start-up, signals and exit."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from ellipsoid_fitter_ros.allocator import keep_freed_memory
from ellipsoid_fitter_ros.config import ConfigError
from ellipsoid_fitter_ros.ros.availability import why_ros_is_missing
from ellipsoid_fitter_ros.ros.transport import default_to_a_long_queue


def main() -> NoReturn:
    # Signals are only noted, so that none can break into the start, a fit or the clean-up, however many come.
    signals: list[int] = []
    for number in signal.SIGINT, signal.SIGTERM:
        signal.signal(number, lambda received, _: signals.append(received))
    status = _refuse(cause) if (cause := why_ros_is_missing()) else _run(lambda: bool(signals))
    sys.stdout.flush()
    sys.stderr.flush()
    # A fit may still be running, and a thread that returns from C++ into a finalising interpreter aborts.
    os._exit(status)


def _run(should_stop: Callable[[], bool]) -> int:
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    from ellipsoid_fitter_ros.ros.node import EllipsoidFitterNode

    keep_freed_memory()
    default_to_a_long_queue()
    with suppress(ImportError):  # as offline, so that both give the same bits; more threads would only spin
        from threadpoolctl import threadpool_limits

        threadpool_limits(1)
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # bad arguments, or a parameter file that cannot be parsed
        return _refuse(str(error))
    try:
        node = EllipsoidFitterNode()
    except ConfigError as error:
        rclpy.shutdown()
        return _refuse(str(error))
    gc.freeze()  # or the messages of a large query would set off a search through all that was imported
    executor = SingleThreadedExecutor()
    executor.add_node(node)

    def is_over() -> bool:
        """A node that has lost a thread would stay up and say nothing; ended, it can be restarted."""
        return should_stop() or not (spinning.is_alive() and node.worker_is_alive())

    def spin() -> None:
        while not is_over():
            executor.spin_once()

    # Python runs signal handlers in the main thread only, and not while it waits inside rclpy.
    spinning = threading.Thread(target=spin, name="executor", daemon=True)
    spinning.start()
    while not is_over():
        spinning.join(0.1)
    executor.create_task(lambda: None)  # ends the wait, which wake() alone does not
    spinning.join()
    node.destroy_node()
    rclpy.shutdown()
    return 0 if should_stop() else 1


def _refuse(cause: str) -> int:
    print(f"ellipsoid_fitter_node: {cause}", file=sys.stderr)
    return 2


if __name__ == "__main__":
    main()
