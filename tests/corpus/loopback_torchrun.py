"""``torchrun`` with its store on 127.0.0.1. Left to itself, it listens on every interface."""

import socket
import sys

from torch.distributed import TCPStore, run

if __name__ == "__main__":
    listener = socket.create_server(("127.0.0.1", 0))
    host, port = listener.getsockname()
    # torchrun finds this server on its port, and shares it.
    server = TCPStore(host, port, 1, True, multi_tenant=True, master_listen_fd=listener.detach())
    run.main(["--master-addr", host, "--master-port", str(port), *sys.argv[1:]])
