"""What detection costs, and what escapes it."""

from pathlib import Path

from wakemark.analysis import detection_delay, roc, undetected_gap_error, watermark_cost
from wakemark.scenarios import Scenario

replay = Scenario(
    duration=15,
    attack=[{"kind": "replay", "sensor": "all", "lag": 8, "start": 8}],
    detector=[{"kind": "wishart", "window": 20}, {"kind": "innovation", "window": 20}],
    calibration={"precision": 0.1},  # rough thresholds, for speed; leave it out for figures to publish
)

Path("out").mkdir(exist_ok=True)
roc(replay, trials=500).plot(agent=1).figure.savefig("out/roc.png")

print(detection_delay(replay, per_hour=[10, 100], trials=200).query("agent == 1").to_string(), end="\n\n")
print(watermark_cost(replay, variances=[0.02, 0.2], trials=200).query("agent == 2").to_string(), end="\n\n")

gap = replay.set({"attack": [{"sensor": 2, "channel": "gap", "start": 5}]})
print(undetected_gap_error(gap, risk=0.05, trials=200).to_string())
