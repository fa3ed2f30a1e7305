"""The program that a worker's children run: `train` makes plays and holds the replica; `drive` is the driver."""

import contextlib
import signal
import socket
import sys
import traceback
from collections.abc import Callable

from nashflock_games.errors import InputError, NashflockError
from nashflock_games.processes.offspring import handle_here
from nashflock_proto.compute_pb2 import Reply, Request
from nashflock_solver.runtime import default_to_cpu
from nashflock_worker.framing import printable
from nashflock_worker.parent_line import ParentLine


def serve(line: ParentLine, answer: Callable[[Request], Reply]) -> None:
    while (request := line.receive()) is not None:
        try:
            reply = answer(request)
        except NashflockError as error:
            reply = Reply(failure=printable(str(error)), bad_input=isinstance(error, InputError))
        except (Exception, SystemExit):
            reply = Reply(failure=printable(traceback.format_exc()))
        line.send(reply)


def main() -> None:
    role, descriptor = sys.argv[1:]
    # A signal to all of a service's processes is for the worker, which may want a last task finished.
    for number in (signal.SIGINT, signal.SIGTERM):
        handle_here(number, lambda *_: None)
    # This process ends by being killed, and what a game prints must not be lost with it.
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    connection = socket.socket(fileno=int(descriptor))
    connection.set_inheritable(False)
    default_to_cpu()
    from nashflock_worker.jobs import RequestHandler

    with contextlib.suppress(ConnectionError):
        serve(line := ParentLine(connection), RequestHandler(role, line).answer)


if __name__ == "__main__":
    main()
