"""An equalizer of one's own against the LCE, in both modes of the simulator. It writes own_equalizer.png.

Usage: python own_equalizer.py [FRAMES]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import ocdm


def matched_filter(waveform: ocdm.Waveform, seen: ocdm.Observation, prior: ocdm.Belief) -> tuple[np.ndarray, ...]:
    """Soft interference cancellation behind a matched filter: the LCE without its weight for each subcarrier."""
    gain = seen.gain.mean(axis=1, keepdims=True) + 1e-12  # an erased block has none
    symbols = prior.means + waveform.despread(seen.matched - seen.gain * prior.spectrum) / gain
    # The ripple of the channel's gain leaks whatever the decoder does not yet know of the other symbols.
    leakage = prior.variances.mean(axis=1, keepdims=True) * seen.gain.var(axis=1, keepdims=True) / gain**2
    return symbols, 1 / (1 / gain + leakage)


if __name__ == "__main__":
    frames = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    config = ocdm.Config(sample_rate_hz=5.76e6, list_size=0)  # ideal mode has no list decoding either
    fading = ocdm.Impairments(profile="etu", block_fading=True)
    for mode, dashes in (("ideal", "--"), ("full", "-")):
        for equalizer, colour in ((None, "C0"), (matched_filter, "C1")):
            system = ocdm.System(config=config, impairments=fading, mode=mode, equalizer=equalizer)
            points = ocdm.simulate(system, [3, 5, 7, 9], frames=frames, progress=True)
            levels, rates = [point.ebn0_db for point in points], [point.fer for point in points]
            print(f"{points[0].label}:", np.round(rates, 4))
            plt.plot(levels, rates, dashes, color=colour, marker="o", label=points[0].label)
    plt.yscale("log", nonpositive="mask")
    plt.gca().set(title=f"ETU, block fading, {frames} frames a point", xlabel="Eb/N0 (dB)", ylabel="FER")
    plt.legend()
    plt.savefig("own_equalizer.png", bbox_inches="tight")
