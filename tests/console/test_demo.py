import json
import re
import signal
import subprocess

import pytest

from tests.support.console import Console
from tests.support.live import ASRSD, free_port, wait_for


@pytest.mark.parametrize("flags", [[], ["--conveyors"]])
def test_the_demo_prints_a_link_and_a_curl_line_that_work_and_ends_on_ctrl_c(flags):
    port = free_port()
    command = [*ASRSD, "demo", "--speed", "100", "--port", str(port), *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            found = next(filter(None, (re.search(r":(\d+)/#token=(\S+)", line) for line in demo.stdout)))
            assert int(found[1]) == port
            console = Console(port, found[2])
            curl = next(line[line.index("curl ") :] for line in demo.stdout if "curl " in line)
            assert json.loads(subprocess.check_output(curl, shell=True))["status"] == "accepted"
            wait_for(lambda: console.metric("asrsd_requests_total", status="completed") >= 5, "some work")
            if flags:
                wait_for(lambda: console.metric("asrsd_requests_total", type="done") >= 1, "a pick")
            assert console.order("pause", console.bearer, crane="A1")[1]["ok"]
        finally:
            demo.send_signal(signal.SIGINT)
        assert "0 rejected, 0 failed" in demo.stdout.read()
    assert demo.returncode == 0


def test_a_duration_of_zero_ends_the_demo():
    assert subprocess.run([*ASRSD, "demo", "--duration", "0"], timeout=120, check=False).returncode == 0
