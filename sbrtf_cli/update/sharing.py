"""Sharing an update's work between cores, or with a cluster. A corridor's error is returned in place of its result."""

import uuid
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

from sbrtf_cli import __version__
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.progress import Progress
from sbrtf_cli.sharing.processes import attempt
from sbrtf_cli.sharing.threads import libraries_held_to, stoppable
from sbrtf_cli.store import Store
from sbrtf_cli.update.refit import Refit, RefitPlan, refit
from sbrtf_cli.update.settings import Setup


def refit_here(
    store: Store, plans: Sequence[RefitPlan], setup: Setup, cores: int, progress: Progress
) -> Generator[Refit | SbrtfError]:
    """Yield the refits in order. They share the cores as threads, since the kernels release the GIL."""
    if len(plans) == 1 or cores == 1:
        yield from (attempt(plan.corridor, refit, store, plan, setup, cores, progress) for plan in plans)
        return
    threads = max(cores // len(plans), 1)
    with libraries_held_to(cores), ThreadPoolExecutor(cores) as pool:
        try:
            with stoppable(progress) as report:
                yield from pool.map(
                    lambda plan: attempt(plan.corridor, refit, store, plan, setup, threads, report), plans
                )
        finally:
            pool.shutdown(cancel_futures=True)


def refit_on_cluster(
    address: str, store: Store, plans: Sequence[RefitPlan], setup: Setup, threads: int, progress: Progress
) -> Generator[Refit | SbrtfError]:
    """Yield the refits in order. The workers read the store, and need not see the state."""
    from sbrtf_cli.sharing import cluster, worker

    topic, done = f"sbrtf-{uuid.uuid4().hex}", 0
    context = worker.TaskContext(
        str(store.path.resolve()), store.revision, setup.detection, threads, topic, __version__
    )
    try:
        with cluster.connect(address) as client:
            watch = cluster.Watch(client, address, topic, progress)
            futures = [client.submit(partial(_refit_on_worker, context, plan, setup), pure=False) for plan in plans]
            while futures:
                watch.next_done({"next": futures[0]})
                result: Refit | SbrtfError
                try:
                    result = futures.pop(0).result()
                except Exception as error:
                    result = SbrtfError(f"The refit failed on the cluster: {cluster.translate(error, address)}")
                done += 1
                yield result
    except UsageError:
        raise
    except SbrtfError as error:
        yield from [error] * (len(plans) - done)


def _refit_on_worker(context: Any, plan: RefitPlan, setup: Setup) -> Refit:
    from sbrtf_cli.sharing import worker

    with worker.relaying(context) as progress:
        store = attempt(plan.corridor, Store, context.store, context.revision)
        if isinstance(store, SbrtfError) or store.revision != context.revision:
            raise SbrtfError(f"the store {context.store} is missing or different there. Mount it on every worker.")
        with store:
            return refit(store, plan, setup, context.threads, progress)
