"""Closing connections on which no request arrives. Uvicorn itself would wait for a header for ever."""

import asyncio
import math
import os
from typing import Any

from uvicorn.protocols.http.auto import AutoHTTPProtocol

from recbole_hetrofair.core.common.errors import HetroFairError

HEADER_SECONDS_VARIABLE = "HETROFAIR_HEADER_SECONDS"
SECONDS_FOR_A_HEADER = 10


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
    """Closes a connection whose next header does not arrive in time.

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
        # Uvicorn starts a cycle once it has a whole header. From then on the gate's limit on the body applies.
        is_answering = self.cycle is not None and not self.cycle.response_complete
        if not is_answering:
            self.transport.close()
