"""What a driver does that SoapySDR's interface gives no way to ask. Each is from its source."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Quirks:
    # It takes any sample rate and reports it back, but runs only at those that it lists.
    listed_rates_only: bool = False
    # Its receive stamps are a count kept on the host, which in some versions counts bytes.
    host_stamps: bool = False
    # It sends samples whose time has passed, and does not say so.
    sends_late: bool = False
    # What a failed write returns, though it looks like a count of samples.
    failed_write: int | None = None
    # Transmit buffers that are on their way to the device before it takes the first of ours.
    buffers_in_flight: int = 0
    # Where the stream argument `bufflen` sets a buffer's length: its units in one sample, and the
    # number of buffers.
    bufflen: tuple[int, int] | None = None

    def short_buffers(self, total_samples: int) -> dict[str, str]:
        """Stream arguments with which all the buffers together hold `total_samples`.

        >>> QUIRKS["PlutoSDR"].short_buffers(32_000), Quirks().short_buffers(32_000)
        ({'bufflen': '8192'}, {})
        """
        if not self.bufflen:
            return {}
        units, buffers = self.bufflen
        samples = -(-total_samples // (buffers * 256)) * 256  # whole USB packets
        return {"bufflen": str(units * samples)}


# By the driver's key. UHD and LimeSuite need no entry.
QUIRKS = {
    "Airspy": Quirks(listed_rates_only=True),
    "bladeRF": Quirks(sends_late=True),
    "HackRF": Quirks(buffers_in_flight=4),
    "PlutoSDR": Quirks(failed_write=3, bufflen=(1, 4)),
    "RTLSDR": Quirks(host_stamps=True, bufflen=(2, 15)),
}
