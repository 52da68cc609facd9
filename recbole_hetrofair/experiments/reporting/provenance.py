"""What a report's results were made with."""

from collections import Counter
from collections.abc import Callable, Iterable

from recbole_hetrofair.experiments.reporting.plain_tables import PlainTable
from recbole_hetrofair.runs.result_files import Result

_UNKNOWN = "not recorded"


def _versions(result: Result) -> str:
    return ", ".join(f"{name} {version}" for name, version in result.get("versions", {}).items())


def _hardware(result: Result) -> str:
    threads = result.get("threads") and f"threads: {result['threads']}"
    return ", ".join(map(str, filter(None, [result.get("device"), result.get("processor"), threads])))


def _data(result: Result) -> str:
    checksum = result.get("data_digest") or result.get("study", {}).get("data") or _UNKNOWN
    named = result.get("named_tests_digest")
    return f"{result['dataset']}: {checksum}" + (f", named tests {named}" if named else "")


def provenance_table(results: Iterable[Result]) -> PlainTable:
    finished = [result for result in results if "failure" not in result]
    kinds: dict[str, Callable[[Result], str]] = {"Versions": _versions, "Hardware": _hardware, "Data": _data}
    lines = [["", "", "Runs"]]
    for kind, describe in kinds.items():
        counts = Counter(describe(result) or _UNKNOWN for result in finished)
        lines += [[kind, text, str(count)] for text, count in sorted(counts.items())]
    caption = "A checksum is from SHA-256, of the dataset's atomic files. Costs compare only on the same hardware."
    return PlainTable("Versions, hardware and data", caption, lines)
