"""A real server on loopback."""

import contextlib
import os
import re
import subprocess
import sys
import time

import httpx
import pytest


def eventually(condition, tries=600):
    for _ in range(tries):
        with contextlib.suppress(httpx.TransportError):
            if condition():
                return
        time.sleep(0.1)
    pytest.fail("it never happened")


@contextlib.contextmanager
def serving(model_file, *flags, **environment):
    """Yields a client, whose `process` is the server's."""
    command = [sys.executable, "-m", "recbole_hetrofair", "serve", f"--model_file={model_file}", "--port=0", *flags]
    options = {"stderr": subprocess.PIPE, "text": True, "env": os.environ | environment, "start_new_session": True}
    with subprocess.Popen(command, **options) as process:
        try:
            address = re.search(r"http://127\.0\.0\.1:\d+", process.stderr.readline())[0]
            with httpx.Client(base_url=address, trust_env=False, timeout=60) as client:
                client.process = process
                eventually(lambda: client.get("/health").is_success)
                yield client
            process.terminate()
            process.wait(60)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, 9)
        assert "Traceback" not in process.stderr.read()
