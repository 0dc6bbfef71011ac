"""A packet from bytes to constellation, iteration by iteration. It writes constellation.png."""

import matplotlib.pyplot as plt
import numpy as np

import ocdm

config = ocdm.Config(sample_rate_hz=5.76e6, mcs="qpsk-3/4")
payload = b"A chirp spreads each symbol over the whole band. " * 7
frame = ocdm.Transmitter(config).transmit(payload)

channel = ocdm.Channel(config, ocdm.Impairments(profile="etu", snr_db=10), seed=70)
receiver = ocdm.Receiver(config, trace=True)
(packet,) = receiver.process(channel.process(np.pad(frame, 1000))) + receiver.flush()
iterations = packet.trace.iterations
print(f"delivered: {packet.payload == payload}; SNR {packet.snr_db:.1f} dB; EVM {packet.evm_db:.1f} dB")

figure, panels = plt.subplots(1, 1 + len(iterations), figsize=(3.2 * (1 + len(iterations)), 3.6), layout="constrained")
response = iterations[-1].channel[0, 0, 0]  # of the first antenna, port and block
panels[0].plot(20 * np.log10(abs(response)))
panels[0].set(title="Channel estimate", xlabel="subcarrier", ylabel="gain (dB)")

for number, iteration in enumerate(iterations, start=1):
    wrong = (int.from_bytes(iteration.decisions) ^ int.from_bytes(payload)).bit_count()
    title = f"Iteration {number}: {wrong} wrong bits"
    print(title)
    panels[number].plot(iteration.symbols.real.ravel(), iteration.symbols.imag.ravel(), ".", markersize=2)
    panels[number].set(title=title, xlabel="I", ylabel="Q", xlim=(-2.5, 2.5), ylim=(-2.5, 2.5), aspect="equal")
figure.savefig("constellation.png")
