"""The receiver as a service: deadlines, accounting, the packet log and telemetry, for `rx` and `link`."""
