"""End a process so that it cleans up after itself."""

import signal
import sys
import threading

_SIGNALLED_STATUS_BASE = 128


def exit_on(*names: str, status: int | None = None) -> None:
    """Have the first of these signals raise SystemExit, with `status` or else the shell's usual.

    Later ones are ignored, so that they cannot cut the clean-up short. Only the main thread can
    handle signals, so in another this does nothing.
    """
    if threading.current_thread() is not threading.main_thread():
        return
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # One that is ignored already, as SIGHUP is under nohup, stays so.
    numbers = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]

    def leave(received: int, _frame: object) -> None:
        for number in numbers:
            signal.signal(number, signal.SIG_IGN)
        sys.exit(_SIGNALLED_STATUS_BASE + received if status is None else status)

    for number in numbers:
        signal.signal(number, leave)
