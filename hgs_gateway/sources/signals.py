"""End a process so that it cleans up after itself."""

import signal
import sys
import threading


def exit_on(*names: str, status: int | None = None) -> None:
    """The first of these signals raises SystemExit. Later ones must not cut the clean-up short."""
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]  # nohup

    def leave(received: int, _: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        sys.exit(128 + received if status is None else status)

    for number in numbers if threading.current_thread() is threading.main_thread() else ():
        signal.signal(number, leave)
