"""A loopback relay that makes a test's broker misbehave."""

import contextlib
import socket
import threading


@contextlib.contextmanager
def relay(port, *, hang_ups=0, rewrite=lambda data: data):
    """Gives its own port. It hangs up on the first connections, and rewrites what the broker sends."""

    def copy(source, target, change):
        with contextlib.suppress(OSError), source:
            while data := source.recv(2**16):
                target.sendall(change(data))
            target.shutdown(socket.SHUT_WR)

    def serve():
        with contextlib.suppress(OSError):
            for _ in range(hang_ups):
                listener.accept()[0].close()
            while True:
                client, broker = listener.accept()[0], socket.create_connection(("127.0.0.1", port))
                for way in ((client, broker, bytes), (broker, client, rewrite)):
                    threading.Thread(target=copy, args=way, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        try:
            yield listener.getsockname()[1]
        finally:
            with contextlib.suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
