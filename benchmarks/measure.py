"""Time a job, and run one in a process of its own so that its peak memory is its own."""

import json
import os
import platform
import statistics
import subprocess
import time
from pathlib import Path

# Everyone gets one thread.
ENVIRONMENT = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def timed(job, patience=10):
    """Give the seconds and the result: the median of five runs, or one run if that is slow."""
    seconds = []
    while len(seconds) < 5 and sum(seconds) < patience:
        result = None  # or the last run's would count in this one's peak memory
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def memory(field):
    """Give this process's VmRSS (now) or VmHWM (peak) in MB. It needs Linux."""
    line = next(
        line
        for line in Path("/proc/self/status").read_text().splitlines()
        if line.startswith(field)
    )
    return int(line.split()[1]) / 1000


def apart(*command):
    """Run a command whose last line of output is JSON."""
    done = subprocess.run(
        list(map(str, command)), env=ENVIRONMENT, stdout=subprocess.PIPE, text=True, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def machine():
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"
