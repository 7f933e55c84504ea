"""Starts the service in docs/service on a free loopback port, for its test and its benchmark."""

import json
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

LOOPBACK = "127.0.0.1"
REQUEST = {
    "bottom": {
        "CA": {"mean": 31.0, "size": 8.0},
        "OR": {"mean": 4.5, "size": 3.0},
        "NY": {"mean": 18.0, "size": 6.0},
        "NJ": {"mean": 7.0},
    },
    "upper": {"US": {"mean": 70.0, "size": 12.0}, "West": {"mean": 38.0, "size": 10.0}},
}


@contextmanager
def running_service(workers: int) -> Iterator[int]:
    """The port. The socket listens from the start, so the first request waits until a worker is up."""
    with socket.create_server((LOOPBACK, 0)) as listener:
        port, descriptor = listener.getsockname()[1], listener.fileno()
        options = [f"--bind=fd://{descriptor}", f"--workers={workers}", "--log-level=warning"]
        folder = Path(__file__).parents[1] / "docs" / "service"
        server = subprocess.Popen(
            [sys.executable, "-m", "gunicorn", *options], cwd=folder, pass_fds=[descriptor]
        )
    try:
        yield port
    finally:
        server.terminate()
        server.wait(60)


def connect(port: int) -> closing[HTTPConnection]:
    return closing(HTTPConnection(LOOPBACK, port, timeout=60))


def post(connection: HTTPConnection, request: Any) -> tuple[int, Any]:
    """The status and the body of the answer."""
    connection.request(
        "POST", "/reconcile", json.dumps(request).encode(), {"Content-Type": "application/json"}
    )
    response = connection.getresponse()
    return response.status, json.loads(response.read())
