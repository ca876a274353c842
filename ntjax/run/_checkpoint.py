"""Finished chunks on disk, so that a run can stop at any moment and go on.

`OUT.partial/` holds a manifest and one file a chunk, each written whole or not at all. `OUT`
itself appears only when everything is in it.
"""

import contextlib
import errno
import glob
import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import filelock

from ntjax._core.columns import gaps
from ntjax._core.errors import InputError, require_known_format
from ntjax._core.files import atomic, load_arrays, remove, save_arrays, write_text
from ntjax._core.naming import is_same_run
from ntjax.io import Chunk, Header, stamp, write_csv_notes, write_dataset

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # common on Lustre and NFS


@contextlib.contextmanager
def exclusive(output: Path) -> Iterator[None]:
    """The operating system drops the lock when its holder dies, so none is ever stale.

    Where it has no locks there is none, since a file that stood for one would outlive a killed run.
    """
    lock = filelock.FileLock(output.with_name(f".{output.name}.lock"), 0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"another run is writing {output}; wait, or choose another") from None
    except (OSError, NotImplementedError) as error:
        if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
            raise
        text = f"the file system of {output} has no locks, so nothing keeps a second run from"
        warnings.warn(f"{text} writing it; start only one", stacklevel=2)
    try:
        yield
    finally:
        lock.release()


class Checkpoint:
    """Use it only inside `exclusive`. A resumed run keeps the chunk size that it began with."""

    def __init__(
        self, output: Path, run_id: str, count: int, chunk_size: int, overwrite: bool
    ) -> None:
        self._output, self.folder = output, folder_of(output)
        self._fields: Chunk = {}
        manifest = self._manifest()
        if manifest is not None and not is_same_run(manifest["run_id"], run_id):
            if not overwrite:
                raise InputError(
                    f"{self.folder} holds an unfinished run with other input or settings; "
                    "choose another output, or give --overwrite"
                )
            manifest = None
        if manifest is None:
            self.folder.mkdir(exist_ok=True)
            for stale in self.folder.glob("chunk-*.npz"):
                stale.unlink()
            manifest = stamp() | {"run_id": run_id, "samples": count, "chunk_size": chunk_size}
            write_text(self.folder / "manifest.json", json.dumps(manifest) + "\n")
        size = manifest["chunk_size"]
        self.ranges = [range(start, min(start + size, count)) for start in range(0, count, size)]

    def _manifest(self) -> dict | None:
        path = self.folder / "manifest.json"
        if not path.exists():
            return None
        try:
            manifest = json.loads(path.read_text())
            require_known_format(manifest["format_version"], path)
            return {"run_id": manifest["run_id"], "chunk_size": int(manifest["chunk_size"])}
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            return {"run_id": None}

    def _path(self, samples: range) -> Path:
        return self.folder / f"chunk-{samples.start:09d}.npz"

    def load(self, samples: range) -> Chunk | None:
        chunk = load_arrays(self._path(samples))
        self._note_fields(chunk or {})
        return chunk

    def save(self, samples: range, chunk: Chunk) -> None:
        save_arrays(self._path(samples), chunk)
        self._note_fields(chunk)

    def _note_fields(self, chunk: Chunk) -> None:
        if len(chunk) > len(self._fields):
            self._fields = {name: values[:0].copy() for name, values in chunk.items()}

    def _chunks(self) -> Iterator[Chunk]:
        for samples in self.ranges:
            if (chunk := self.load(samples)) is None:
                raise InputError(f"{self._path(samples)} was damaged during the run; run again")
            # A run that an earlier release began has fewer fields in its first chunks.
            yield {name: gaps(len(samples), like) for name, like in self._fields.items()} | chunk

    def publish(self, header: Header) -> None:
        output, suffix = self._output, self._output.suffix.lower()
        for stale in output.parent.glob(f".{glob.escape(output.name)}.*.tmp"):
            remove(stale)
        with atomic(output) as scratch:
            try:
                write_dataset(scratch, suffix, header, self._chunks())
            except RuntimeError as error:  # how HDF5 reports a full disk
                raise OSError(None, str(error).partition("\n")[0]) from error
            if suffix == ".csv":
                write_csv_notes(output, header, next(self._chunks()))
            if output.is_dir():  # a folder cannot be replaced in one step
                remove(self.folder / "replaced")
                output.replace(self.folder / "replaced")
        remove(self.folder)


def folder_of(output: Path) -> Path:
    return output.with_name(output.name + ".partial")
