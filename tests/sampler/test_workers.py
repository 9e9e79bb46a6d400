import threading
import time

import pytest

from sbrtf_kernels.workers import workers


def test_an_interruption_stops_the_helpers_too():
    done = []

    def task(item):
        if threading.current_thread() is threading.main_thread():
            raise KeyboardInterrupt
        time.sleep(0.01)
        done.append(item)

    with pytest.raises(KeyboardInterrupt), workers(2) as each:
        each(task, range(1000))
    assert len(done) < 999
