"""Starting the HTTP server and its workers."""

import importlib.util
import ipaddress
import json
import logging
import os
import signal
import socket
import sys
import tempfile
import threading
from contextlib import ExitStack
from pathlib import Path

from recbole_hetrofair.common.errors import HetroFairError, check_count
from recbole_hetrofair.common.files import PathLike
from recbole_hetrofair.serving.watching import WatchedModel

logger = logging.getLogger(__name__)

TOKEN_VARIABLE = "HETROFAIR_TOKEN"
_WORKER_VARIABLE = "HETROFAIR_SERVING"


def _token() -> str | None:
    return os.environ.get(TOKEN_VARIABLE, "").strip() or None


def worker_app() -> object:
    """Uvicorn calls this in each worker."""
    from threadpoolctl import threadpool_limits

    from recbole_hetrofair.serving.routes import create_app

    path, copies, workers = json.loads(os.environ[_WORKER_VARIABLE])
    if workers > 1:
        threadpool_limits(1, user_api="blas")
        logging.basicConfig(format="%(message)s")
        logging.getLogger(__name__.partition(".")[0]).setLevel(logging.INFO)
    return create_app(WatchedModel(Path(path), copies and Path(copies)), _token())


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _free_port(host: str, port: int) -> int:
    """Uvicorn would report a taken port only after its start-up, and does not tell which one 0 stood for."""
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            return probe.getsockname()[1]
    except (OSError, OverflowError, TypeError) as error:
        reason = os.strerror(error.errno) if getattr(error, "errno", 0) else error  # type: ignore[union-attr, arg-type]
        raise HetroFairError(
            f"Cannot listen on {host}, port {port}: {reason}. Choose another --host or --port."
        ) from error


def _private_folder(stack: ExitStack) -> str | None:
    try:
        return stack.enter_context(tempfile.TemporaryDirectory(prefix="hetrofair-serve-", ignore_cleanup_errors=True))
    except OSError:
        logger.warning("No temporary folder is writable, so replace the model file only by renaming another over it.")
        return None


def serve(
    model_file: PathLike,
    host: str = "127.0.0.1",
    port: int = 8000,
    workers: int = 1,
    allow_unauthenticated: bool = False,
) -> None:
    """Answer over HTTP until interrupted. With HETROFAIR_TOKEN set, requests need it as a bearer token."""
    if not all(map(importlib.util.find_spec, ("fastapi", "uvicorn"))):
        raise HetroFairError('Serving needs FastAPI and uvicorn. Install the extra `serve`: pip install ".[serve]"')
    check_count("workers", workers)
    if not (_is_loopback(host) or _token() or allow_unauthenticated):
        raise HetroFairError(
            f"Others can reach {host or 'every address'}, and the lists reveal users' histories. Set {TOKEN_VARIABLE} "
            "to a secret that clients send as a bearer token, or add --allow_unauthenticated."
        )
    import uvicorn

    with ExitStack() as stack:
        copies, path = _private_folder(stack), Path(model_file).absolute()
        model = repr(WatchedModel(path, Path(copies) if copies else None).current)
        port = _free_port(host, port)
        logger.info("Serving %s on http://%s:%d", model, f"[{host}]" if ":" in host else host, port)
        os.environ[_WORKER_VARIABLE] = json.dumps([str(path), copies, workers])
        stack.callback(os.environ.pop, _WORKER_VARIABLE)
        if threading.current_thread() is threading.main_thread():
            # Uvicorn raises the signal again once it has stopped, and the copies must still be removed.
            stack.callback(signal.signal, signal.SIGTERM, signal.signal(signal.SIGTERM, lambda *_: sys.exit(0)))
        options = {"host": host, "port": port, "workers": workers, "log_level": "warning", "access_log": False}
        uvicorn.run(f"{__name__}:worker_app", factory=True, **options)  # type: ignore[arg-type]
