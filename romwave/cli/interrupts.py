"""Ctrl-C ends a command, wherever it strikes.

Python's `KeyboardInterrupt` does not do that alone. It is dropped in a finaliser or a callback of
the garbage collector, an import may turn it into another error, and it waits for compiled code to
return. So a thread hears the signal too, and ends the process if the command does not. That loses
nothing, since files are written whole and the system frees the folder's lock.
"""

import contextlib
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Generator
from typing import Any

from romwave.cli.console import complain

INTERRUPTED = 130
_GRACE = 1.0  # seconds for the command to end by itself
_SHOW_CURSOR = "\x1b[?25h\n"


def say_interrupted() -> None:
    """Tell the user how to go on."""
    complain("interrupted", "what was finished is kept, and the same command resumes from there")


@contextlib.contextmanager
def ending_at_ctrl_c(to_the_exit: bool) -> Generator[threading.Event]:
    """Yield an event that Ctrl-C sets. A program that handles or ignores the signal keeps it.

    Args:
        to_the_exit: Whether the process ends next, and must then not wait for threads or peers.
    """
    pressed, over = threading.Event(), threading.Event()
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return
    ear, mouth = socket.socketpair()
    mouth.setblocking(False)

    def interrupt(*_: Any) -> None:
        pressed.set()
        raise KeyboardInterrupt

    def listen() -> None:
        with ear:
            heard = any(byte[0] == signal.SIGINT for byte in iter(lambda: ear.recv(1), b""))
            if heard and not over.wait(_GRACE):
                with contextlib.suppress(OSError):
                    sys.stderr.write(_SHOW_CURSOR if sys.stderr.isatty() else "")
                    say_interrupted()
                os._exit(INTERRUPTED)
        if heard and to_the_exit:
            time.sleep(_GRACE)
            os._exit(INTERRUPTED)

    report = sys.unraisablehook
    wakeup = signal.set_wakeup_fd(mouth.fileno())
    try:
        sys.unraisablehook = lambda dropped: None if pressed.is_set() else report(dropped)
        threading.Thread(target=listen, daemon=True).start()
        signal.signal(signal.SIGINT, interrupt)
        yield pressed
    finally:
        # From here on, the system itself may end a process that is on its way out.
        signal.signal(signal.SIGINT, signal.SIG_DFL if to_the_exit else signal.default_int_handler)
        signal.set_wakeup_fd(wakeup)
        sys.unraisablehook = report
        mouth.close()
        over.set()
