"""Servers that tests start: on loopback, in processes of their own, and ended by their ids."""

import shlex
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from tests.support import clean_environment, shell


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def own_mounts():
    """The start of a command that may mount, without any effect on other processes."""
    unshare = "unshare", "--mount", "--map-root-user"
    if not shutil.which("unshare") or shell(*unshare, "true").returncode:
        pytest.skip("mount namespaces are not available")
    return unshare


def hiding(*folders):
    """The start of a command that finds `folders` empty, as on another host."""
    mounts = "".join(f"mount -t tmpfs none {shlex.quote(str(each))} && " for each in folders)
    return *own_mounts(), "bash", "-c", mounts + 'exec "$@"', "-"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, why_not, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, why_not()
        time.sleep(0.3)


@contextmanager
def serving(command, folder, is_ready, **environment):
    folder.mkdir(exist_ok=True)
    log, environment = folder / "log", clean_environment(**environment)
    with log.open("w") as output:
        process = psutil.Popen(
            list(map(str, command)),
            cwd=folder,
            env=environment,
            stdout=output,
            stderr=subprocess.STDOUT,
        )
    try:
        wait_until(
            lambda: process.poll() is not None or is_ready(), lambda: log.read_text()[-3000:]
        )
        assert process.poll() is None, log.read_text()[-3000:]
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            for each in [*process.children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    each.kill()
        process.wait()
