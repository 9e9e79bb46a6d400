"""Run tests against mutants. The tests are collected once, and each mutant gets a forked copy of that process."""

import gc
import os
import resource
import time
from collections import Counter
from collections.abc import Sequence

import pytest
from _pytest.runner import runtestprotocol

from benchmarks.mutation.mutants import Mutant

_CPU_LIMIT = 3  # times what the tests take unchanged; a mutant that runs for longer is caught, as an endless loop


class MutationRun:
    """A pytest plugin that takes the place of its test loop, and lists in `missed` the mutants that no test catches."""

    def __init__(self, mutants: Sequence[Mutant]) -> None:
        self.mutants, self.missed = mutants, list[Mutant]()

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        began = time.process_time()
        if session.testsfailed or first_failure(session.items):
            pytest.exit("The tests fail with no mutant. Mend them first.", returncode=1)
        limit_s = round(_CPU_LIMIT * (time.process_time() - began)) + 1
        gc.freeze()
        catches = Counter[tuple[str, str]]()
        for mutant in self.mutants:
            # A test that caught a mutant of the same constant or function is the likeliest to catch this one.
            tests = sorted(session.items, key=lambda test: -catches[mutant.owner, test.nodeid])
            if caught_by := try_mutant(mutant, tests, limit_s):
                catches[mutant.owner, caught_by] += 1
            else:
                self.missed.append(mutant)
                print(f"missed  {mutant}", flush=True)
        return True


def first_failure(tests: Sequence[pytest.Item]) -> str | None:
    """Run the tests until one fails, and return its id."""
    for test, following in zip(tests, [*tests[1:], None], strict=False):
        if any(report.failed for report in runtestprotocol(test, log=False, nextitem=following)):
            return test.nodeid
    return None


def try_mutant(mutant: Mutant, tests: Sequence[pytest.Item], limit_s: int) -> str | None:
    """Run the tests on the mutant in a child process. Return the id of the first to fail, or else None."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        status = 1
        try:
            resource.setrlimit(resource.RLIMIT_CPU, (limit_s, limit_s))
            mutant.apply()
            os.write(writer, (first_failure(tests) or "").encode())
            status = 0
        finally:
            os._exit(status)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        failed = pipe.read()
    return "a crash or an endless loop" if os.waitpid(child, 0)[1] else failed or None
