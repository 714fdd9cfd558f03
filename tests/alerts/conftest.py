import pytest

from chirpsieve import Template
from chirpsieve.simulation.transients import Signal
from chirpsieve.stream.chunk import End
from tests.helpers.network import PAIR, in_order, network
from tests.helpers.processes import PATIENCE_S, Rig

STARS = Template(1.4, 1.4, f_low=30)


@pytest.fixture(scope="session")
def journal(tmp_path_factory):
    """A daemon's, of one inspiral that merges and one whose strain ends 5 s too soon."""
    sky = network(160, [Signal(90.4, 40, STARS), Signal(150.2, 40, STARS)])
    with Rig(tmp_path_factory.mktemp("inspirals")) as rig:
        rig.configure(PAIR, search={"template": [1.4, 1.4], "stride": 1, "warnings": True})
        daemon, feeder = rig.start(), rig.feeder()
        for chunk in list(in_order(sky.detectors))[: 2 * 145]:
            feeder.send(chunk)
        for ifo in PAIR:
            feeder.send(End(ifo))
        assert daemon.wait(PATIENCE_S) == 0
    return rig.journal
