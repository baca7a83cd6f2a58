"""What one car's messages say of its motion, from each packet that arrives to the next."""

from ....sim.arrays import Array, kernel
from .blocks import BLOCK, record

REPORT = record(
    # The latest readings, and whether they are this sample's.
    "heard", "gap", "speed", "position", "intention",
    # Since the packet before; all 0 in a sample with no packet.
    "seconds", "covered", "gained", "pushed", "engine_change", "doubt", "opened",
    # The model's engine under the announced intentions, and what has added up while nothing was heard.
    "engine", "silence", "push", "engine_before", "intention_before", "begun",
)  # fmt: skip
JERK = 4.0
"""The jerk in m/s³ that is allowed for between two packets."""


@kernel
def take(reports: Array, readings: Array, heard: Array, watermark: Array, dt: float, lag: float, kept: float) -> None:
    """`readings` has the rows gap, speed, position and intention. `watermark` is the last sample's, if it is known."""
    for b in range(len(reports)):
        report, first = reports[b], b * BLOCK
        arrived, marks = heard[first:], watermark[first:]
        gaps, speeds, positions, intentions = (
            readings[0, first:],
            readings[1, first:],
            readings[2, first:],
            readings[3, first:],
        )
        for t in range(BLOCK):
            command = report.intention[t] + marks[t]
            excess = report.engine[t] - command
            report.push[t] += command * dt + lag * (1 - kept) * excess
            report.engine[t] = command + kept * excess
            report.heard[t] = arrived[t]
        for t in range(BLOCK):
            new, seconds = report.heard[t], report.silence[t] + dt
            report.seconds[t], report.silence[t] = new * seconds, (1 - new) * seconds
            report.covered[t] = new * seconds * (report.speed[t] + speeds[t]) / 2
            report.gained[t] = report.begun[t] * new * (speeds[t] - report.speed[t])
            report.doubt[t] = new * (JERK * (seconds**3 - dt**3) / 12) ** 2
            report.speed[t] = speeds[t] if new else report.speed[t]
        for t in range(BLOCK):
            new = report.heard[t]
            missed = (
                min((report.seconds[t] - dt) / max(lag, dt), 1.0) * new
            )  # the engine has followed what was not heard
            report.engine[t] += missed * (intentions[t] - report.intention[t]) / 2
            report.pushed[t], report.push[t] = new * report.push[t], (1 - new) * report.push[t]
            report.engine_change[t] = new * (report.engine[t] - report.engine_before[t])
            report.engine_before[t] += report.engine_change[t]
            report.opened[t], report.intention_before[t] = (
                report.begun[t] * new * (gaps[t] - report.gap[t]),
                report.intention[t],
            )
            report.gap[t] = gaps[t] if new else report.gap[t]
            report.begun[t] = max(report.begun[t], new)
            report.position[t] = positions[t] if new else report.position[t]
            report.intention[t] = intentions[t] if new else report.intention[t]
