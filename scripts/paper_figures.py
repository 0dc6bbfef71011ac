"""Redraw the paper's figures in ideal mode, print the measurements behind its claims, and compare the spectra."""

import argparse
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from scipy.signal import welch
from study import Study, after, decibels, ebn0_needed, final

from modem.mcs import WAVEFORMS
from modem.units import to_db
from ocdm import Config, Point, System, Transmitter
from ocdm.simulation.plots import draw_curve, draw_histograms, panels

EBN0_DB: dict[str, tuple[float, ...]] = {
    "qpsk-1/2": (6, 8, 9, 10, 11, 12.25, 13.5),
    "16qam-1/2": (9, 11, 12, 13, 14, 14.74, 16.5),
}
OPERATING_POINT = 5  # of the paper's histogram, among those. Only OFDM has errors enough beyond it
FRAMES, ERRORS = 70_000, 1000  # a point ends at either
EXACT_POINTS = slice(1, 4)  # the exact equalizer is far slower, so it has fewer points and frames
EXACT_FRAMES = 3000
CHANNEL_HZ, MEASURED_HZ = 5e6, 4.5e6  # for leakage, as for a 5 MHz LTE carrier
Curves = dict[str, list[Point]]


def measure(study: Study, mcs: str) -> Curves:
    lce, levels = System(config=Config(mcs=mcs)), EBN0_DB[mcs]
    return {
        "OFDM": study.curve("paper", System(config=Config(mcs=mcs, waveform="ofdm")), levels, FRAMES, ERRORS),
        "LCE": study.curve("paper", lce, levels[: OPERATING_POINT + 1], FRAMES, ERRORS),
        "PFE": study.curve("paper", replace(lce, receiver="pfe"), levels[: OPERATING_POINT + 1], FRAMES, ERRORS),
        # The very same frames for these two, so that chance cancels in their difference.
        "exact": study.curve("paired", replace(lce, receiver="exact"), levels[EXACT_POINTS], EXACT_FRAMES),
        "paired LCE": study.curve("paired", lce, levels[EXACT_POINTS], EXACT_FRAMES),
    }


def draw(axes: Axes, mcs: str, curves: Curves) -> None:
    draw_curve(axes, curves["OFDM"], final, color="C3", marker="s", label="OFDM")
    for colour, count in (("C0", 1), ("C1", 2), ("C2", 5)):
        draw_curve(axes, curves["LCE"], after(count), color=colour, label=f"LCE, I = {count}")
        style = {"linestyle": "", "marker": "x", "markersize": 8}
        draw_curve(axes, curves["exact"], after(count), color=colour, label=f"exact, I = {count}", **style)
    draw_curve(axes, curves["PFE"], final, color="black", linestyle="--", marker="", label="PFE")
    axes.set(title=f"{mcs}, ETU, ideal mode", ylabel="FER", ylim=(1e-4, 1))
    axes.legend(fontsize="small", loc="lower left")


def tabulate(study: Study, mcs: str, curves: Curves) -> None:
    columns = [("OFDM", final), ("PFE", final), ("LCE", after(1)), ("LCE", after(2)), ("LCE", after(5))]
    rows = [
        [f"{fer:g}", *(decibels(ebn0_needed(curves[name], fer, rate)) for name, rate in columns)]
        for fer in (0.01, 0.001)
    ]
    study.show(f"{mcs}: Eb/N0 in dB", ["FER", "OFDM", "PFE", "LCE 1", "LCE 2", "LCE 5"], rows)
    pairs = zip(curves["paired LCE"], curves["exact"], strict=True)
    rows = [[f"{lce.ebn0_db:g} dB", f"{lce.errors}", f"{exact.errors}"] for lce, exact in pairs]
    study.show(f"{mcs}: frames lost, of the same {curves['exact'][0].frames:,}", ["Eb/N0", "LCE", "exact"], rows)


def histogram(study: Study, measured: dict[str, Curves]) -> None:
    points = [curves["LCE"][OPERATING_POINT] for curves in measured.values()]
    labels = [f"{mcs} at {point.ebn0_db:g} dB" for mcs, point in zip(measured, points, strict=True)]
    rows = [
        [label, f"{point.fer:.2g}", *(f"{point.iterations.get(str(count), 0):,}" for count in range(1, 6))]
        for label, point in zip(labels, points, strict=True)
    ]
    study.show("Frames by iterations", ["", "FER", *"12345"], rows)
    figure, (axes,) = panels(1)
    draw_histograms(axes, points, labels)
    axes.set(title="OCDM with the LCE, ideal mode")
    axes.legend(fontsize="small")
    study.save(figure, "paper-iterations")


def diversity(study: Study, one_antenna: list[Point]) -> None:
    curves = {"one antenna": one_antenna}
    for label, name in (("cyclic delay", "cdd"), ("Alamouti", "alamouti")):
        curves[label] = study.curve("paper", System(diversity=name), (5, 6, 7, 8, 9), FRAMES, 300)
    figure, (axes,) = panels(1)
    rows = []
    for label, points in curves.items():
        draw_curve(axes, points, final, label=label)
        needed = {fer: ebn0_needed(points, fer) for fer in (0.01, 0.001)}
        gains = (ebn0_needed(one_antenna, fer) - level for fer, level in needed.items())
        rows.append([label, *map(decibels, (*needed.values(), *gains))])
    axes.set(title="qpsk-1/2, OCDM with the LCE, ideal mode", ylabel="FER")
    axes.legend()
    study.show("Transmit diversity", ["", "dB for 0.01", "dB for 0.001", "gain at 0.01", "gain at 0.001"], rows)
    study.save(figure, "paper-diversity")


def spectrum(study: Study) -> None:
    """Each waveform's spectrum, adjacent-channel leakage and peak-to-average power ratio."""
    figure, (bands, peaks) = panels(2)
    rows = []
    for waveform in WAVEFORMS:
        config, rng = Config(waveform=waveform), np.random.default_rng(0)
        transmitter = Transmitter(config)
        samples = np.concatenate(
            [transmitter.transmit(rng.bytes(1500)) for _ in range(20 if study.args.quick else 300)]
        )
        hertz, density = map(
            np.fft.fftshift,
            welch(samples, config.sample_rate_hz, "blackmanharris", 4096, detrend=False, return_onesided=False),
        )
        below, own, above = (density[abs(hertz - side * CHANNEL_HZ) <= MEASURED_HZ / 2] for side in (-1, 0, 1))
        bands.plot(hertz / 1e6, 10 * np.log10(density / np.median(own)), linewidth=1, label=waveform)

        shares = np.logspace(-5, -0.3, 48)
        powers_db = 10 * np.log10(np.quantile(abs(samples) ** 2, 1 - shares) / config.signal_power)
        peaks.plot(powers_db, shares, label=waveform)
        leakage_db = to_db(max(below.sum(), above.sum()) / own.sum())
        exceeded = (f"{np.interp(share, shares, powers_db):.1f}" for share in (1e-2, 1e-4))
        rows.append([waveform, f"{leakage_db:.1f}", *exceeded, f"{transmitter.clipped_samples / len(samples):.1g}"])
    bands.set(yscale="linear", xlabel="MHz", ylabel="dB", title="Spectrum, 1500-byte QPSK frames", ylim=(-100, 5))
    peaks.set(xlabel="dB over the mean power", ylabel="share of samples above", title="Peaks")
    peaks.legend()
    study.show("The transmitter", ["", "leakage, dB", "dB, 1% above", "dB, 0.01% above", "share clipped"], rows)
    study.save(figure, "spectrum")


def error_rates(study: Study) -> None:
    measured = {mcs: measure(study, mcs) for mcs in EBN0_DB}
    figure, row = panels(len(measured))
    for axes, (mcs, curves) in zip(row, measured.items(), strict=True):
        draw(axes, mcs, curves)
        tabulate(study, mcs, curves)
    study.save(figure, "paper-fer")
    histogram(study, measured)
    diversity(study, measured["qpsk-1/2"]["LCE"])


def main() -> None:
    parts = {"spectrum": spectrum, "error_rates": error_rates}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    study = Study(parser)
    for name in [study.args.only] if study.args.only else parts:
        parts[name](study)


if __name__ == "__main__":
    main()
