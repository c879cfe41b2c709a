"""Open a file within the size limits, and tell its format by its content."""

from __future__ import annotations

import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from relsurv import limits
from relsurv.columns.names import suggestion
from relsurv.errors import DataError, RelsurvError
from relsurv.io.inputs import remember

PathLike: TypeAlias = str | os.PathLike[str]

_MAGIC = {
    b"PK\x03\x04": "xlsx",
    b"\xd0\xcf\x11\xe0": "xls",
    b"<stata_dta>": "stata",
    b"$FL2": "spss",
    b"$FL3": "spss",
    b"HEADER RECORD*******": "xport",
    b"PAR1": "parquet",
}
_SUFFIXES = {".dta": "stata", ".sas7bdat": "sas", ".por": "portable"}
_FORMATS = "CSV, Excel, Stata, SPSS, SAS or Parquet"
# Tables pack to a tenth or so. Far tighter packing of a large file is a decompression bomb.
_RATIO, _RATIO_FROM = 200, 100 * 1024**2


def existing(path: PathLike) -> Path:
    """Give the path of a file or folder that exists, or suggest a neighbour."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Give the path of a file, not a {type(path).__name__}.")
    file = Path(path).expanduser()
    if not file.exists():
        near = os.listdir(file.parent) if file.parent.is_dir() else []
        raise DataError(f"There is no file {str(path)!r}.{suggestion(file.name, near)}")
    remember(file)
    return file


def kind_of(file: Path) -> str:
    """Name a file's format, refusing one that is too large."""
    if file.is_dir():
        return "parquet"
    if not file.is_file():
        raise DataError(f"{file.name} is a pipe or a device. Save the data to a file first.")
    if file.stat().st_size > limits.FILE_BYTES:
        raise DataError(
            f"{file.name} is larger than the limit of {limits.FILE_BYTES >> 30} GiB. Save it as a "
            "folder of Parquet files, which the dask extra reads in parts."
        )
    with file.open("rb") as stream:
        head = stream.read(32)
    if not head:
        raise DataError(f"{file.name} is empty.")
    kind = next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), None)
    if kind == "xlsx":
        with zipfile.ZipFile(file) as archive:
            _check_unpacked(file, sum(member.file_size for member in archive.infolist()))
            if not any(
                name.startswith("xl/") and name.endswith(".xml") for name in archive.namelist()
            ):
                raise DataError(
                    f"{file.name} is not an Excel workbook. Unpack it or save it as {_FORMATS}."
                )
    return kind or _SUFFIXES.get(file.suffix.lower(), "text")


def read_bytes(file: Path) -> bytes:
    """Give a text file's bytes, unpacked if it is gzipped."""
    data = file.read_bytes()
    if not data.startswith(b"\x1f\x8b"):
        return data
    unpacked = io.BytesIO()
    with gzip.open(io.BytesIO(data)) as stream:
        while block := stream.read(1 << 24):
            unpacked.write(block)
            _check_unpacked(file, unpacked.tell())
    return unpacked.getvalue()


def _check_unpacked(file: Path, size: int) -> None:
    if size > min(limits.UNPACKED_BYTES, max(_RATIO * file.stat().st_size, _RATIO_FROM)):
        raise DataError(
            f"{file.name} unpacks to over {size >> 20:,} MiB. The limit is {_RATIO} times the "
            f"file's size, and {limits.UNPACKED_BYTES >> 30} GiB. Check that it is the right file."
        )


@contextmanager
def reading(file: Path) -> Iterator[None]:
    """Turn a reader's failure into a message that names the file."""
    try:
        yield
    except (RelsurvError, MemoryError, Warning):
        raise
    except PermissionError:
        raise DataError(
            f"{file.name} cannot be opened. Close it elsewhere, or check its permissions."
        ) from None
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise DataError(
            f"{file.name} is cut short or damaged ({error}). Get a fresh copy."
        ) from None
    except Exception as error:  # each reader has errors of its own for a damaged file
        raise DataError(
            f"{file.name} cannot be read ({type(error).__name__}: {error}). If it is damaged or "
            f"has a password, save it again as {_FORMATS}."
        ) from None
