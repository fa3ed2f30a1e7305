"""The program that a worker's children run: `train` holds the replica, and `review` evaluates strategies."""

import contextlib
import ctypes
import os
import signal
import socket
import sys
import threading
import time
import traceback
from collections.abc import Callable

from nashflock_games.errors import NashflockError
from nashflock_proto.compute_pb2 import Reply, Request
from nashflock_solver.runtime import default_to_cpu
from nashflock_worker.framing import HEADER, frame, printable

_PR_SET_PDEATHSIG = 1


def die_with(parent: int) -> None:
    """On Linux the kernel sees to it, even while a game holds the GIL. Elsewhere a thread does, when it can run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if sys.platform == "linux" and ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL) == 0:
        if os.getppid() != parent:
            os._exit(1)
    else:
        threading.Thread(target=watch, daemon=True).start()


def serve(connection: socket.socket, answer: Callable[[Request], Reply]) -> None:
    incoming = connection.makefile("rb", buffering=2**16)
    while header := incoming.read(HEADER.size):
        request = Request.FromString(incoming.read(HEADER.unpack(header)[0]))
        try:
            reply = answer(request)
        except NashflockError as error:
            reply = Reply(failure=printable(str(error)))
        except (Exception, SystemExit):
            reply = Reply(failure=printable(traceback.format_exc()))
        connection.sendall(frame(reply))


def main() -> None:
    role, descriptor, parent = sys.argv[1:]
    die_with(int(parent))
    # A signal to the whole process group is for the worker, which may want a last task finished.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    # This process ends by being killed, and what a game prints must not be lost with it.
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    connection = socket.socket(fileno=int(descriptor))
    connection.set_inheritable(False)
    default_to_cpu()
    from nashflock_worker.jobs import RequestHandler

    with contextlib.suppress(ConnectionError):
        serve(connection, RequestHandler(role).answer)


if __name__ == "__main__":
    main()
