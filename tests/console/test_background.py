"""The process that searches history and writes workbooks."""

import asyncio
import os

from asrsd._console.background import run_python


def test_a_job_is_ten_steps_nicer_than_the_daemon():
    program = "import os, sys; sys.stdin.read(); print(os.nice(0))"
    assert int(asyncio.run(run_python(["-c", program], b""))) == min(os.nice(0) + 10, 19)
