"""SigMF recordings. The `sigmf` package knows the metadata; samples are streamed here, since it would load them."""

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = {".sigmf": "tar", ".sigmf.gz": "gztar", ".sigmf.xz": "xztar", ".sigmf.zip": "zip"}  # as shutil names them
SAMPLE_COUNT_KEY = "ocdm:sample_count"  # shows a cut between two samples, without the cost of a checksum


def split_name(path: str) -> tuple[str, str]:
    """A path's stem and its SigMF ending, which is empty if it has none."""
    for ending in (META, DATA, *ARCHIVES):
        if path.lower().endswith(ending):
            return path[: -len(ending)], ending
    return path, ""
