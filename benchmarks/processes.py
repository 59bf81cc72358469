"""Start servers on loopback, and watch what processes use."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

Command = Sequence[str | Path]


def note(text: str) -> None:
    """Tell of progress on standard error, apart from the tables."""
    print(f"{time.strftime('%H:%M:%S')} {text}", file=sys.stderr, flush=True)


def free_port() -> int:
    """Return a loopback port that nothing listens on."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        _, port = probe.getsockname()
        return int(port)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def listening(
    command: Command, port: int, log: Path, stop: int = signal.SIGTERM, **options: Any
) -> Iterator[int]:
    """Run a server for as long as the block lasts, and give its process id once it listens."""
    with log.open("w") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, **options)
    try:
        while True:
            if process.poll() is not None:
                sys.exit(f"{command[0]} stopped: see {log}")
            if _is_listening(port):
                break
            time.sleep(0.1)
        yield process.pid
    finally:
        process.send_signal(stop)
        process.wait()


def timed(command: Command, **options: Any) -> tuple[float, float]:
    """Run a command, and return its seconds and its peak memory in MB."""
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, **options)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(map(str, command))} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def heap_mb(pid: int) -> float:
    """Return a process's resident memory in MB, less what is only a mapped file."""
    (kilobytes,) = re.findall(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    return int(kilobytes) / 1024


def open_files(pid: int) -> int:
    """Return how many files and sockets a process has open."""
    return len(list(Path(f"/proc/{pid}/fd").iterdir()))


def threads(pid: int) -> list[Path]:
    """Return the folder in /proc of each of a process's threads."""
    return list(Path(f"/proc/{pid}/task").iterdir())


def child_processes(pid: int) -> int:
    """Return how many children a process has now."""
    return sum(len((thread / "children").read_text().split()) for thread in threads(pid))


def processor_seconds(pid: int) -> float:
    """Return the processor time that a process has used so far."""
    _, _, after_name = Path(f"/proc/{pid}/stat").read_text().rpartition(")")
    user_ticks, system_ticks = after_name.split()[11:13]  # The fields utime and stime.
    return (int(user_ticks) + int(system_ticks)) / os.sysconf("SC_CLK_TCK")


def environment(folder: Path, *requirements: str) -> Path:
    """Make a virtual environment with some packages, once, and return its folder of programs."""
    if not (folder / "ready").exists():
        note(f"installing {requirements[0]}")
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "-q", *requirements], check=True)
        (folder / "ready").touch()
    return folder / "bin"


def version(programs: Path, package: str) -> str:
    """Return the version of a package in the environment that has these programs."""
    code = f"import importlib.metadata as m; print(m.version({package!r}))"
    return subprocess.check_output([programs / "python", "-c", code], text=True).strip()
