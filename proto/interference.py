"""The interference that a receiver found, as the key `interference` of a JSON line has it."""

from collections.abc import Iterable
from typing import Literal, TypedDict

Kind = Literal["tones", "clicks", "gain_steps"]


class Findings(TypedDict):
    """Of one burst."""

    tones_hz: list[float]
    erased_samples: int
    gain_steps_db: list[float]


def findings(
    tones_hz: Iterable[float], erased_samples: int, gain_steps_db: Iterable[float]
) -> Findings:
    return {
        "tones_hz": sorted(round(float(tone), 1) for tone in tones_hz),
        "erased_samples": int(erased_samples),
        "gain_steps_db": [round(float(step), 1) for step in gain_steps_db],
    }


def kinds(found: Findings) -> list[Kind]:
    present: dict[Kind, object] = {
        "tones": found["tones_hz"],
        "clicks": found["erased_samples"],
        "gain_steps": found["gain_steps_db"],
    }
    return [kind for kind, value in present.items() if value]


def findings_text(found: Findings) -> str:
    """A few words for a person.

    >>> findings_text(findings([150e3, -320_040], 104, [-19.96]))
    'tones -320.0 / +150.0 kHz, 104 samples erased, gain -20.0 dB'
    """
    tones = " / ".join(f"{tone / 1e3:+.1f}" for tone in found["tones_hz"])
    steps = " / ".join(f"{step:+.1f}" for step in found["gain_steps_db"])
    words = {
        "tones": f"{'tones' if len(found['tones_hz']) > 1 else 'tone'} {tones} kHz",
        "clicks": f"{found['erased_samples']:,} samples erased",
        "gain_steps": f"gain {steps} dB",
    }
    return ", ".join(words[kind] for kind in kinds(found))
