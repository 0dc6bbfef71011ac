"""Samples and packets in and out, and what the daemons share. No signal processing imports it."""
