"""What a request must pass before it is parsed: its host name, the token, and limits on time and size."""

import asyncio
import hmac
import json
import logging
import math
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from fastapi.security import HTTPBearer
from starlette.datastructures import MutableHeaders
from starlette.middleware.body_limit import RequestBodyLimitMiddleware
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from uvicorn.protocols.http.auto import AutoHTTPProtocol

from recbole_hetrofair.core.common.errors import HetroFairError

logger = logging.getLogger(__name__)

MAX_BODY_BYTES = 16 * 2**20
# Parsing costs time and memory by the value, and 16 MiB can hold eight million.
MAX_VALUES = 500_000
MAX_CONTAINERS_AND_KEYS = 1_000
MAX_DIGITS = 100
SECONDS_FOR_A_BODY = 60
SECONDS_FOR_A_HEADER = 10
HEADER_SECONDS_VARIABLE = "HETROFAIR_HEADER_SECONDS"
_ROUTES = ("/recommend", "/similar", "/health", "/openapi.json")
_DIGITS_TO_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_TOO_MANY_ZEROS = b"0" * (MAX_DIGITS + 1)
# By the status of Starlette's refusal: our status and detail.
_IN_PLACE_OF_PLAIN_TEXT = {
    400: (403, "This server answers only to local names. Allow another with --allowed_hosts."),
    413: (413, f"The body is larger than {MAX_BODY_BYTES} bytes."),
}

BEARER = HTTPBearer(auto_error=False)


@dataclass(frozen=True)
class Access:
    token: str | None = None
    # None allows any. They are checked because a web page can reach a loopback port under a name of its own.
    host_names: Sequence[str] | None = None
    log: bool = False
    allow_unauthenticated: bool = False

    @property
    def shows_histories(self) -> bool:
        """A proxy makes anyone's request look like a local one, so being on loopback is not enough."""
        return self.token is not None or self.allow_unauthenticated


def json_response(content: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(json.dumps(content), status, headers, "application/json")


def refusal(status: int, detail: str) -> Response:
    headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
    return json_response({"detail": detail}, status, headers)


def _without_strings(body: bytes) -> bytes:
    """Return a JSON body as UTF-8, without the contents of its strings."""
    encoding = json.detect_encoding(body)
    if not encoding.startswith("utf-8"):
        body = body.decode(encoding, "replace").encode(errors="replace")
    # Once escaped backslashes and quotes are gone, each quote opens or closes a string.
    unescaped = body.replace(b"\\\\", b"").replace(b'\\"', b"")
    codes = np.frombuffer(unescaped, np.uint8)
    is_in_string = np.logical_xor.accumulate(codes == ord('"'))
    return codes[~is_in_string].tobytes()


def _refuse_costly_json(body: bytes) -> Response | None:
    """Return a refusal if the body would be costly to parse, and otherwise None. This does not parse it."""
    if len(body) <= MAX_CONTAINERS_AND_KEYS:
        return None
    outside_text = _without_strings(body)
    if outside_text.count(b",") > MAX_VALUES:
        return refusal(413, f"The body holds more than {MAX_VALUES} values.")
    keys = outside_text.count(b":")
    containers = outside_text.count(b"[") + outside_text.count(b"{")
    if keys + containers > MAX_CONTAINERS_AND_KEYS:
        return refusal(400, f"The body holds more than {MAX_CONTAINERS_AND_KEYS} keys, lists and objects.")
    if _TOO_MANY_ZEROS in outside_text.translate(_DIGITS_TO_ZEROS):
        return refusal(400, f"A number in the body has more than {MAX_DIGITS} digits. Send it as text.")
    return None


async def _read_body(request: Request) -> bytes | Response:
    """Return the whole body, or a refusal if it is too slow to arrive or too costly to parse."""
    try:
        async with asyncio.timeout(SECONDS_FOR_A_BODY):
            body = await request.body()
    except TimeoutError:
        return refusal(408, f"The body did not arrive within {SECONDS_FOR_A_BODY} seconds.")
    except ClientDisconnect:
        return refusal(400, "The body is cut off.")
    except asyncio.CancelledError:
        return refusal(503, "The server is stopping.")
    return _refuse_costly_json(body) or body


def _with_json_refusals(scope: Scope, receive: Receive, send: Send) -> Send:
    """Return a `send` that replaces the plain-text refusals of Starlette's guards with ours, which name the cause."""
    replacement = None

    async def send_or_replace(message: Message) -> None:
        nonlocal replacement
        is_start = message["type"] == "http.response.start"
        if is_start and (b"content-type", b"text/plain; charset=utf-8") in message["headers"]:
            replacement = _IN_PLACE_OF_PLAIN_TEXT.get(message["status"])
        if replacement is None:
            await send(message)
        elif is_start:
            await refusal(*replacement)(scope, receive, send)

    return send_or_replace


def _with_access_log(scope: Scope, send: Send) -> Send:
    started = time.perf_counter()

    async def send_and_log(message: Message) -> None:
        if message["type"] == "http.response.start":
            route = scope["path"] if scope["path"] in _ROUTES else "(another path)"  # which might hold an id
            milliseconds = 1000 * (time.perf_counter() - started)
            now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
            logger.info("%s %s %s %d %.1f ms", now, scope["method"], route, message["status"], milliseconds)
        await send(message)

    return send_and_log


class Gate:
    """Checks the host name, the token, the body's size and then the body. Each check passes a request to the next."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access
        self._check_host = TrustedHostMiddleware(self._check_token, access.host_names, www_redirect=False)
        self._check_size = RequestBodyLimitMiddleware(self._check_body, MAX_BODY_BYTES)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = MutableHeaders(scope=scope)
        headers.setdefault("host", "localhost")  # a load balancer's health check may send none
        headers["content-type"] = "application/json"  # whatever the client calls the body: `curl -d` says a form
        if self._access.log:
            send = _with_access_log(scope, send)
        return await self._check_host(scope, receive, _with_json_refusals(scope, receive, send))

    async def _check_token(self, scope: Scope, receive: Receive, send: Send) -> None:
        """As a dependency of the routes, this would run only after a stranger's body had been parsed."""
        token = self._access.token
        if token is not None and scope["path"] != "/health":
            given = await BEARER(Request(scope))
            if given is None or not hmac.compare_digest(given.credentials.encode("latin-1"), token.encode()):
                response = refusal(401, "The token is missing or wrong. Send the header Authorization: Bearer TOKEN.")
                return await response(scope, receive, send)
        return await self._check_size(scope, receive, send)

    async def _check_body(self, scope: Scope, receive: Receive, send: Send) -> None:
        body = await _read_body(Request(scope, receive))
        if isinstance(body, Response):
            return await body(scope, receive, send)
        pending: list[Message] = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return pending.pop() if pending else await receive()

        return await self._app(scope, receive_again, send)


def seconds_for_a_header() -> float:
    """Return how long a client may take to send a header. The environment may override the default."""
    text = os.environ.get(HEADER_SECONDS_VARIABLE) or SECONDS_FOR_A_HEADER
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise HetroFairError(f"{HEADER_SECONDS_VARIABLE}={text!r} is refused: it must be a number of seconds above 0.")
    return seconds


class HeaderTimeoutProtocol(AutoHTTPProtocol):  # type: ignore[valid-type, misc]
    """Closes a connection whose next header does not arrive in time. Uvicorn itself would wait for ever.

    The time runs from the start of the connection, and again from the end of each answer. Bytes that trickle in do not
    extend it.
    """

    _header_timer: asyncio.TimerHandle | None = None

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._restart_header_timer()

    def on_response_complete(self) -> None:
        super().on_response_complete()
        self._restart_header_timer()

    def connection_lost(self, error: Exception | None) -> None:
        self._cancel_header_timer()
        super().connection_lost(error)

    def _cancel_header_timer(self) -> None:
        if self._header_timer is not None:
            self._header_timer.cancel()

    def _restart_header_timer(self) -> None:
        self._cancel_header_timer()
        self._header_timer = self.loop.call_later(seconds_for_a_header(), self._close_unless_answering)

    def _close_unless_answering(self) -> None:
        # Uvicorn starts a cycle once it has a whole header. From then on the `Gate`'s limit on the body applies.
        is_answering = self.cycle is not None and not self.cycle.response_complete
        if not is_answering:
            self.transport.close()
