"""The air format: numerology, frame layout, header, known sequences, constellations and waveforms."""
