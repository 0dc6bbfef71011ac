"""How many iterations the frames in a JSON Lines log took, by their SNR. It writes iterations.png.

Usage: ocdm loopback --block-fading --ebn0 6 --packets 2000 --pace max --log log.jsonl
       python iterations.py log.jsonl
"""

import json
import sys
from collections import Counter, defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
from matplotlib.ticker import MaxNLocator

if len(sys.argv) != 2 or sys.argv[1].lower().endswith(".csv"):
    sys.exit(__doc__)

counts = defaultdict(Counter)  # frames, by their iterations and then by their SNR in whole dB
for line in Path(sys.argv[1]).read_text().splitlines():
    record = json.loads(line)
    if record["iterations"]:  # a frame whose header was not read took none
        counts[f"{record['iterations']:2}" if record["ok"] else "lost"][round(record["snr_db"])] += 1

below = Counter()
for outcome, frames in sorted(counts.items()):
    print(f"{outcome}: {frames.total()} frames")
    colour = "lightgrey" if outcome == "lost" else None
    plt.bar(list(frames), list(frames.values()), bottom=[below[snr] for snr in frames], color=colour, label=outcome)
    below += frames
plt.gca().set(xlabel="SNR of the frame (dB)", ylabel="frames", ylim=(0, 1.05 * max(below.values(), default=1)))
plt.gca().xaxis.set_major_locator(MaxNLocator(integer=True))
plt.legend(title="iterations")
plt.savefig("iterations.png")
