"""Care for what commands write: their result on standard output, and files that two flags name."""

from modem.io.wire.stdout import print_result

__all__ = ["print_result", "refuse_shared_files"]


def refuse_shared_files(*_: object) -> None:
    """The command line has entered every file in the register already."""
