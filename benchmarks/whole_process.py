"""Seconds from start to exit of the everyday commands on one network.

python -m benchmarks.whole_process LOADS COUNTS
"""

import os
import statistics
import sys
import tempfile

from benchmarks.scale import run


def main():
    files = sys.argv[1:3]
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryDirectory() as cache:
        # Empty caches make the first fit a cold one.
        os.environ |= {"PYTENSOR_FLAGS": f"base_compiledir={cache}", "MPLCONFIGDIR": cache}
        fit = ["fit", *files, "--out", out]
        print(f"fit, cold  {run(*fit)[0]:.1f}")
        for command in (fit, ["check", *files], ["--help"]):
            print(f"{command[0]:10} {statistics.median(run(*command)[0] for _ in range(5)):.1f}")


if __name__ == "__main__":
    main()
