"""Starting the HTTP server and its workers."""

import importlib.util
import ipaddress
import json
import logging
import os
import re
import shutil
import signal
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from recbole_hetrofair.core.common.errors import HetroFairError, check_count
from recbole_hetrofair.core.common.files import PathLike
from recbole_hetrofair.core.common.flags import warn_of_idle_flag
from recbole_hetrofair.core.common.settings import texts_of
from recbole_hetrofair.production.serving.watching import WatchedModel

logger = logging.getLogger(__name__)

TOKEN_VARIABLE = "HETROFAIR_TOKEN"
_WORKER_VARIABLE = "HETROFAIR_SERVING"
SECONDS_TO_STOP = 5
# Requests that are under way get this long, which leaves the rest for cleaning up.
_GRACE_SECONDS = SECONDS_TO_STOP - 2
_POLL_SECONDS = 0.25
_LOCAL_NAMES = ("localhost", "*.localhost", "127.0.0.1", "[::1]")


def _token() -> str | None:
    return os.environ.get(TOKEN_VARIABLE, "").strip() or None


class _Plan(NamedTuple):
    """What each worker needs to know."""

    model_file: str
    copies: str | None
    workers: int
    parent: int
    host_names: list[str] | None
    access_log: bool
    allow_unauthenticated: bool = False


def _has_lost_parent(plan: _Plan) -> bool:
    """Return whether this worker's parent has died. On Windows that is never seen, since the parent's id stays."""
    return plan.workers > 1 and os.name == "posix" and os.getppid() != plan.parent


def _remove_copies(plan: _Plan) -> None:
    if plan.copies:
        shutil.rmtree(plan.copies, ignore_errors=True)


def _load_model(plan: _Plan) -> WatchedModel:
    try:
        return WatchedModel(Path(plan.model_file), Path(plan.copies) if plan.copies else None)
    except (HetroFairError, OSError):
        if not _has_lost_parent(plan):
            raise
        # Another worker has removed the folder while this one was loading from it.
        _remove_copies(plan)
        sys.exit(0)


def _stop_with_parent(plan: _Plan, watched: WatchedModel) -> None:
    """Start a thread that stops this worker and removes the copies once the parent has died.

    A killed parent can do neither, and its workers would hold the port.
    Loading makes the folder anew, so each worker removes it after its own last load.
    """

    def watch() -> None:
        while not _has_lost_parent(plan):
            time.sleep(_POLL_SECONDS)
        watched.stop_and_wait()
        _remove_copies(plan)
        signal.raise_signal(signal.SIGTERM)

    threading.Thread(target=watch, daemon=True).start()


def _app_of(plan: _Plan) -> object:
    from threadpoolctl import threadpool_limits

    from recbole_hetrofair.production.serving.gate import Access
    from recbole_hetrofair.production.serving.routes import create_app

    if plan.workers > 1 or plan.access_log:
        logging.basicConfig(format="%(message)s")
        logging.getLogger("recbole_hetrofair").setLevel(logging.INFO)
    if plan.workers > 1:
        threadpool_limits(1, user_api="blas")
    watched = _load_model(plan)
    if plan.workers > 1:
        _stop_with_parent(plan, watched)
    access = Access(
        token=_token(),
        host_names=plan.host_names,
        log=plan.access_log,
        allow_unauthenticated=plan.allow_unauthenticated,
    )
    return create_app(watched, access=access)


def worker_app() -> object:
    """Return the application of one worker. Uvicorn calls this in each of them."""
    from uvicorn.config import STARTUP_FAILURE

    plan = _Plan(*json.loads(os.environ[_WORKER_VARIABLE]))
    try:
        return _app_of(plan)
    except Exception as error:
        if plan.workers == 1:
            raise
        logger.error("A worker cannot start: %s", error)
        sys.exit(STARTUP_FAILURE)  # after any other exit, uvicorn would start it again, for ever


def _run_workers(host: str, port: int, workers: int) -> None:
    import uvicorn
    from uvicorn.config import STARTUP_FAILURE
    from uvicorn.supervisors import Multiprocess

    from recbole_hetrofair.production.serving.gate import HeaderTimeoutProtocol

    app = f"{__name__}:worker_app"
    options: dict[str, Any] = {
        "factory": True,
        "host": host,
        "port": port,
        "workers": workers,
        "http": HeaderTimeoutProtocol,
        "log_level": "warning",
        "access_log": False,
        "timeout_graceful_shutdown": _GRACE_SECONDS,
    }
    if workers == 1:
        uvicorn.run(app, **options)
        return
    # uvicorn.run would return alike after a stop that was asked for and after workers that failed.
    config = uvicorn.Config(app, **options)
    supervisor = Multiprocess(config, sockets=[config.bind_socket()])
    supervisor.run()
    if any(process.exitcode == STARTUP_FAILURE for process in supervisor.processes):
        raise HetroFairError("The workers could not start, for the reason above. Mend that, or try --workers=1.")


def _free_port(host: str, port: int) -> int:
    """Return the port to listen on, having checked that it is free.

    Uvicorn would report a taken port only after its start-up, and does not tell which one 0 stood for.
    """
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with socket.create_server((host, port), family=family) as probe:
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


def _stop_cleanly_on_signals(stack: ExitStack) -> None:
    """Make SIGTERM and SIGHUP unwind the stack, so that the copies are removed.

    Uvicorn raises SIGTERM again once it has stopped, and does not handle SIGHUP.
    """
    if threading.current_thread() is not threading.main_thread():
        return
    handlers: dict[int, Callable[..., None]] = {signal.SIGTERM: lambda *_: sys.exit(0)}
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_DFL:  # nohup has it ignored
        handlers[signal.SIGHUP] = lambda *_: signal.raise_signal(signal.SIGTERM)
    for number, handler in handlers.items():
        previous_handler = signal.signal(number, handler)
        stack.callback(signal.signal, number, previous_handler)


def _is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or host.endswith(".localhost") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _url_host(host: str) -> str:
    return f"[{host}]" if ":" in host else host


def _host_names(host: str, allowed_hosts: Sequence[str] | str | None, allow_unauthenticated: bool) -> list[str] | None:
    """Return the host names that the server answers to, or None if it answers to any."""
    if not (_is_loopback(host) or _token() or allow_unauthenticated):
        raise HetroFairError(
            f"Others can reach {host or 'every address'}, and the lists reveal users' histories. Set {TOKEN_VARIABLE} "
            "to a secret that clients send as a bearer token, or add --allow_unauthenticated."
        )
    if allow_unauthenticated and _token():
        warn_of_idle_flag("allow_unauthenticated", f"while {TOKEN_VARIABLE} is set")
    if allowed_hosts is None and (_token() or allow_unauthenticated):
        return None
    names = [re.sub(r":\d+$", "", name.strip()).rstrip(".") for name in texts_of(allowed_hosts or ())]  # no port
    if "*" in names:
        return None
    if any("*" in name.removeprefix("*.") for name in names):
        raise HetroFairError("In --allowed_hosts, * stands alone or for subdomains, as in *.example.com.")
    names += [*_LOCAL_NAMES, _url_host(host)] if _is_loopback(host) else _LOCAL_NAMES
    return names + [f"{name}." for name in names]  # a fully qualified name ends in a dot


def serve(
    model_file: PathLike,
    host: str = "127.0.0.1",
    port: int = 8000,
    workers: int = 1,
    allow_unauthenticated: bool = False,
    allowed_hosts: Sequence[str] | str | None = None,
    access_log: bool = False,
) -> None:
    """Answer over HTTP until interrupted. With HETROFAIR_TOKEN set, requests need it as a bearer token.

    Args:
        model_file: The file to serve. One that replaces it is picked up.
        host: The address to listen on. Any but loopback needs the token or `allow_unauthenticated`.
        port: The port; 0 takes a free one.
        workers: How many processes answer.
        allow_unauthenticated: Answer anyone who can reach the address, under any host name, without a token.
            That includes `explain` for a stored user, which otherwise needs the token.
        allowed_hosts: Host names to answer to besides the local ones, such as a proxy's; * for any.
        access_log: Log a line for each request, with no ids in it.
    """
    if not all(map(importlib.util.find_spec, ("fastapi", "uvicorn"))):
        raise HetroFairError('Serving needs FastAPI and uvicorn. Install the extra `serve`: pip install ".[serve]"')
    check_count("workers", workers)
    host_names = _host_names(host, allowed_hosts, allow_unauthenticated)
    from recbole_hetrofair.production.serving.gate import seconds_for_a_header

    seconds_for_a_header()  # a bad value must fail here, and not at the first connection
    with ExitStack() as stack:
        _stop_cleanly_on_signals(stack)
        copies = _private_folder(stack)
        path = Path(model_file).absolute()
        # Only the text is kept, so that this process does not hold on to the first model.
        description = repr(WatchedModel(path, Path(copies) if copies else None).current)
        port = _free_port(host, port)
        logger.info("Serving %s on http://%s:%d", description, _url_host(host), port)
        plan = _Plan(
            model_file=str(path),
            copies=copies,
            workers=workers,
            parent=os.getpid(),
            host_names=host_names,
            access_log=access_log,
            allow_unauthenticated=allow_unauthenticated,
        )
        os.environ[_WORKER_VARIABLE] = json.dumps(plan)
        stack.callback(os.environ.pop, _WORKER_VARIABLE)
        _run_workers(host, port, workers)
