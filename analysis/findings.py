"""What a result found, in plain words."""

from typing import Any

import pandas as pd

from .diagnosis import UNCONFIRMED, lasting
from .events import describe


def run_findings(run: Any) -> list[str]:
    """Who detected what and how soon, and whether anything collided."""
    events, noun = run.events, run.noun
    attacks = events[events.kind == "attack_start"].drop_duplicates("attack")
    sentences = [f"Attack from {attack.time:g} s: {attack.detail}." for attack in attacks.itertuples()]
    for detector, rows in run.agents.groupby("detector", sort=False):
        if not len(attacks):
            alarms, decisions = rows.false_alarms.sum(), rows.honest_decisions.sum()
            sentences.append(
                f"No attack took place; {detector} raised false alarms in {alarms} of {decisions} decisions."
            )
            continue
        caught = rows[lasting(rows)]
        for row in caught.head(5).itertuples():
            names = _named(noun, row.suspects.split())
            when = _when(run.tests[(run.tests.agent == row.agent) & (run.tests.detector == detector)], row)
            sentences.append(f"{noun.title()} {row.agent} detected it with {detector} {when}, and suspects {names}.")
        if len(caught) > 5:
            sentences.append(f"So did {len(caught) - 5} more {noun}s, the last after {caught.delay.max():g} s.")
        if len(others := rows[~lasting(rows)]):
            who = f"any {noun}" if caught.empty else f"{noun} {_listed(others.agent)}"
            sentences.append(f"With {detector}, there was no lasting alarm at {who}.")
        if any(faults := rows.diagnosis.iloc[0].split(", ")):
            more = f" and {len(faults) - 6} more" * (len(faults) > 6)
            sentences.append(f"Taken together, the verdicts of {detector} point to {', '.join(faults[:6])}{more}.")
            if any(fault.endswith(UNCONFIRMED) for fault in faults[:6]):
                sentences[-1] += " A sensor that only its owner suspects may be right, and a message to it wrong."
            elif noun == "car" and any(fault.startswith("sensor") and fault != "sensor 1" for fault in faults[:6]):
                sentences[-1] += " A false speed of the car ahead can look like a follower's own sensor."
    sentences += _responses(events, noun)
    if noun == "car":
        sentences += _collisions(run)
    return sentences


def _when(tests: pd.DataFrame, row: Any) -> str:
    """When the longest unbroken alarm since the onset began. The first alarm may have been a lucky one."""
    spells = (~tests.alarm).cumsum()[tests.alarm]
    longest = spells[tests.time >= row.onset].mode()[0]
    delay = round(tests.time[spells.index[spells == longest][0]] - row.onset, 9)
    if delay < 0:
        return "during a false alarm that had already begun"
    first = f" (a shorter alarm came after {row.delay:g} s)" * bool(delay > row.delay)
    return f"after {delay:g} s{first}" if delay else "at once"


def _responses(events: pd.DataFrame, noun: str) -> list[str]:
    fallbacks = events[events.kind == "fallback"].drop_duplicates("agent")
    first = [f"{noun} {event.agent} at {event.time:g} s" for event in fallbacks.head(5).itertuples()]
    return [f"Fell back: {', '.join(first)}{', and more' * (len(fallbacks) > 5)}."] if first else []


def _collisions(run: Any) -> list[str]:
    cars = run.agents.drop_duplicates("agent")
    crashed = cars.dropna(subset="collision_time").sort_values("collision_time")
    if crashed.empty:
        return [f"Nothing collided; the least gap was {cars.min_gap.min():.2f} m."]
    first, warned = crashed.iloc[0], run.agents.warned.dropna()
    sentence = f"Car {first.agent} hit the car ahead at {first.collision_time:g} s, at {first.impact_speed:.1f} m/s"
    if len(warned):
        sentence += ", after an alarm" if warned.any() else ", before any alarm"
    return [f"{sentence}.", *([f"{len(crashed)} cars collided in all."] if len(crashed) > 1 else [])]


def study_findings(study: Any) -> list[str]:
    """For each detector: who beat chance, and the range of the rates over agents and cells."""
    rates, cells = study.rates, len(study.manifest["cells"])
    where = f" in each of {cells} cells, over {' and '.join(study.swept)}" if cells > 1 else ""
    sentences = [f"{_span(rates.trials, '{:,.0f}')} trials{where}."]
    if attacks := [describe(attack) for attack in study.manifest["scenario"]["attack"]]:
        varied = ", before the sweep's changes" * any(key.startswith("attack") for key in study.swept)
        sentences.append(f"Attack{'s' * (len(attacks) > 1)}{varied}: {'; '.join(attacks)}.")
    for detector, rows in rates.groupby("detector", sort=False):
        if rows.detection_rate.notna().any():
            sentences.append(_detections(rows.dropna(subset="detection_rate"), detector, study.noun))
        if rows.false_alarm_rate.notna().any():
            sentences.append(f"With {detector}, {_span(rows.false_alarm_rate)} of honest decisions were false alarms.")
    if "collision_rate" in rates and (collisions := rates.collision_rate.dropna()).any():
        sentences.append(f"Cars collided in {_span(collisions)} of trials.")
    elif "collision_rate" in rates:
        sentences.append(f"Nothing collided; the least gap was {rates.min_gap.min():.2f} m.")
    return sentences


def _detections(rows: pd.DataFrame, detector: str, noun: str) -> str:
    """An agent counts as detecting if, in any cell, its interval lies above that of chance or most windows alarm."""
    clear = (rows.detection_rate_low > rows.chance_rate_high) | (rows.power_low.fillna(0) > 0.5)
    able = rows.agent.isin(rows.agent[clear])
    if not able.any():
        return f"With {detector}, no {noun} detected the attack clearly more often than by chance."
    found = rows[able]
    who = _named(noun, found.agent.unique())
    sentence = f"With {detector}, {who} detected the attack in {_span(found.detection_rate)} of trials, "
    sentence += f"against {_span(found.chance_rate)} by chance"
    if len(delays := rows.median_delay[clear].dropna()):
        sentence += f", after a median of {_span(delays, '{:.3g}')} s"
    if found.power.notna().any():
        sentence += f"; the power was {_span(found.power)}"
    if len(others := rows.agent[~able].drop_duplicates()):
        sentence += f". It did not clearly beat chance at {noun} {_listed(others)}"
    return f"{sentence}."


def _span(values: pd.Series, style: str = "") -> str:
    low, high = (style.format(value) if style else _percent(value) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _percent(share: float) -> str:
    return f"{100 * share:.2g}%" if share < 0.01 else f"{share:.1%}".replace(".0%", "%")


def _named(noun: str, numbers: Any) -> str:
    return f"{noun}{'s' * (len(numbers) > 1)} {_listed(numbers, 'and')}" if len(numbers) else "nobody in particular"


def _listed(numbers: Any, word: str = "or") -> str:
    *first, last = [*map(str, numbers[:8]), *[f"{len(numbers) - 8} more"] * (len(numbers) > 8)]
    return f"{', '.join(first)} {word} {last}" if first else last
