"""Time and memory. Rivals take turns, so that a slow spell of the machine falls on both."""

from __future__ import annotations

import json
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from statistics import median
from typing import ParamSpec, TypeVar

from qpass_cli.bench.result import Row
from qpass_cli.errors import QpassError

Given = ParamSpec("Given")
Value = TypeVar("Value")

HAS_PROCESS_COUNTS = Path("/proc/self/io").exists()

# Runs a command, and then adds the kernel's counts for that process to its JSON line.
_COUNTING = """
import json, re, sys
from qpass_cli.cli.main import run
def count(file, name):
    return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/" + file).read())[1])
status = run(sys.argv[1:])
print(json.dumps({"peak_mb": count("status", "VmHWM") * 1024 / 1e6, "os_bytes_read": count("io", "rchar")}))
sys.exit(status)
"""


def timed(function: Callable[Given, Value], *arguments: Given.args, **options: Given.kwargs) -> tuple[Value, float]:
    start = time.perf_counter()
    return function(*arguments, **options), time.perf_counter() - start


def race(rivals: Mapping[str, Callable[[], object]], rounds: int, *, rest: float = 0) -> dict[str, float]:
    """Run the rivals in turns, and return the best time of each."""
    return {name: min(times) for name, times in take_turns(rivals, rounds, rest=rest).items()}


def take_turns(rivals: Mapping[str, Callable[[], object]], rounds: int, *, rest: float = 0) -> dict[str, list[float]]:
    """Run the rivals in turns, and return all their times. `rest` lets BLAS's threads stop spinning between runs."""

    def rested(rival: Callable[[], object]) -> float:
        time.sleep(rest)
        return timed(rival)[1]

    times = [{name: rested(rival) for name, rival in rivals.items()} for _ in range(rounds)]
    return {name: [one[name] for one in times] for name in rivals}


def ratios(ours: Sequence[float], theirs: Sequence[float]) -> Row:
    """Return the ratio of the best times, and the spread of the ratios in single rounds."""
    each = [our / their for our, their in zip(ours, theirs, strict=True)]
    return {"ratio": min(ours) / min(theirs), "lowest": min(each), "median": median(each), "highest": max(each)}


def at_its_best(
    peer: Callable[[float], Value], score: Callable[[Value], float], levels: Sequence[float], index: int
) -> tuple[Value, float]:
    """Return a peer's best result and its level, by climbing from `levels[index]` until both neighbours score less."""
    tried = cache(lambda at: peer(levels[at]))
    while True:
        nearby = [at for at in (index, index - 1, index + 1) if 0 <= at < len(levels)]
        if (best := max(nearby, key=lambda at: score(tried(at)))) == index:
            return tried(index), levels[index]
        index = best


def run_python(*arguments: object, environment: Mapping[str, str] | None = None) -> str:
    line = [sys.executable, *map(str, arguments)]
    done = subprocess.run(line, capture_output=True, text=True, check=False, env=environment)
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2] or f"status {done.returncode}"
        raise QpassError(f"a measured command failed ({cause}); check free memory and disk space")
    return done.stdout


def compile_meanwhile() -> subprocess.Popen[bytes]:
    """Start a process that fills the kernel cache. If it fails, the experiment compiles the kernels itself."""
    script = "import numpy, qpass_cli; qpass_cli.superres(numpy.eye(8), 2, iterations=1)"
    return subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL)


def run_counted(*arguments: object) -> Row:
    """The figures of a qpass command on one input, with its peak memory and the bytes that it read. Linux only."""
    lines = run_python("-c", _COUNTING, *arguments, "--json", "--force").splitlines()
    return {key: value for line in lines for key, value in json.loads(line).items()}
