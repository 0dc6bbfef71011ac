"""Whether a profile holds its sample rate through libSoapySDR: `ocdm tx` to `ocdm rx`, frames back to back.

The radios are the tests' virtual ones, which keep real time and overflow like real ones. They run in the two daemons'
processes, so their work counts against the modem. Needs g++ and libsoapysdr-dev.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parents[2]))

from tests.support import radio

FAULTS = ("radio_overflows", "radio_queue_drops", "radio_samples_missing", "radio_disconnects", "radio_errors")


def measure(profile: str, seconds: float) -> tuple[dict[str, Any], dict[str, Any]]:
    """The summaries of the transmitter and the receiver."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        air = radio.Air(Path(folder, "air"))
        address = air.address(radio.MODEL_OF_PROFILE[profile], patient=False)
        ocdm, flags = [sys.executable, "-m", "ocdm"], ["--profile", profile, "--frequency", "433.92M", "--json"]
        with subprocess.Popen([*ocdm, "tx", "--to", address, *flags], stdout=subprocess.PIPE) as tx:
            try:
                radio.wait_until(lambda: air.streaming("tx") or tx.poll() is not None)
                rx = [*ocdm, "rx", "--from", address, "--to", "test", "--seconds", str(seconds), *flags]
                heard = subprocess.check_output(rx)
            finally:
                tx.terminate()
            return json.loads(tx.communicate()[0]), json.loads(heard)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    senders = [name for name in radio.MODEL_OF_PROFILE if name not in ("rtl-sdr", "airspy")]
    parser.add_argument("--profile", default="default", choices=senders)
    parser.add_argument("--seconds", type=float, default=60)
    args = parser.parse_args()
    if not radio.can_build():
        sys.exit("the virtual radio needs a C++ compiler and SoapySDR's headers (Debian: g++ libsoapysdr-dev)")

    sent, heard = measure(args.profile, args.seconds)
    faults = {name: heard["counters"].get(name, 0) for name in FAULTS}
    faults |= {"samples_lost": heard["samples_lost"], "frames_shed": heard["stops"].get("shed", 0)}
    figures = faults | {name: heard[name] for name in ("packets_ok", "packets_failed")}
    figures["transmit_underflows"] = sent["counters"].get("radio_underflows", 0)
    print(f"{args.profile}: {heard['signal_seconds']:.2f} s of signal at {heard['sample_rate_hz'] / 1e6:g} MS/s")
    for name, count in figures.items():
        print(f"  {name.replace('_', ' '):<24}{count:>12,}")
    print(f"  {'real-time factor':<24}{heard['realtime_factor']:>12.2f}")
    print(f"  {'latency p99, ms':<24}{heard['latency_ms']['p99'] or 0:>12.2f}")
    held = heard["packets_ok"] and not any(faults.values())
    print("held" if held else "NOT held")
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
