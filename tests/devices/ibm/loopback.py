"""Keeps the tests off the network. As a program, it is `qmetro` under the same rule."""

import gc
import signal
import socket


def refuse_other_hosts(replace=setattr):
    """Make every look-up of, and connection to, a host but 127.0.0.1 fail."""
    look_up, connect = socket.getaddrinfo, socket.socket.connect

    def check(host):
        if host != "127.0.0.1":
            raise PermissionError(f"The tests may not contact {host}.")

    def guarded_look_up(host, *args, **kwargs):
        check(host)
        return look_up(host, *args, **kwargs)

    def guarded_connect(self, address):
        if self.family in (socket.AF_INET, socket.AF_INET6):
            check(address[0])
        return connect(self, address)

    replace(socket, "getaddrinfo", guarded_look_up)
    replace(socket.socket, "connect", guarded_connect)


if __name__ == "__main__":
    # A shell that starts the tests in the background has them ignore Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    refuse_other_hosts()
    gc.disable()  # The process is short-lived, and most of it is imports.
    from qmetro_circuits.cli import main

    main()
