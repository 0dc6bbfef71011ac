"""Times `ocdm report` on a long log in each format, and gives its peak memory.

python scripts/benchmarks/report.py [--records N]
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

BATCH_RECORDS = 500_000
FRAME_SECONDS = 0.8e-3
FORMATS = ("log.jsonl", "log.csv", "spreadsheet.csv")


def write_log(path: Path, records: int) -> None:
    """Frames back to back on a fading channel."""
    import numpy as np
    import polars as pl

    random = np.random.default_rng(1)
    with path.open("wb") as file:
        for start in range(0, records, BATCH_RECORDS):
            index = np.arange(start, min(start + BATCH_RECORDS, records))
            snr_db = random.normal(9 + 2 * np.sin(index * 12 / records), 3)
            margin_db = random.normal(snr_db - 2.5, 0.8)
            iterations = np.clip(np.ceil(3.5 - margin_db), 1, 5).astype(int)
            batch = pl.DataFrame({
                "time": (1.79e9 + index * FRAME_SECONDS).round(6), "sample_index": index * 18276,
                "seq": index % 2**24, "ok": margin_db > -1, "iterations": iterations,
            }).with_columns(
                stop=pl.when("ok").then(pl.lit("crc")).otherwise(pl.lit("max_iterations")),
                mcs=pl.lit("qpsk-1/2"), waveform=pl.lit("ocdm"), bytes=240, snr_db=snr_db.round(2),
                cfo_hz=random.normal(0, 30, len(index)).round(1),
                latency_ms=(random.lognormal(-1.2, 0.5, len(index)) + 0.1 * iterations).round(3),
            )  # fmt: skip
            if path.name == "log.jsonl":
                batch.write_ndjson(file)
            elif path.name == "log.csv":
                batch.write_csv(file, include_header=not start)
            else:
                batch.write_csv(
                    file, include_header=not start, separator=";", decimal_comma=True, line_terminator="\r\n"
                )


def measure(path: Path, records: int) -> str:
    # A child's peak memory starts from its parent's, so this process leaves the writing to another.
    with multiprocessing.Pool(1) as pool:
        pool.apply(write_log, (path, records))
    command = [sys.executable, "-m", "ocdm", "report", str(path), "--json", "--html", str(path.with_suffix(".html"))]
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as report:
        assert report.stdout
        output = report.stdout.read()
        _, status, usage = os.wait4(report.pid, 0)
    seconds = time.monotonic() - began
    if status or json.loads(output)["logs"][0]["records"] != records:
        sys.exit(f"the report on {path.name} failed, or did not count {records:,} records")
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return (
        f"{path.name:16} {records:,} records, {path.stat().st_size / 1e6:,.0f} MB: {seconds:.1f} s,"
        f" {usage.ru_utime + usage.ru_stime:.1f} s of CPU, peak memory {peak_mb:.0f} MB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=10_000_000)
    records = parser.parse_args().records
    for name in FORMATS:
        with tempfile.TemporaryDirectory() as folder:
            print(measure(Path(folder, name), records), flush=True)


if __name__ == "__main__":
    main()
