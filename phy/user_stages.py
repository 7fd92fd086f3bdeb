"""Loads the stages that users write, and checks what they return.

A name reaches this only from the user's own arguments, variables or config file: never from a
recording, a message or an HTTP request.
"""

import importlib
import logging
import os
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..proto.errors import InputError
from ..proto.settings import ReceiverSettings
from .layout import Layout
from .stages import ChannelEstimate, Decoded, SoftBits, Windows

log = logging.getLogger(__name__)

_METHODS = {"estimator": "estimate", "equaliser": "equalise", "decoder": "decode"}
_EDGE_SYMBOLS = 8  # that the resampler reads before a burst
_LARGEST_CLOCK = 1e-3


def user_stages(settings: ReceiverSettings, given: Mapping[str, Any]) -> dict[str, Any]:
    """By kind: each object or class `given`, or else the one that `settings` name."""
    stages = {}
    for kind, method in _METHODS.items():
        stage, name = given.get(kind), getattr(settings, kind) or ""
        if stage is None and ":" not in name:
            continue
        stage = _imported(kind, name) if stage is None else stage
        if not callable(getattr(stage, method, None)):
            raise InputError(
                f"{kind} {stage!r:.80} has no method {method}: see docs/guides/stages.md"
            )
        try:
            stages[kind] = _Checked(kind, stage() if isinstance(stage, type) else stage)
        except TypeError as error:
            raise InputError(f"{kind} {stage!r} needs arguments: {error}") from None
    return stages


def _imported(kind: str, name: str) -> Any:
    module, _, attributes = name.partition(":")
    if "(" in attributes:
        raise InputError(
            f"{kind} {name}: name a class without arguments, as {module}:"
            f"{attributes.partition('(')[0]}. For other parameters, name a subclass that sets them"
        )
    folder, module = os.path.split(module.removesuffix(".py"))
    if (folder := os.path.abspath(folder)) not in sys.path:
        sys.path.append(folder)  # last, so that a file there stands in for no other module
    try:
        found = importlib.import_module(module)
        for attribute in attributes.split("."):
            found = getattr(found, attribute)
    except Exception as error:
        raise InputError(f"cannot load {kind} {name}: {type(error).__name__}: {error}") from error
    return found


class _Checked:
    """Kernels check no bounds, so they get only arrays of the right shape and type."""

    def __init__(self, kind: str, stage: Any) -> None:
        self._name, self._stage = f"{kind} {type(stage).__name__}", stage
        self._warned = False

    def estimate(self, windows: Windows, rough: ChannelEstimate) -> ChannelEstimate | None:
        copy = ChannelEstimate.joined([rough])
        if not (result := self._typed(self._stage.estimate(windows, copy), ChannelEstimate)):
            return None
        count = max(np.shape(result.taps)[3:], default=1)
        like = replace(rough, taps=np.zeros((*rough.taps.shape[:3], count), np.complex128))
        arrays = {name: getattr(like, name) for name in like.__slots__}
        channel = ChannelEstimate(
            *(self._array(result, n, a.shape, a.dtype) for n, a in arrays.items())
        )
        latest = windows.length / 2 - windows.layout.burst_symbols - count / 2
        for time in channel.time[channel.heard]:
            if not _EDGE_SYMBOLS <= time <= latest:
                raise InputError(
                    f"{self._name}: time is {time:g}, and must be {_EDGE_SYMBOLS} to {latest:g} "
                    "symbols from the window's start, so that the burst and its taps lie inside"
                )
        for clock in channel.clock[abs(channel.clock) > _LARGEST_CLOCK]:
            raise InputError(
                f"{self._name}: clock is {clock:g}, and must be a fraction within "
                f"±{_LARGEST_CLOCK:g}, where 1e-06 is 1 ppm"
            )
        if np.any(channel.noise <= 0) or not channel.heard.any(axis=1).all():
            raise InputError(f"{self._name}: a burst needs noise above 0, and a tap besides 0")
        return channel

    def equalise(self, windows: Windows, channel: ChannelEstimate) -> SoftBits | None:
        copy = ChannelEstimate.joined([channel])
        if not (soft := self._typed(self._stage.equalise(windows, copy), SoftBits)):
            return None
        bursts, bits = len(windows), windows.layout.code.n
        llr = self._array(soft, "llr", (bursts, bits), np.float32)
        if soft.pairs is None:
            return SoftBits(llr)
        pairs = np.maximum(self._array(soft, "pairs", (bursts, 4, bits), np.float64), 1e-300)
        pairs = np.maximum(pairs / pairs.sum(axis=1, keepdims=True), 1e-15)
        return SoftBits(llr, pairs.astype(np.float32))

    def decode(self, layout: Layout, soft: SoftBits) -> Decoded | None:
        copy = replace(soft, llr=soft.llr.copy(), feedback=None)
        result = self._typed(self._stage.decode(layout, copy), Decoded)
        shape = len(soft.llr), layout.block_bytes
        return result and Decoded(self._array(result, "blocks", shape, np.uint8))

    def _typed(self, result: Any, kind: type) -> Any:
        if result is None and not self._warned:
            self._warned = True
            also = ", and their tau and timing_mse are the detector's" * (kind is ChannelEstimate)
            log.warning(
                f"{self._name} returned None, not {kind.__name__}: those bursts fail{also}. "
                "Is a return missing?"
            )
        if result is not None and not isinstance(result, kind):
            raise InputError(f"{self._name} returned {type(result).__name__}, not {kind.__name__}")
        return result

    def _array(self, result: Any, name: str, shape: tuple[int, ...], dtype: Any) -> Any:
        array = np.array(getattr(result, name), dtype, order="C")
        if array.shape != shape:
            raise InputError(f"{self._name}: {name} has the shape {array.shape}, not {shape}")
        if not np.isfinite(array).all():
            raise InputError(f"{self._name}: {name} is not finite")
        return array
