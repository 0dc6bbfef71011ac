"""Sockets, files and wire formats, as the sample and the packet transports share them."""
