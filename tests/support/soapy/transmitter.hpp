// The way from writeStream to the DAC, with each driver's buffers and its handling of time.

#pragma once

#include <SoapySDR/Constants.h>
#include <SoapySDR/Errors.h>

#include <deque>
#include <optional>
#include <vector>

#include "air.hpp"
#include "personalities.hpp"

class Transmitter {
public:
    using Stamp = std::optional<long long>;  // in ticks

    Transmitter(const Personality &radio, Air &air) : radio(radio), air(air), dac(air.own()) {}

    std::deque<int> news;  // for readStreamStatus

    void start() {
        started = now();
        moved = {air.now(), Wall::now()};
        if (radio.kind == HACKRF || radio.kind == LIME)
            news.push_back(SOAPY_SDR_UNDERFLOW);  // idle
    }

    // The DAC has run on in real time since the clock last moved. What it has not reached is lost.
    void stop() {
        if (radio.kind == PLUTO) push();
        air.advance(moved.first +
                    std::chrono::duration<double>(Wall::now() - moved.second).count());
        dac.end = std::min<long long>(dac.end, now());
        held.clear();
    }

    int write(const Sample *samples, size_t count, Stamp stamp, bool last, long timeoutUs) {
        if (!radio.stamps) stamp.reset();
        if (radio.kind == HACKRF) last = false;
        if (radio.kind == LIME && stamp && *stamp <= 0) return SOAPY_SDR_TIME_ERROR;
        if (radio.kind == BLADERF && stamp && *stamp < written) return SOAPY_SDR_TIME_ERROR;
        long long queued = radio.txBuffer * (radio.txBuffers - 1 + inFlight());
        if (!air.reach(dac.timeAt(dac.end - queued), timeoutUs)) return SOAPY_SDR_TIMEOUT;

        if (stamp && *stamp != written) push();
        if (held.empty()) heldStamp = stamp;
        size_t taken = std::min<size_t>(count, radio.txBuffer - held.size());
        for (size_t i = 0; i < taken; i++)
            held.push_back({convert(samples[i].real()), convert(samples[i].imag())});
        written = stamp.value_or(written) + taken;
        last &= taken == count;
        if (last && (radio.kind == BLADERF || radio.kind == PLUTO)) {
            written += radio.txBuffer - held.size();
            held.resize(radio.txBuffer);
        }
        if (last || radio.kind == UHD || radio.kind == PLAIN ||
            held.size() == size_t(radio.txBuffer))
            push();
        if (last) {
            inBurst = false;
            news.push_back(0);
        }
        if (air.now() != moved.first) moved = {air.now(), Wall::now()};
        return taken;
    }

private:
    long long now() const { return std::ceil(dac.tickAt(air.now()) - 1e-6); }
    long long inFlight() const { return radio.kind == HACKRF ? 3 : 0; }

    float convert(float part) const {
        if (radio.kind != BLADERF) return part;
        return (int16_t(uint16_t(int16_t(part * 2048)) << 4) >> 4) / 2048.0f;  // 12 bits, unclipped
    }

    void push() {
        if (held.empty()) return;
        long long earliest = now();
        if (radio.kind ==
            HACKRF) {  // the next USB transfer to come back takes it, behind three more
            long long transfers =
                std::max(1LL, (earliest - started + radio.txBuffer - 1) / radio.txBuffer);
            earliest = started + (transfers + inFlight()) * radio.txBuffer;
        }
        bool unbroken = inBurst && dac.end >= earliest;
        if (inBurst && !unbroken && radio.kind != BLADERF) news.push_back(SOAPY_SDR_UNDERFLOW);
        if (radio.kind == UHD && unbroken) heldStamp.reset();
        inBurst = radio.kind == BLADERF || heldStamp.value_or(earliest) >= earliest;
        if (inBurst)
            dac.put(std::max({heldStamp.value_or(0), earliest, dac.end.load()}), held.data(),
                    held.size());
        else
            news.push_back(SOAPY_SDR_TIME_ERROR);
        held.clear();
    }

    const Personality &radio;
    Air &air;
    Emitter &dac;
    std::vector<Sample> held;
    Stamp heldStamp;
    bool inBurst = false;
    long long started = 0, written = 0;
    std::pair<double, Wall::time_point> moved;
};
