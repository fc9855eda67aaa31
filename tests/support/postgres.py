"""A PostgreSQL cluster of the tests' own, on loopback, and a cable to it or to a broker that can be cut."""

import contextlib
import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
from pathlib import Path

from tests.support.live import free_port, wait_for

_DEBIANS = sorted(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda bin: -float(bin.parent.name))
INITDB = shutil.which("initdb", path=os.pathsep.join([*map(str, _DEBIANS), os.environ.get("PATH", "")]))
NO_POSTGRES = "PostgreSQL's server is not installed"


class Cluster:
    """PostgreSQL refuses to run as root, so for root it runs as nobody, in a folder that nobody can reach."""

    def __init__(self, fsync=False):
        self.port, self.password, self.process = free_port(), secrets.token_hex(12), None
        self.folder = Path(tempfile.mkdtemp(prefix="asrsd-postgres-"))
        self.password_file, self._data = self.folder / "password", self.folder / "data"
        self.password_file.write_text(f"{self.password}\n")
        self._as = {"cwd": self.folder}
        if os.geteuid() == 0:
            self._as |= {"user": "nobody", "group": 65534, "extra_groups": []}
            for path in (self.folder, self.password_file):
                shutil.chown(path, "nobody")
        initdb = [INITDB, "-N", "-U", "asrsd", "-A", "scram-sha-256", "-E", "UTF8", "--no-locale"]
        subprocess.run(
            [*initdb, "--pwfile", self.password_file, self._data], check=True, capture_output=True, **self._as
        )
        with (self._data / "postgresql.conf").open("a") as settings:
            settings.write(f"listen_addresses = '127.0.0.1'\nport = {self.port}\nfsync = {fsync}\n")
            settings.write("unix_socket_directories = ''\n")

    def start(self):
        server = [Path(INITDB).resolve().with_name("postgres"), "-D", self._data]

        def is_up():
            # After a crash, it refuses to start until the last of the old processes has gone.
            if self.process is None or self.process.poll() is not None:
                with (self.folder / "log").open("ab") as log:
                    self.process = subprocess.Popen(server, stdout=log, stderr=log, **self._as)
            with contextlib.suppress(Exception):
                return self.sql("SELECT 1")

        wait_for(is_up, "PostgreSQL")
        return self

    def crash(self):
        """Every process ends at once with no checkpoint, so the next start has to recover."""
        self.process.send_signal(signal.SIGQUIT)
        self.process.wait()

    def close(self):
        if self.process:
            self.crash()
        shutil.rmtree(self.folder)

    def url(self, port=None, name="postgres"):
        return f"postgresql://asrsd@127.0.0.1:{port or self.port}/{name}"

    def sql(self, statement, values=None):
        import psycopg

        with psycopg.connect(self.url(), password=self.password, autocommit=True) as connection:
            cursor = connection.execute(statement, values)
            return cursor.fetchall() if cursor.description else None

    def empty(self):
        self.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")

    def back_up(self):
        """Gives a function that puts asrsd's tables back as they are now."""
        copy = f"backup_{secrets.token_hex(4)}"
        tables = [f"asrsd_{name}" for name in ("lease", "log", "snapshots", "snapshot_parts", "files")]
        saves = "".join(f"CREATE TABLE {copy}_{table} AS TABLE {table};" for table in tables)
        self.sql(f"BEGIN ISOLATION LEVEL REPEATABLE READ; {saves} COMMIT")
        fills = "".join(f"INSERT INTO {table} TABLE {copy}_{table};" for table in tables)

        def restore():
            import psycopg

            with contextlib.suppress(psycopg.errors.DeadlockDetected):
                return self.sql(f"TRUNCATE {', '.join(tables)}; {fills}")
            return restore()

        return restore


class Cable:
    """A relay to a port on loopback. While it is cut, nothing passes and neither end is told."""

    def __init__(self, port):
        self._target, self.port = port, free_port()
        self._whole, self._doomed, self._sockets = threading.Event(), None, []
        self._whole.set()
        self.replies_lost = 0
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self._whole.clear()

    def mend(self):
        self._whole.set()

    def lose_reply_with(self, text, then_cut=False):
        """Hang up in place of passing on the next reply that holds this."""
        self._doomed = text, then_cut

    def close(self):
        self._hang_up(self._listener, *self._sockets)
        self.mend()

    def _accept(self):
        with contextlib.suppress(OSError), self._listener:
            while True:
                client = self._listener.accept()[0]
                try:
                    server = socket.create_connection(("127.0.0.1", self._target))
                except OSError:
                    client.close()
                    continue
                self._sockets += [client, server]
                for way in ((client, server, False), (server, client, True)):
                    way[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._copy, args=way, daemon=True).start()

    def _copy(self, source, target, is_reply):
        with contextlib.suppress(OSError), source:
            while (data := source.recv(2**16)) and self._whole.wait():
                if is_reply and (doomed := self._doomed) and doomed[0] in data:
                    self._doomed, self.replies_lost = None, self.replies_lost + 1
                    if doomed[1]:
                        self.cut()
                    self._hang_up(source, target)
                    return
                target.sendall(data)
        self._whole.wait()
        self._hang_up(target)

    @staticmethod
    def _hang_up(*sockets):
        for each in sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
