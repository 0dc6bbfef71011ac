"""Samples to clean baseband samples."""
