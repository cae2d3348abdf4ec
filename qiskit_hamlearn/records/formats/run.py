"""The saved run. docs/reference/formats.md gives its format."""

import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..data import RecordData, merged
from .archive import Arrays, is_ours, read_arrays, read_header, write_archive
from .plain import model_from_plain, model_to_plain, process_from_plain, process_to_plain
from .settings import settings_from_plain, settings_to_plain
from .versions import Format

RUN = Format("qiskit-hamlearn run", 3)
RUN_FILE = "run.npz"


def header_of(record: RecordData) -> dict[str, Any]:
    """Return all of a record but its settings and outcomes, as JSON data."""
    later = {
        "known_readout": None if record.known_readout is None else record.known_readout.tolist(),
        "device": record.device,
        "date": record.date,
    }
    return RUN.stamp() | {
        "model": record.model and model_to_plain(record.model),
        "process": process_to_plain(record.process),
        "protocol": dict(record.protocol),
        "layout": record.layout and list(map(int, record.layout)),
        "device_qubits": record.device_qubits,
        "notes": list(record.notes),
        **{key: value for key, value in later.items() if value is not None},
    }


def fields_from(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of `Record` that a header of any version holds."""
    RUN.check(header)
    readout = header.get("known_readout")
    return {
        "model": header["model"] and model_from_plain(header["model"]),
        "process": process_from_plain(header["process"]),
        "protocol": dict(header["protocol"]),
        "layout": header["layout"] and tuple(header["layout"]),
        "device_qubits": header["device_qubits"],
        "notes": tuple(header["notes"]),
        "known_readout": readout and np.array(readout, dtype=float),
        "device": header.get("device") and str(header["device"]),
        "date": header.get("date") and str(header["date"]),
    }


def write_run(record: RecordData, path: Path) -> None:
    """Write a record to `path`, or to the run file within it if it is a folder."""
    path = path / RUN_FILE if path.is_dir() else path
    if path.exists() and path.stat().st_size and not is_ours(path):
        raise FileExistsError(f"{path} exists and is not a saved run. Choose another name.")
    if not record.parts:
        write_archive(path, *_stored(record))
        return
    headers, arrays = zip(*map(_stored, record.parts), strict=True)
    named = {f"part{number}.{key}": array for number, own in enumerate(arrays) for key, array in own.items()}
    write_archive(
        path, RUN.stamp() | {"model": record.model and model_to_plain(record.model), "parts": headers}, named
    )


def _stored(record: RecordData) -> tuple[dict[str, Any], dict[str, Any]]:
    arrays, sequences = settings_to_plain(record.settings)
    return header_of(record) | {"sequences": sequences}, {
        **arrays,
        "bits": record.bits,
        "means": record.means,
    }


def _restored(header: Mapping[str, Any], arrays: Arrays) -> RecordData:
    fields = fields_from(header)
    outcomes = "means" if "means" in arrays else "bits"
    fields[outcomes] = arrays.pop(outcomes)
    return RecordData(settings_from_plain(arrays, header.get("sequences", ())), **fields)


def read_run(path: Path) -> RecordData:
    """Read a saved run of any version."""
    try:
        header = read_header(path)
        RUN.check(header)
        arrays = read_arrays(path)
        if "parts" not in header:
            return _restored(header, arrays)
        if len(header["parts"]) < 2:
            raise ValueError("it lists fewer than two parts")
        by_part = [
            {
                key.partition(".")[2]: array
                for key, array in arrays.items()
                if key.startswith(f"part{number}.")
            }
            for number in range(len(header["parts"]))
        ]
        whole = merged([_restored(*pair) for pair in zip(header["parts"], by_part, strict=True)])
        return replace(whole, model=header["model"] and model_from_plain(header["model"]))
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, RuntimeError) as error:
        raise ValueError(f"{path} is damaged, and cannot be read as a saved run: {error}.") from error
    except ValueError as error:
        raise ValueError(f"{path} cannot be read as a saved run: {str(error).rstrip('.')}.") from error
