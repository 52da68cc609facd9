"""The server shows no history unasked, and does not hide a failed start."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from servers import serving


def test_explain_for_a_stored_user_needs_a_token(model_files):
    with serving(model_files[0], "--allowed_hosts=shop.example") as client:
        # The second is what a proxy sends that does not pass the host's name on.
        for headers in ({"Host": "shop.example"}, {}):
            answer = client.post("/recommend", json={"user": "u1", "explain": True}, headers=headers)
            assert (answer.status_code, list(answer.json())) == (403, ["detail"])
        answer = client.post("/recommend", json={"user": "visitor", "history": ["i2"], "explain": True})
        assert answer.json()["items"][0]["because"] == ["i2"]


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.slow
def test_workers_that_cannot_start_are_an_error(model_files):
    Path("sitecustomize.py").write_text(
        "import sys\nif '--multiprocessing-fork' in sys.orig_argv:\n    sys.modules['threadpoolctl'] = None\n"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([os.getcwd(), *sys.path])}
    command = [sys.executable, "-m", "recbole_hetrofair", "serve", f"--model_file={model_files[0]}", "--port=0"]
    options = {"stderr": subprocess.PIPE, "text": True, "env": environment, "start_new_session": True}
    with subprocess.Popen([*command, "--workers=2"], **options) as process:
        try:
            _, printed = process.communicate(timeout=40)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, 9)
    assert process.returncode == 1
    assert "threadpoolctl" in printed
    assert "error: The workers could not start" in printed
