"""Starts Qt and runs the window until it is closed or told to stop."""

import os
import sys

from PySide6.QtCore import QBuffer, QMessageLogContext, QTimer, QtMsgType, qInstallMessageHandler
from PySide6.QtWidgets import QApplication

from modem.errors import OcdmError
from modem.io.runtime.stop import POLL_S, StopCondition
from ocdm.monitor.window import Window


def start_qt(*, offscreen_will_do: bool) -> None:
    if QApplication.instance():
        return
    if sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"))):
        if not offscreen_will_do:
            raise OcdmError(
                "there is no display to open a window on. Run the monitor on a desktop and give it the receiver's"
                " address, or save a picture with --screenshot FILE.png."
            )
        os.environ["QT_QPA_PLATFORM"] = "offscreen"
    qInstallMessageHandler(_on_start_up_message)
    QApplication(["ocdm monitor"])
    qInstallMessageHandler(None)


def _on_start_up_message(kind: QtMsgType, _: QMessageLogContext, text: str) -> None:
    """Qt aborts, with a core dump, when it cannot open the display. No exception gets out of here."""
    if kind != QtMsgType.QtFatalMsg:
        print(text, file=sys.stderr)
        return
    advice = "Check DISPLAY; on Debian or Ubuntu, also `apt install libxcb-cursor0 libxkbcommon-x11-0`."
    print(f"error: Qt cannot open a window. {advice}", file=sys.stderr, flush=True)
    os._exit(OcdmError.exit_status)


def run_window(window: Window, stop: StopCondition) -> None:
    # Python sees a signal only while it runs, so the timer serves Ctrl-C too.
    timer = QTimer(window, interval=round(POLL_S * 1000))
    timer.timeout.connect(lambda: QApplication.exit() if stop.due() else window.refresh())
    timer.start()
    window.show()
    QApplication.exec()
    timer.stop()


def png(window: Window) -> bytes:
    buffer = QBuffer()
    window.grab().save(buffer, "PNG")
    return bytes(buffer.data().data())
