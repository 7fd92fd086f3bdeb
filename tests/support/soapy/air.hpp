// What the test radios of several processes share: their transmissions, and the time.
//
// Time is simulated, so a busy machine loses no sample. Each process has a clock that moves only
// when it waits for its radio, and it hears a moment only when every other process has passed it.

#pragma once

#include <fcntl.h>
#include <linux/futex.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <climits>
#include <cmath>
#include <complex>
#include <stdexcept>
#include <string>

using Sample = std::complex<float>;
using Wall = std::chrono::steady_clock;

// A device's oscillator, and all that its DAC has sent or is due to send, by its own ticks.
struct Emitter {
    static constexpr long long RING = 1 << 23;

    double origin, tickRate, carrier;
    int process;
    std::atomic<long long> end;  // silence from here on
    Sample ring[RING];

    double tickAt(double time) const { return (time - origin) * tickRate; }
    double timeAt(double tick) const { return origin + tick / tickRate; }
    Sample at(long long tick) const {
        return tick < 0 || tick >= end ? Sample() : ring[tick % RING];
    }

    void put(long long start, const Sample *samples, size_t count) {
        for (long long tick = end; tick < start; tick++) ring[tick % RING] = 0;
        for (size_t i = 0; i < count; i++) ring[(start + i) % RING] = samples[i];
        end = start + count;
    }

    // Adds what a receiver tuned to `tuning` hears of it, from `time` on in steps of `step`.
    void mixInto(Sample *out, size_t count, double time, double step, double tuning,
                 float gain) const {
        if (std::abs(carrier - tuning) * step > 1) return;  // outside the receiver's filter
        auto turn = [&](double t) { return 2 * M_PI * std::fmod((carrier - tuning) * t, 1); };
        std::complex<double> phasor = std::polar<double>(gain, turn(time)),
                             spin = std::polar(1.0, turn(step));
        for (size_t i = 0; i < count; i++, phasor *= spin) {
            double tick = tickAt(time + i * step);
            long long whole = std::floor(tick);
            if (at(whole) == Sample() && at(whole + 1) == Sample()) continue;
            const float *taps = interpolator(tick - whole);
            Sample sum;
            for (int k = 0; k < TAPS; k++) sum += taps[k] * at(whole + k - (TAPS / 2 - 1));
            out[i] += sum * Sample(phasor);
        }
    }

private:
    static constexpr int TAPS = 12, PHASES = 512;

    static const float *interpolator(double fraction) {  // a sinc under a Hann window
        static float table[PHASES + 1][TAPS];
        for (int phase = table[0][TAPS / 2 - 1] ? PHASES + 1 : 0; phase <= PHASES; phase++)
            for (int k = 0; k < TAPS; k++) {
                double x = M_PI * (k - (TAPS / 2 - 1) - double(phase) / PHASES);
                table[phase][k] = (x ? std::sin(x) / x : 1) * std::pow(std::cos(x / TAPS), 2);
            }
        return table[std::lround(fraction * PHASES)];
    }
};

class Air {
public:
    static constexpr int SEATS = 8;

    // With no path the device is alone.
    explicit Air(const std::string &path) {
        int file = path.empty() ? -1 : open(path.c_str(), O_RDWR | O_CREAT, 0600);
        if (!path.empty() && ftruncate(file, sizeof(Shared)))
            throw std::runtime_error("no air at " + path);
        int flags = path.empty() ? MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE : MAP_SHARED;
        shared = static_cast<Shared *>(
            mmap(nullptr, sizeof(Shared), PROT_READ | PROT_WRITE, flags, file, 0));
        if (file >= 0) close(file);
        if (shared == MAP_FAILED || (seat = shared->seats++) >= SEATS)
            throw std::runtime_error("the air is full");
        own().process = getpid();
        double latest = 0;
        for (auto &clock : shared->clocks) latest = std::max<double>(latest, clock);
        shared->clocks[seat] = latest;
        shared->present[seat] = true;
    }
    ~Air() {
        shared->present[seat] = false;
        wake();
        munmap(shared, sizeof(Shared));
    }

    Emitter &own() const { return shared->emitters[seat]; }
    const Emitter *begin() const { return shared->emitters; }
    const Emitter *end() const { return begin() + std::min<int>(shared->seats, SEATS); }
    double now() const { return shared->clocks[seat]; }

    // Moves this process's clock on, for all its devices.
    void advance(double time) {
        for (int other = 0; other < SEATS; other++)
            if (shared->emitters[other].process == own().process && shared->clocks[other] < time)
                shared->clocks[other] = time;
        wake();
    }

    // False if the other processes have not come so far within `timeoutUs` of real time.
    bool reach(double time, long timeoutUs) {
        advance(time);
        for (auto deadline = Wall::now() + std::chrono::microseconds(timeoutUs);;) {
            int seen = shared->changes;
            bool all = true;
            for (int other = 0; other < SEATS; other++)
                all &= !shared->present[other] || shared->clocks[other] >= time;
            long long leftNs = std::chrono::nanoseconds(deadline - Wall::now()).count();
            if (all || leftNs <= 0) return all;
            timespec wait{leftNs / 1000000000, leftNs % 1000000000};
            syscall(SYS_futex, &shared->changes, FUTEX_WAIT, seen, &wait);
        }
    }

private:
    struct Shared {
        std::atomic<int> seats, changes;
        std::atomic<bool> present[SEATS];
        std::atomic<double> clocks[SEATS];
        Emitter emitters[SEATS];
    };

    void wake() {
        shared->changes++;
        syscall(SYS_futex, &shared->changes, FUTEX_WAKE, INT_MAX);
    }

    Shared *shared;
    int seat;
};
