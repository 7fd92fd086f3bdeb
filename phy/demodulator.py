"""From one detection to its block: which carriers to try, and in what order."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..proto.settings.receiver import ReceiverSettings
from ..proto.stream import Station
from .burst_window import Window
from .cascade import DRIFTING, Cascade, Outcome
from .equalisation.beliefs import Equaliser
from .estimation.single_path import Channel, Path
from .estimation.tracking import Freedom, acquire, refit
from .layout import Layout
from .sync.carriers import FREQUENCY, learn, lose, trusted, unknown_carriers
from .sync.preamble_fit import CLUTTER, Estimator, Fit

MAX_CARRIER = 0.031  # cycles a symbol: 3% in common, and 0.1% for each node

# The evidence, in nats, for one station and for two.
WORTH_TRYING = (14.0, 20.0)  # at the remembered carriers; noise gives it a few times a second
WORTH_ACQUIRING = (19.0, 25.0)  # at the best carrier; about as often
CERTAIN = (27.0, 34.0)  # on which a burst is reported without a good block
_ABSENT = 0.12  # Es/N0; a refit to noise alone stays below it
_CLOCKS_DRIFT = 10_000  # symbols, in which 50 ppm is half a symbol: too far to refit in one go
_WORSE_FIT = 10.0  # in nats: the preambles contradict the remembered carriers


class Demodulator:
    """Our receiver, after the detector. It remembers carriers from one burst to the next."""

    def __init__(
        self, layout: Layout, settings: ReceiverSettings, stations: Sequence[Station]
    ) -> None:
        self._layout = layout
        self._truncation = settings.truncation
        self._stations = stations
        self._estimator = Estimator(layout, stations)
        self._cascade = Cascade(layout, settings)
        self.carriers = unknown_carriers(len(stations))
        self._wandering = False  # whether the last good burst's gains strayed from a steady turn
        self.margin = self._estimator.margin

    def demodulate(
        self, window: Window, time: float, frequency: float, thorough: bool
    ) -> Outcome | None:
        """The burst detected at `time` and `frequency`, or None for a false alarm."""
        tuned = self._tune(window, time, frequency)
        frequencies = self.carriers[:, FREQUENCY].tolist()
        remembered = self._estimator.fit(window, time, frequencies, tune=False)
        layout = self._layout
        if not (remembered.exceeds(WORTH_TRYING, layout) or tuned.exceeds(WORTH_ACQUIRING, layout)):
            return None
        certain = tuned.exceeds(CERTAIN, layout)
        failures: list[Outcome] = []
        for equaliser, freedom in self._guesses(window, time, remembered, tuned, failures):
            outcome = self._cascade.decode(equaliser, freedom, thorough)
            if outcome.block:
                fit = refit(equaliser, Freedom.CARRIER)
                outcome, self._wandering = _as_measured(outcome, fit.channel), fit.drift > DRIFTING
                if not outcome.salvaged:
                    return self._remember(outcome)
            failures.append(outcome)
            if not certain:
                break
        if not failures or not (certain or failures[0].block):
            return None
        return self._remember(min(failures, key=lambda each: (not each.block, each.drifting)))

    def _remember(self, outcome: Outcome) -> Outcome:
        for station, path in outcome.channel.paths.items():
            if outcome.block and (not outcome.salvaged or station in outcome.block.nodes):
                learn(self.carriers, self._stations.index(station), path.frequency)
            else:
                lose(self.carriers, self._stations.index(station))
        return outcome

    def _guesses(
        self, window: Window, time: float, remembered: Fit, tuned: Fit, failures: list[Outcome]
    ) -> Iterator[tuple[Equaliser, Freedom]]:
        clutter = max(tuned.channel.noise, CLUTTER * tuned.channel.power)
        plausible = tuned.explained - remembered.explained < _WORSE_FIT * clutter
        sure = [trusted(self.carriers, self._stations.index(s)) for s in remembered.channel.paths]
        restless = self._wandering or self._layout.burst_symbols > _CLOCKS_DRIFT
        if plausible and sure and all(sure) and restless:
            yield self._acquired(window, remembered), Freedom.WANDER
        if plausible and sure:
            yield self._equaliser(window, remembered), Freedom.GAIN
            if all(sure) and (restless or not failures[-1].drifting):
                return

        # The preambles fit equally well at carriers 1/Q apart. Only the data tells them apart.
        found, step = _frequency(tuned), 1 / self._layout.sequence_length
        count = round(MAX_CARRIER / step) + 1
        aliases = [found + step * n for n in range(-count, count + 1)]
        aliases = [each for each in aliases if abs(each) < MAX_CARRIER + 0.004] or [found]
        aliases.sort(key=lambda each: abs(each - self.carriers[0, FREQUENCY]))
        if plausible and any(sure):
            del aliases[1:]
        for alias in aliases:
            fit = tuned if alias == found else self._tune(window, time, alias)
            if fit.channel.paths:
                yield self._acquired(window, fit), Freedom.WANDER

    def _tune(self, window: Window, time: float, frequency: float) -> Fit:
        return self._estimator.fit(window, time, [frequency] * len(self._stations), tune=True)

    def _equaliser(self, window: Window, fit: Fit) -> Equaliser:
        return Equaliser(self._layout, window, fit.channel, self._truncation)

    def _acquired(self, window: Window, fit: Fit) -> Equaliser:
        equaliser = self._equaliser(window, fit)
        acquire(equaliser)
        return equaliser


def _as_measured(outcome: Outcome, channel: Channel) -> Outcome:
    """A salvaged burst is a lone one, if its data shows that the second node was only noise."""
    if outcome.block and outcome.salvaged:
        paths: dict[Station, Path] = {
            station: path
            for station, path in channel.paths.items()
            if station in outcome.block.nodes or abs(path.gain) ** 2 > _ABSENT * channel.noise
        }
        return replace(outcome, channel=Channel(paths, channel.noise), salvaged=len(paths) == 2)
    return replace(outcome, channel=channel)


def _frequency(fit: Fit) -> float:
    return next(iter(fit.channel.paths.values())).frequency
