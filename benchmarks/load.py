"""Sixteen clients for a minute on loopback, while the model file is replaced ten times, once by a truncated copy.

python -m benchmarks.load FILE OTHER_FILE
"""

import asyncio
import itertools
import json
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
from fastapi import FastAPI

import recbole_hetrofair as hetrofair

_HOST, _CLIENTS, _SECONDS, _MOST_REQUESTS = "127.0.0.1", 16, 60, 200_000
_REPLACEMENTS, _TRUNCATED = 10, 4

empty = FastAPI()


@empty.post("/recommend")
async def _nothing() -> dict[str, str]:
    return {}


@contextmanager
def _server(*words: str) -> Iterator[tuple[int, psutil.Process]]:
    with socket.create_server((_HOST, 0)) as probe:
        port = probe.getsockname()[1]
    with subprocess.Popen([sys.executable, "-m", *words, f"--port={port}"]) as process:
        try:
            for _ in range(300):
                with socket.socket() as probe:
                    if time.sleep(0.1) or probe.connect_ex((_HOST, port)) == 0:  # type: ignore[func-returns-value]
                        break
            yield port, psutil.Process(process.pid)
        finally:
            process.terminate()


async def _client(port: int, bodies: list[bytes], end: float) -> list[float]:
    """The seconds of each request. One that fails ends the benchmark."""
    (reader, writer), taken = await asyncio.open_connection(_HOST, port), []
    for body in itertools.islice(itertools.cycle(bodies), _MOST_REQUESTS):
        if (started := time.perf_counter()) > end:
            break
        writer.write(b"POST /recommend HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
        head = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), 30)
        if not head.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(head)
        await reader.readexactly(int(re.findall(rb"content-length: (\d+)", head)[0]))
        taken.append(time.perf_counter() - started)
    writer.close()
    return taken


def _replace(live: Path, files: list[str], server: psutil.Process) -> None:
    pause, megabytes = _SECONDS / (_REPLACEMENTS + 1.5), []
    for number in range(_REPLACEMENTS + 1):
        time.sleep(pause - 0.2)
        memory = server.memory_info()
        megabytes.append(f"{memory.rss / 1e6:.0f} ({(memory.rss - memory.shared) / 1e6:.0f})")
        if number == _TRUNCATED:
            live.write_bytes(live.read_bytes()[:1_000_000])
        elif number < _REPLACEMENTS:
            Path(shutil.copyfile(files[(number + 1) % 2], live.with_suffix(".new"))).replace(live)
    print("MB resident (private) before each replacement, and at the end:", ", ".join(megabytes))


async def _load(name: str, port: int, bodies: list[bytes], seconds: float, *beside: object) -> None:
    end = time.perf_counter() + seconds
    clients = asyncio.gather(*(_client(port, bodies[number::_CLIENTS], end) for number in range(_CLIENTS)))
    if beside:
        await asyncio.to_thread(*beside)  # type: ignore[arg-type]
    taken = 1000 * np.concatenate(await clients)
    print(f"{name}: {len(taken)} requests, none failed; {len(taken) / seconds:.0f} a second, ", end="")
    print(f"median {np.median(taken):.1f} ms, 99th percentile {np.percentile(taken, 99):.1f} ms", flush=True)


def main() -> None:
    files, model = sys.argv[1:3], hetrofair.load(sys.argv[1])
    users = np.random.default_rng(0).choice(model.user_ids, 4000).tolist()
    # One request in four brings a new visitor's history.
    queries = ({"user": user} if place % 4 else {"history": model.history_of(user)} for place, user in enumerate(users))
    bodies = [json.dumps(query).encode() for query in queries]
    np.random.default_rng(0).shuffle(bodies)
    with _server("uvicorn", "benchmarks.load:empty", "--log-level=warning") as (port, _):
        asyncio.run(_load("An empty route", port, bodies, _SECONDS / 4))
    with tempfile.TemporaryDirectory() as folder:
        live = Path(shutil.copyfile(files[0], Path(folder, "live.model")))
        with _server("recbole_hetrofair", "serve", f"--model_file={live}") as (port, server):
            asyncio.run(_load("hetrofair serve", port, bodies, _SECONDS, _replace, live, files, server))


if __name__ == "__main__":
    main()
