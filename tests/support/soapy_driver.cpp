// A SoapySDR module for tests: a radio whose clock advances as its samples are read.
//
// Arguments:  log=FILE      a line for each setting made and each write taken
//             sent=FILE     the samples written, as cf32
//             replay=FILE   cf32 to receive, then silence; otherwise sample n of a stream's
//                           channel c is n + cj
//             overflow=N    lose 777 samples at sample N
//             unplug=N      fail at sample N
//             step=HZ       round sample rates up to a multiple of this
//             clock=0       no time stamps
//             tx=0          no transmitter

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>

#include <algorithm>
#include <cmath>
#include <complex>
#include <fstream>
#include <stdexcept>

namespace {

using Sample = std::complex<float>;
constexpr long long EPOCH_NS = 1700000000123456789LL;  // too large for a double to hold exactly
constexpr size_t MTU = 1000;
constexpr long long OVERFLOW_SAMPLES = 777;

class TestRadio : public SoapySDR::Device {
public:
    explicit TestRadio(const SoapySDR::Kwargs &args) : args(args) {
        log.open(text("log"));
        log.precision(12);
        sent.open(text("sent"), std::ios::binary);
        replay.open(text("replay"), std::ios::binary);
    }
    ~TestRadio() override { log << "unmake" << std::endl; }

    size_t getNumChannels(int direction) const override {
        return direction == SOAPY_SDR_TX ? number("tx", 2) : 2;
    }
    bool hasHardwareTime(const std::string &) const override { return number("clock", 1); }
    long long getHardwareTime(const std::string &) const override {
        return EPOCH_NS + SoapySDR::ticksToTimeNs(now, rate);
    }
    void setSampleRate(int direction, size_t channel, double value) override {
        rate = std::ceil(value / number("step", 1)) * number("step", 1);
        note("rate", direction, channel, value);
    }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int direction, size_t channel, double hz, const SoapySDR::Kwargs &) override {
        if (hz > 6e9) throw std::runtime_error("out of tuning range");
        note("frequency", direction, channel, hz);
    }
    bool hasGainMode(int direction, size_t) const override { return direction == SOAPY_SDR_RX; }
    void setGainMode(int direction, size_t channel, bool automatic) override {
        note("agc", direction, channel, automatic);
    }
    void setGain(int direction, size_t channel, double db) override {
        note("gain", direction, channel, db);
    }
    void setAntenna(int direction, size_t channel, const std::string &name) override {
        note("antenna", direction, channel, name);
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format,
                                  const std::vector<size_t> &channels,
                                  const SoapySDR::Kwargs &) override {
        for (size_t channel : channels) note("stream", direction, channel, format);
        if (direction == SOAPY_SDR_RX) streamed = channels.size();
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }

    int activateStream(SoapySDR::Stream *, int flags, long long, size_t) override {
        if (flags & SOAPY_SDR_HAS_TIME) log << "timed start" << std::endl;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t wanted, int &flags,
                   long long &timeNs, long) override {
        if (now == number("unplug", -1)) return SOAPY_SDR_STREAM_ERROR;
        if (now == number("overflow", -1)) {
            now += OVERFLOW_SAMPLES;
            return SOAPY_SDR_OVERFLOW;
        }
        size_t count = std::min(wanted, MTU);
        auto *samples = static_cast<Sample *>(buffers[0]);
        if (replay.is_open()) {
            std::fill_n(samples, count, Sample());
            replay.read(reinterpret_cast<char *>(samples), count * sizeof(Sample));
        } else {
            for (size_t c = 0; c < streamed; c++)
                for (size_t i = 0; i < count; i++)
                    static_cast<Sample *>(buffers[c])[i] = Sample(now + i, c);
        }
        flags = hasHardwareTime("") ? SOAPY_SDR_HAS_TIME : 0;
        timeNs = getHardwareTime("");
        now += count;
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long timeNs, long) override {
        if (++writes % 3 == 0) return SOAPY_SDR_TIMEOUT;
        size_t count = std::min(offered, MTU);
        bool timed = flags & SOAPY_SDR_HAS_TIME;
        long long tick = timed ? SoapySDR::timeNsToTicks(timeNs - EPOCH_NS, rate) : -1;
        if (timed && tick < now) {
            late++;  // as with UHD, the news comes afterwards
        } else {
            log << "write " << tick << " " << count << (flags & SOAPY_SDR_END_BURST ? " end" : "")
                << std::endl;
            sent.write(static_cast<const char *>(buffers[0]), count * sizeof(Sample)).flush();
        }
        return count;
    }

    int readStreamStatus(SoapySDR::Stream *, size_t &, int &, long long &, long) override {
        if (!late) return SOAPY_SDR_TIMEOUT;
        late--;
        return SOAPY_SDR_TIME_ERROR;
    }

private:
    std::string text(const char *key) const { return args.count(key) ? args.at(key) : ""; }
    long long number(const char *key, long long otherwise) const {
        return args.count(key) ? std::stoll(args.at(key)) : otherwise;
    }
    template <typename Value>
    void note(const char *what, int direction, size_t channel, const Value &value) {
        log << (direction == SOAPY_SDR_TX ? "tx" : "rx") << channel << " " << what << " " << value
            << std::endl;
    }

    SoapySDR::Kwargs args;
    std::ofstream log, sent;
    std::ifstream replay;
    double rate = 1;
    size_t streamed = 1;
    long long now = 0, writes = 0, late = 0;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) { return {args}; }
SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new TestRadio(args); }
SoapySDR::Registry registration("apnctest", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
