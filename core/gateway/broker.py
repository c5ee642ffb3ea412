"""A mosquitto of our own on the loopback address, for the demonstration and for checks."""

import getpass
import os
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ewcg.errors import Unsuitable


def find_mosquitto() -> str | None:
    """Return the path of the broker's program, which is often outside the search path."""
    places = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]
    return shutil.which("mosquitto", path=os.pathsep.join(places))


def free_port() -> int:
    """Return a port of the loopback address on which nothing listens now."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


@contextmanager
def local_broker(settings: str = "allow_anonymous true") -> Iterator[str]:
    """Run a broker inside the block, and yield its HOST:PORT. `settings` are its listener's."""
    if (program := find_mosquitto()) is None:
        raise Unsuitable(
            "this needs the MQTT broker mosquitto. Install it with `apt install mosquitto` or "
            "`brew install mosquitto`"
        )
    with tempfile.TemporaryDirectory() as folder:
        port, config, log = free_port(), Path(folder, "broker.conf"), Path(folder, "log")
        lines = [f"user {getpass.getuser()}", "max_queued_messages 0", "set_tcp_nodelay true"]
        config.write_text("\n".join([*lines, f"listener {port} 127.0.0.1", settings, ""]))
        with log.open("wb") as out:
            broker = subprocess.Popen([program, "-c", config], stdout=out, stderr=out)
        try:
            deadline = time.monotonic() + 30
            while not _is_listening(port):
                if broker.poll() is not None or time.monotonic() > deadline:
                    raise Unsuitable(f"mosquitto did not start: {log.read_text()[-300:]}")
                time.sleep(0.02)
            yield f"127.0.0.1:{port}"
        finally:
            broker.kill()
            broker.wait()


def _is_listening(port: int) -> bool:
    with suppress(OSError), socket.create_connection(("127.0.0.1", port), 1):
        return True
    return False
