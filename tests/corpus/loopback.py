"""torchrun and Dask on 127.0.0.1. Left to themselves, both listen on every interface.

Run as a program, this module is ``torchrun``.
"""

import socket
import subprocess
import sys
from contextlib import contextmanager

import distributed

TORCHRUN = [sys.executable, "-m", "tests.corpus.loopback", "--nproc-per-node", "2"]


def start_cluster(threads=0):
    """A scheduler, with so many workers inside this process."""
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp",
        threads_per_worker=1,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        processes=False,
        n_workers=threads,
        worker_dashboard_address=None,
    )


@contextmanager
def worker_processes(cluster, count, environment):
    """Their current folder is not the client's, and no nanny restarts one that is killed."""
    program = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
    program += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    program += ["--nthreads", "1", "--no-nanny", "--preload", "timbre_torch"]
    workers = [subprocess.Popen(program, cwd="/", env=environment) for _ in range(count)]
    try:
        with distributed.Client(cluster) as client:
            client.wait_for_workers(count, timeout=600)
        yield workers
    finally:
        for worker in workers:
            worker.kill()
            worker.wait()


if __name__ == "__main__":
    import torch
    from torch.distributed import TCPStore, run

    listener = socket.create_server(("127.0.0.1", 0))
    host, port = listener.getsockname()
    # torchrun finds this server on its port, and shares it.
    sharing = {"multi_tenant": True, "master_listen_fd": listener.detach()}
    # The newer server takes no socket in torch 2.7.
    server = TCPStore(host, port, 1, True, use_libuv=torch.__version__ >= "2.8", **sharing)
    run.main(["--master-addr", host, "--master-port", str(port), *sys.argv[1:]])
