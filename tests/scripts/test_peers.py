from dataclasses import replace

import pytest

from scripts.benchmarks import peers
from tests.support.needs import require


@pytest.mark.parametrize("name", ["LIQUID", "CC_DECODER", "GR_TRELLIS", "ITPP"])
def test_a_peer_is_built_and_decodes_every_frame(name):
    peer = getattr(peers, name)
    require(not peer.missing, peer.missing)
    assert peer.rate(0.01, 384, 27) > 0


def test_a_peer_that_is_not_installed_says_how_to_get_it(monkeypatch):
    with pytest.raises(peers.PeerError, match=r"apt install .*libitpp-dev"):
        replace(peers.ITPP, header="absent/library.h").rate(0.01)
    monkeypatch.setenv("CXX", "absent-compiler")
    assert "needs a C++ compiler" in replace(peers.ITPP).missing
