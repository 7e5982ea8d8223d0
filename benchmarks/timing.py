"""What the speed benchmarks share."""

import statistics
import timeit
import tracemalloc
from collections.abc import Callable


def median_seconds(*calls: Callable[[], object], rounds: int, burst: int = 1) -> list[float]:
    """The time of one call, after a first that is not timed.

    The calls take turns, `burst` at a time, so that a drift in the machine's speed touches them all alike.
    """
    for call in calls:
        call()
    times = [[timeit.timeit(call, number=burst) / burst for call in calls] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


def peak_bytes(call: Callable[[], object]) -> int:
    """The most memory that Python and NumPy held at once during the call, beyond what they held before."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def report(task: str, ours: float, peer: str, theirs: float) -> None:
    print(f"| {task} | {duration(ours)} | {peer} | {duration(theirs)} | {theirs / ours:.3g}x |", flush=True)


def duration(seconds: float) -> str:
    return f"{1000 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"
