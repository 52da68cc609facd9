"""Logs written in the forms that people have them in. The fuzzer starts from these too."""

import bz2
import csv
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import openpyxl
import pandas as pd

from recbole_hetrofair.core.data.readers.containers import zstd


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def tarred(**members):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


PACKINGS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zstd": zstd.compress,
    "zip": lambda content: zipped(**{"README.txt": b"hello", "__MACOSX/._log": b"x", "data/log": content}),
    "tar.gz": lambda content: gzip.compress(tarred(log=content)),
    "gzip in zip": lambda content: zipped(log=gzip.compress(content)),
}


def delimited(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter="\1" if len(separator) > 1 else separator, lineterminator="\n").writerows(rows)
    return text.getvalue().replace("\1", separator).encode()


def records(header, rows):
    return [dict(zip(header, row, strict=True)) for row in rows]


FORMATS = {
    "csv": lambda header, rows: delimited([header, *rows]),
    "double colons": lambda header, rows: delimited([header, *rows], "::"),
    "json lines": lambda header, rows: "\n".join(map(json.dumps, records(header, rows))).encode(),
    "json array": lambda header, rows: json.dumps(records(header, rows)).encode(),
    "indented json array": lambda header, rows: json.dumps(records(header, rows), indent=2).encode("utf-8-sig"),
    "parquet": lambda header, rows: pd.DataFrame(rows, columns=header).to_parquet(),
    "workbook": lambda header, rows: workbook(log=[["Export"], [], header, *rows]),
}
