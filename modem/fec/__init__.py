"""Forward error correction: CRC, scrambler, convolutional code, puncturing and interleaver."""
