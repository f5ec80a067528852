"""Run Python on a number of cores, and print its time, peak memory and output as JSON.

Linux counts a parent's memory in the peak of its child, so the parent must be as small as this.
"""

import json
import os
import resource
import subprocess
import sys
import time

MOST_SECONDS = 180


def main(cores: int, words: list[str]) -> None:
    if cores > 1:
        os.sched_setaffinity(0, range(os.cpu_count()))  # the benchmark has tied itself to one
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    start = time.perf_counter()
    output = subprocess.check_output(
        [sys.executable, "-P", *words], text=True, timeout=MOST_SECONDS
    )
    seconds = time.perf_counter() - start
    peak_bytes = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(json.dumps({"seconds": seconds, "peak_bytes": peak_bytes, "output": output}))


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
