import ctypes
import subprocess
import sys

import pytest

# A thread fills its heap with small blocks, and frees all but the last, which keeps the heap from shrinking by itself.
PROGRAM = """
import threading
from greenband.cli.resources import share_one_heap

def resident_mb():
    return int(open("/proc/self/statm").read().split()[1]) * 4096 / 1e6

def work():
    blocks = [b"x" * 50_000 + bytes([number % 256]) for number in range(800)]
    kept.append(blocks[-1])

kept, trim_heap = [], share_one_heap()
thread = threading.Thread(target=work)
thread.start()
thread.join()
before_mb = resident_mb()
trim_heap()
print(before_mb - resident_mb())
"""


@pytest.mark.skipif(not hasattr(ctypes.CDLL(None), "malloc_trim"), reason="only glibc is tuned")
def test_memory_that_a_thread_has_freed_goes_back_to_the_system():
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True, check=True)
    assert float(done.stdout) > 20
