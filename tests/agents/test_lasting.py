"""What must outlast a manoeuvre."""

import numpy as np
import pytest
from support import attack, quick, series
from wakemark.analysis import run

AT = 160
"""The step of the manoeuvres."""
ELSEWHERE = {"kind": "connect", "link": [1, 4], "time": 8.0}
NEW_SOURCE = {"kind": "connect", "link": [1, 3], "time": 8.0}
NEW_LEADER = {"kind": "leave", "car": 1, "time": 8.0}


def platoon(manoeuvre, model="cacc", **keys):
    keys = {"platoon__size": 4, "network__topology": "PF", "detector__threshold": 1e9} | keys
    return quick(platoon__model=model, manoeuvre=[manoeuvre], **keys)


@pytest.mark.parametrize("model", ["cacc", "kinematic"])
@pytest.mark.parametrize("manoeuvre", [ELSEWHERE, NEW_SOURCE, NEW_LEADER], ids=["elsewhere", "source", "leader"])
def test_an_insiders_lie_goes_on(model, manoeuvre):
    messages = run(platoon(manoeuvre, model, attack=[attack("insider", 2.0, car=3, forge=False)])).messages
    sent, received = (series(messages, name, sender=3, receiver=4, channel="gap") for name in ("sent", "received"))
    lie = received - sent
    assert abs(lie[AT - 1]) > 0.2
    assert lie[AT] == pytest.approx(lie[AT - 1], rel=0.05)


@pytest.mark.parametrize("channel", ["speed", "all"])
def test_a_reading_stays_frozen_when_its_car_becomes_the_leader(channel):
    messages = run(platoon(NEW_LEADER, attack=[attack("freeze", car=2, channel=channel)])).messages
    assert np.ptp(series(messages, "received", sender=2, receiver=3, channel="speed")[100:]) == 0
