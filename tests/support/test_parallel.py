import subprocess
import sys

import psutil

from tests.helpers.processes import wait_for

PROGRAM = """
import os, time
from chirpsieve.support.parallel import process_map

def work(task):
    time.sleep(task)
    return os.getpid()

try:
    for pid in process_map(work, [0, {second}, *[600] * 20], workers=2):
        print(pid, flush=True)
except ValueError as error:
    print(error)
"""


def test_a_failed_task_stops_the_others_and_only_its_error_is_seen():
    command = [sys.executable, "-c", PROGRAM.format(second=-1)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")
    assert "must be non-negative" in result.stdout


def test_workers_end_with_a_killed_parent():
    command = [sys.executable, "-c", PROGRAM.format(second=600)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
