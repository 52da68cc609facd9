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
_DIGITS_TO_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_TOO_MANY_ZEROS = b"0" * (MAX_DIGITS + 1)


@dataclass(frozen=True)
class Access:
    token: str | None = None
    # The names that are answered besides the local ones; None allows any.
    # They are checked because a web page can reach a loopback port under a name of its own.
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


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or host.endswith(".localhost") or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def host_name(header: str) -> str:
    """Return the name in a Host header, in lower case and without the port."""
    if header.startswith("["):  # an IPv6 address, as in [::1]:8000
        name, _, _ = header.removeprefix("[").partition("]")
    else:
        name, _, _ = header.partition(":")
    return name.lower().rstrip(".")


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


async def _read_body(receive: Receive) -> bytes | Response:
    """Return the whole body, or a refusal if it is too large, too slow to arrive or too costly to parse."""
    body = bytearray()
    has_more = True
    try:
        async with asyncio.timeout(SECONDS_FOR_A_BODY):
            while has_more:
                message = await receive()
                body += message.get("body", b"")
                has_more = message.get("more_body", False)
                if len(body) > MAX_BODY_BYTES:
                    return refusal(413, f"The body is larger than {MAX_BODY_BYTES} bytes.")
    except TimeoutError:
        return refusal(408, f"The body did not arrive within {SECONDS_FOR_A_BODY} seconds.")
    except asyncio.CancelledError:
        return refusal(503, "The server is stopping.")
    whole = bytes(body)
    return _refuse_costly_json(whole) or whole


class Gate:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._access = access

    def _refuse_unauthorised(self, scope: Scope) -> Response | None:
        """Return a refusal if the host name or the token is wrong, and otherwise None."""
        headers = dict(scope["headers"])
        token = self._access.token
        allowed_hosts = self._access.host_names
        host = host_name(headers.get(b"host", b"localhost").decode("latin-1"))
        if allowed_hosts is not None and not is_loopback(host) and host not in allowed_hosts:
            return refusal(403, "This server answers only to local names. Allow another with --allowed_hosts.")
        if token is None or scope["path"] == "/health":
            return None
        scheme, _, given_token = headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() == b"bearer" and hmac.compare_digest(given_token.strip(), token.encode()):
            return None
        return refusal(401, "The token is missing or wrong. Send the header Authorization: Bearer TOKEN.")

    async def _answer(self, scope: Scope, receive: Receive, send: Send) -> None:
        body = self._refuse_unauthorised(scope) or await _read_body(receive)
        if isinstance(body, Response):
            return await body(scope, receive, send)
        pending: list[Message] = [{"type": "http.request", "body": body}]

        async def receive_again() -> Message:
            return pending.pop() if pending else await receive()

        # Every body is JSON, whatever the client calls it: `curl -d` says that it is a form.
        headers = [(name, value) for name, value in scope["headers"] if name != b"content-type"]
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
