"""The examples in docs/link.md, as a user would paste them."""

import os
import re
import shutil
import sys
from pathlib import Path

from scripts.link_testbed import can_isolate
from scripts.ocdm_process import TIMEOUT_S, OcdmProcess
from tests.support.needs import require

PAGE = (Path(__file__).parents[3] / "docs" / "link.md").read_text(encoding="utf-8")


def test_the_examples_without_a_radio_run_in_order_with_no_warning(tmp_path_factory):
    require(all(map(shutil.which, ["ip", "ping", "iperf3", "unshare"])), "needs iproute2, iputils-ping and iperf3")
    require(can_isolate(), "needs the right to make network namespaces and TUN interfaces")
    section = PAGE.partition("## Try it without a radio")[2].partition("\n## ")[0]
    script = "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL))
    folder = tmp_path_factory.mktemp("manual")
    command = folder / "ocdm"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m ocdm "$@"\n')
    command.chmod(0o755)
    # In namespaces of its own, the names `a` and `b` are free, and nothing outlives the test.
    shell = "unshare", "--mount", "--pid", "--fork", "--kill-child", "bash", "-ec"
    environment = os.environ | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}", "LC_ALL": "C"}
    with OcdmProcess(f"mount -t tmpfs none /run/netns\n{script}", program=shell, cwd=folder, env=environment) as run:
        assert run.wait(TIMEOUT_S) == 0, run.messages
        assert "warning" not in run.messages.lower(), run.messages
        assert run.messages.count("link: connected") == 4
        assert b"iperf Done" in run.output
    assert (folder / "copy").stat().st_size == 200_000
