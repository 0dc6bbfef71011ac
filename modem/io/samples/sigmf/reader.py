"""Finds the samples that belong to SigMF metadata, in a folder or an archive."""

from contextlib import ExitStack, closing
from pathlib import Path, PurePosixPath

from modem.errors import InputError
from modem.io.samples.files import Readable, Recording
from modem.io.samples.sigmf import ARCHIVES, DATA, META, split_name
from modem.io.samples.sigmf.archive import Archive
from modem.io.samples.sigmf.metadata import Metadata
from modem.io.wire.files import Input


def open_recording(path: str) -> Recording:
    stem, ending = split_name(path)
    with ExitStack() as on_failure:
        data: Readable
        if ending in ARCHIVES:
            archive = on_failure.enter_context(closing(Archive(path, is_zip=ARCHIVES[ending] == "zip")))
            metadata, data = _open_members(archive, path)
        else:
            with closing(Input(path if ending == META else stem + META)) as file:
                metadata = Metadata(file)
            usual = path if ending == DATA else stem + DATA
            data = Input(str(Path(path).absolute().parent / metadata.dataset) if metadata.dataset else usual)
            on_failure.callback(data.close)
        recording = metadata.describe(data)
        on_failure.pop_all()
    return recording


def _open_members(archive: Archive, path: str) -> tuple[Metadata, Readable]:
    # macOS adds a hidden "._" twin of each file to the archives that it makes.
    names = [name for name in archive.sizes_bytes if name.endswith(META) and PurePosixPath(name).name[:2] != "._"]
    if not names:
        raise InputError(f"cannot read {path}: the archive holds no {META} file, or is cut off before it")
    if len(names) > 1:
        raise InputError(f"{path} holds {len(names)} recordings: unpack it, and name the one to read")
    metadata = Metadata(archive.open(names[0]))
    folder, slash, _ = names[0].rpartition("/")
    data_name = folder + slash + metadata.dataset if metadata.dataset else names[0].removesuffix(META) + DATA
    if data_name not in archive.sizes_bytes:
        raise InputError(f"cannot read {path}: the archive lacks {data_name!r}, or is cut off before it")
    return metadata, archive.open(data_name)
