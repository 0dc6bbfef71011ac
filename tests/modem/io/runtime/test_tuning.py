import os
import subprocess
import sys

BLAS_THREADS = """
import numpy, threadpoolctl
from modem.io.runtime.tuning import take_priority
take_priority()
print(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
"""


def test_a_process_on_one_real_time_core_has_no_blas_threads_to_wait_for():
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert int(subprocess.check_output([sys.executable, "-c", BLAS_THREADS], env=environment)) == 1
