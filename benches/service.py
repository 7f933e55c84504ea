"""Loads the worked service on loopback for a few seconds, and reports throughput and latency.

Each client waits for an answer before it asks again, and the clients share the machine with the workers.
"""

import argparse
import os
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from serving import REQUEST, connect, post, running_service
from timing import hardware, readable

MOST_REQUESTS = 1_000_000


def latencies(port: int, duration: float) -> list[float]:
    """The time of each request that one client makes."""
    times, deadline = [], time.perf_counter() + duration
    with connect(port) as connection:
        while (start := time.perf_counter()) < deadline and len(times) < MOST_REQUESTS:
            status, body = post(connection, REQUEST)
            if status != 200:
                raise RuntimeError(f"The service answered {status}: {body}")
            times.append(time.perf_counter() - start)
    return times


def load(port: int, clients: int, duration: float) -> tuple[float, list[float]]:
    """Requests a second, and every latency."""
    start = time.perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        times = [
            each for some in pool.map(latencies, [port] * clients, [duration] * clients) for each in some
        ]
    return len(times) / (time.perf_counter() - start), times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=5, choices=range(1, 61), metavar="1..60")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    print(f"{hardware()}; {options.workers} workers\n{'clients':>7}{'requests/s':>12}{'p50':>10}{'p99':>10}")
    with running_service(options.workers) as port:
        latencies(port, 0.1)  # returns once the service is up
        load(port, 16, 1.0)
        for clients in (1, 4, 16):
            rate, times = load(port, clients, options.seconds)
            p50, p99 = map(readable, np.quantile(times, [0.5, 0.99]))
            print(f"{clients:>7}{rate:>12,.0f}{p50:>10}{p99:>10}")


if __name__ == "__main__":
    main()
