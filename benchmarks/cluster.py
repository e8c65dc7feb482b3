"""A Dask cluster on loopback, and a batch on it that loses a worker."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def run_and_kill_a_worker(run, out):
    """Call `run(address)`, and kill a busy worker once one recording is done in `out`.

    Returns how many recordings were done at that moment.
    """
    from distributed import Client, LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": True}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        processes = client.run(os.getpid)
        batch, done = thread.submit(run, cluster.scheduler_address), 0
        while not batch.done():
            busy = [worker for worker, tasks in client.processing().items() if tasks]
            if busy and (done := len(list(Path(out).glob("runs/*/.done")))):
                os.kill(processes[busy[0]], signal.SIGKILL)
                break
            time.sleep(0.01)
        batch.result()
    return done
