"""Ending a command promptly on Ctrl-C or SIGTERM, whatever it is doing.

Python acts on a signal only when the main thread is back from compiled code, and then waits for its thread pools.
In a large cell either can take minutes. But the signal's number is written to a socket at once, and a thread that
listens there ends the process if it has not ended by itself.
"""

from __future__ import annotations

import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

GRACE_S = 2.0
INTERRUPTED = 130

_last_acts: list[Callable[[], None]] = []


@contextmanager
def last_act(action: Callable[[], None]) -> Iterator[None]:
    """Do this if the process has to be cut short meanwhile, since no `finally` runs then."""
    _last_acts.append(action)
    try:
        yield
    finally:
        _last_acts.remove(action)


@contextmanager
def enforced() -> Iterator[None]:
    """A signal that arrives meanwhile ends the process, so this is for commands and not for the library."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    listener, speaker = socket.socketpair()
    with speaker:
        speaker.setblocking(False)
        threading.Thread(target=_listen, args=(listener,), daemon=True).start()
        before = signal.set_wakeup_fd(speaker.fileno(), warn_on_full_buffer=False)
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)


def _listen(listener: socket.socket) -> None:
    with listener:
        while numbers := listener.recv(64):
            if signal.SIGINT in numbers or signal.SIGTERM in numbers:
                time.sleep(GRACE_S)
                _cut_short()


def _cut_short() -> None:
    """Safe for the database, whose journal undoes a transaction that was left half done."""
    try:
        for action in _last_acts[::-1]:
            # It may need a lock that a stalled thread holds.
            thread = threading.Thread(target=_quietly, args=(action,), daemon=True)
            thread.start()
            thread.join(GRACE_S)
    finally:
        os._exit(INTERRUPTED)


def _quietly(action: Callable[[], None]) -> None:
    with suppress(Exception):
        action()
