"""What a request must pass before it is parsed: its host name, the token, and limits on its body."""

import asyncio
import hmac
import ipaddress
import json
import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

logger = logging.getLogger(__name__)

MAX_BODY_BYTES = 16 * 2**20
# Parsing costs time and memory by the value, and 16 MiB can hold eight million.
MAX_VALUES = 500_000
MAX_CONTAINERS_AND_KEYS = 1_000
MAX_DIGITS = 100
SECONDS_FOR_A_BODY = 60
_ROUTES = ("/recommend", "/similar", "/health", "/openapi.json")


@dataclass(frozen=True)
class Access:
    token: str | None = None
    # Beside the local ones; None allows any. A web page can reach a loopback port under a name of its own.
    host_names: Sequence[str] | None = None
    log: bool = False


def json_response(content: object, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(json.dumps(content), status, headers, "application/json")


def refusal(status: int, detail: str) -> Response:
    return json_response({"detail": detail}, status, {"WWW-Authenticate": "Bearer"} if status == 401 else None)


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or host.endswith(".localhost") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def host_name(header: str) -> str:
    """Without the port."""
    name = header[1:].partition("]")[0] if header.startswith("[") else header.partition(":")[0]
    return name.lower().rstrip(".")


def _refuse_excess(body: bytes) -> Response | None:
    """For a JSON body that would be costly to parse, which is found without parsing it."""
    if len(body) <= MAX_CONTAINERS_AND_KEYS:
        return None
    if not (encoding := json.detect_encoding(body)).startswith("utf-8"):
        body = body.decode(encoding, "replace").encode(errors="replace")
    codes = np.frombuffer(body.replace(b"\\\\", b"").replace(b'\\"', b""), np.uint8)
    outside_text = codes[~np.logical_xor.accumulate(codes == ord('"'))].tobytes()
    if outside_text.count(b",") > MAX_VALUES:
        return refusal(413, f"The body holds more than {MAX_VALUES} values.")
    if sum(map(outside_text.count, (b":", b"[", b"{"))) > MAX_CONTAINERS_AND_KEYS:
        return refusal(400, f"The body holds more than {MAX_CONTAINERS_AND_KEYS} keys, lists and objects.")
    if b"0" * (MAX_DIGITS + 1) in outside_text.translate(bytes.maketrans(b"123456789", b"0" * 9)):
        return refusal(400, f"A number in the body has more than {MAX_DIGITS} digits. Send it as text.")
    return None


async def _read_body(receive: Receive) -> bytes | Response:
    body, more = bytearray(), True
    try:
        async with asyncio.timeout(SECONDS_FOR_A_BODY):
            while more:
                message = await receive()
                body += message.get("body", b"")
                more = message.get("more_body", False)
                if len(body) > MAX_BODY_BYTES:
                    return refusal(413, f"The body is larger than {MAX_BODY_BYTES} bytes.")
    except TimeoutError:
        return refusal(408, f"The body did not arrive within {SECONDS_FOR_A_BODY} seconds.")
    except asyncio.CancelledError:
        return refusal(503, "The server is stopping.")
    whole = bytes(body)
    return _refuse_excess(whole) or whole


class Gate:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access

    def _refuse_stranger(self, scope: Scope) -> Response | None:
        headers, token, names = dict(scope["headers"]), self._access.token, self._access.host_names
        host = host_name(headers.get(b"host", b"localhost").decode("latin-1"))
        if names is not None and not is_loopback(host) and host not in names:
            return refusal(403, "This server answers only to local names. Allow another with --allowed_hosts.")
        if token is None or scope["path"] == "/health":
            return None
        scheme, _, given = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() == b"bearer" and hmac.compare_digest(given.strip(), token.encode()):
            return None
        return refusal(401, "The token is missing or wrong. Send the header Authorization: Bearer TOKEN.")

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        body = self._refuse_stranger(scope) or await _read_body(receive)
        if isinstance(body, Response):
            return await body(scope, receive, send)
        pending: list[Message] = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return pending.pop() if pending else await receive()

        # Every body is JSON, whatever the client calls it: `curl -d` says that it is a form.
        headers = [pair for pair in scope["headers"] if pair[0] != b"content-type"]
        headers.append((b"content-type", b"application/json"))
        return await self._app({**scope, "headers": headers}, receive_again, send)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        if not self._access.log:
            return await self._answer(scope, receive, send)
        started = time.perf_counter()

        async def send_and_log(message: Message) -> None:
            if message["type"] == "http.response.start":
                route = scope["path"] if scope["path"] in _ROUTES else "(another path)"  # which might hold an id
                milliseconds = 1000 * (time.perf_counter() - started)
                now = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())
                logger.info("%s %s %s %d %.1f ms", now, scope["method"], route, message["status"], milliseconds)
            await send(message)

        return await self._answer(scope, receive, send_and_log)
