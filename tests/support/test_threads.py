import subprocess
import sys
import threading
import weakref
from concurrent.futures import CancelledError

import pytest

from chirpsieve.support.threads import Crew, ThreadPool, in_order
from tests.helpers.processes import PATIENCE_S


def test_tasks_that_do_not_depend_on_each_other_run_at_once():
    crew, both = Crew(2), threading.Barrier(2, timeout=PATIENCE_S)
    tasks = [crew.submit(both.wait) for _ in range(2)]
    assert {task.result() for task in tasks} == {0, 1}


def test_the_oldest_task_that_is_ready_goes_first():
    crew, begun, done = Crew(1), threading.Event(), []
    first = crew.submit(lambda: begun.wait(PATIENCE_S))
    crew.submit(lambda: done.append("older"), after=[first])
    last = crew.submit(lambda: done.append("younger"))
    begun.set()
    last.result()
    assert done == ["older", "younger"]


def test_nothing_runs_after_a_task_that_failed_or_was_called_off():
    crew, begun, done = Crew(1), threading.Event(), []
    failed = crew.submit(lambda: 1 / (begun.wait(PATIENCE_S) - 1))
    unwanted = crew.submit(int)
    later = [crew.submit(lambda: done.append(1), after=[own]) for own in (failed, unwanted)]
    assert unwanted.cancel()
    begun.set()
    assert [type(task.exception()) for task in later] == [ZeroDivisionError, CancelledError]
    assert done == []


def test_a_thread_that_falls_idle_helps_with_work_that_has_begun():
    crew, begun, both = Crew(2), threading.Event(), threading.Barrier(2, timeout=PATIENCE_S)
    crew.submit(lambda: begun.wait(PATIENCE_S))
    pool = ThreadPool(crew)
    pool.defer(begun.set)
    crew.submit(lambda: pool.run_on_all(both.wait)).result()
    assert not both.broken


def test_results_come_before_an_error_in_beginning_later_work():
    crew, results = Crew(2), []

    def begin():
        yield from (crew.submit(lambda number=number: number) for number in range(5))
        raise OSError("unreadable")

    with pytest.raises(OSError, match="unreadable"):
        results.extend(in_order(begin(), lead=3))
    assert results == [0, 1, 2, 3, 4]


def test_an_old_result_keeps_no_later_one_alive():
    crew, begun = Crew(1), threading.Event()
    first = crew.submit(lambda: begun.wait(PATIENCE_S))
    second = crew.submit(set, after=[first])
    begun.set()
    later = weakref.ref(second.result())
    del second
    crew.submit(int).result()
    assert later() is None


def test_a_crew_works_on_after_the_main_thread_has_ended():
    program = """if True:
        import threading
        from chirpsieve.support.threads import Crew

        def work():
            threading.main_thread().join()
            crew, last = Crew(2), []
            for number in range(4):
                last = [crew.submit(lambda: print(number), after=last)]
                last[0].result(10)

        threading.Thread(target=work).start()
    """
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (result.stdout.split(), result.stderr) == (list("0123"), "")
