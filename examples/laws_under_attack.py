"""Which control law survives which lie, on which graph, and who notices: one sweep, as one figure."""

from pathlib import Path

from wakemark.analysis import study
from wakemark.scenarios import Scenario

scenario = Scenario(
    duration=25,
    platoon={"size": 4, "positions": True},
    leader={"profile": "brake", "speed": 25, "start": 12, "deceleration": 3, "final_speed": 10},
    detector=[{"kind": "innovation", "window": 40, "alpha": 0.001}],
    calibration={"precision": 0.1},
)
told = {"link": [1, "all"], "start": 10}
sweep = {
    "attack": [
        [told | {"kind": "freeze"}],
        [told | {"kind": "bias", "channel": "acceleration", "value": 1.0}],
        [told | {"kind": "jam"}],
    ],
    "platoon.controller": ["cacc", "path", "flatbed", "consensus", "idm"],
    "network.topology": ["PLF", "TPLF", "BDL"],
}
result = study(scenario, trials=200, sweep=sweep)
Path("out").mkdir(exist_ok=True)
result.plot.grid(["collision_rate", "detection_rate"]).savefig("out/laws.png", dpi=120)
print("The figure is in out/laws.png")
