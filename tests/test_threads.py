import time
from threading import get_ident

import pytest
from threadpoolctl import threadpool_limits

from qpass_cli.runtime.threads import a_core, in_place_of_blas, limit_threads, thread_count, thread_map


def test_a_nested_map_stays_on_its_thread():
    with limit_threads(2):
        assert (
            thread_map(lambda _: set(thread_map(lambda _: get_ident(), range(4))) == {get_ident()}, "ab") == [True] * 2
        )


def test_a_map_leaves_a_core_that_is_taken():
    busy = []

    def count_busy(item):
        busy.append(item)
        time.sleep(0.005)
        count = len(busy)
        busy.remove(item)
        return count

    with threadpool_limits(2), limit_threads(2), in_place_of_blas():
        if thread_count() < 2:
            pytest.skip("BLAS has one thread")
        with a_core():
            assert thread_map(count_busy, range(4)) == [1] * 4
