// A SoapySDR module for tests, which behaves like one of the radios in personalities.hpp.
//
// Arguments:  as=NAME       the personality; "plain" by default
//             log=FILE      a line for each setting made
//             sent=FILE     what left the DAC from tick 0 on, as cf32
//             air=FILE      hear the radios that share this file, itself 25 dB louder, and noise
//             ppm=N         how fast its oscillator runs
//             delay=TICKS   from the antenna to the ADC's count
//             replay=FILE   cf32 to receive, then silence; with neither this nor air, sample n of a
//                           stream's channel c is n + cj
//             stall=N:M     the host is away for M samples at sample N
//             overflow=N    lose 777 samples at sample N
//             unplug=N      fail at sample N
//             scramble=N    report a sequence error at sample N
//             step=HZ       round sample rates up to a multiple of this
//             drag=1        setting the transmit rate halves the receive rate
//             cable=0       a USRP finds no external reference
//             mended=1      an RTL-SDR whose stamps count samples, not bytes

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <SoapySDR/Time.hpp>
#include <fstream>
#include <random>

#include "transmitter.hpp"

namespace {

using SoapySDR::Kwargs;
using SoapySDR::Stream;
constexpr int TX = SOAPY_SDR_TX, RX = SOAPY_SDR_RX;
constexpr long long EPOCH_NS = 1700000000123456789LL;  // too large for a double to hold exactly
constexpr long long OVERFLOW_SAMPLES = 777;
constexpr float PATH_GAIN = 0.04,
                NOISE = 0.0025;  // Es/N0 18 dB, at half of full scale and 2 samples a symbol
constexpr float LEAKAGE = 17.8;
constexpr long PLUTO_WAIT_US = 5000000;  // it ignores the caller's timeout

class TestRadio : public SoapySDR::Device {
public:
    explicit TestRadio(const Kwargs &args)
        : args(args),
          radio(PERSONALITIES.at(text("as", "plain"))),
          air(text("air")),
          own(air.own()),
          transmitter(radio, air),
          random(&own - air.begin()),
          ppm(number("ppm", 0)) {
        log.open(text("log"));
        log.precision(12);
        replay.open(text("replay"), std::ios::binary);
        sides[TX].gain = radio.txGain;
        sides[TX].bandwidth = sides[RX].bandwidth = radio.bandwidth;
        own.tickRate = 1;
    }
    ~TestRadio() override {
        std::ofstream(text("sent"), std::ios::binary)
            .write(reinterpret_cast<char *>(own.ring),
                   std::min<long long>(own.end, own.RING) * sizeof(Sample));
        log << "unmake" << std::endl;
    }

    std::string getDriverKey() const override { return radio.key; }
    size_t getNumChannels(int way) const override {
        return way == TX ? radio.transmitters : radio.receivers;
    }
    bool getFullDuplex(int, size_t) const override {
        return radio.transmitters && radio.kind != HACKRF;
    }

    bool hasHardwareTime(const std::string &) const override { return radio.stamps; }
    long long getHardwareTime(const std::string &) const override {
        return stampOf(radio.kind == LIME ? next : std::llround(own.tickAt(air.now())));
    }
    Names listClockSources() const override { return radio.clocks; }
    void setClockSource(const std::string &name) override {
        choose(clockSource, radio.clocks, name);
    }
    std::string getClockSource() const override { return chosen(clockSource, radio.clocks); }
    Names listSensors() const override { return radio.kind == UHD ? Names{"ref_locked"} : Names{}; }
    std::string readSensor(const std::string &) const override {
        return clockSource == "external" && number("cable", 1) ? "true" : "false";
    }
    Names listTimeSources() const override { return radio.times; }
    void setTimeSource(const std::string &name) override { choose(timeSource, radio.times, name); }
    std::string getTimeSource() const override { return chosen(timeSource, radio.times); }

    Names listAntennas(int way, size_t) const override {
        return way == TX ? radio.txAntennas : radio.rxAntennas;
    }
    void setAntenna(int way, size_t channel, const std::string &name) override {
        choose(sides[way].antenna, listAntennas(way, channel), name);
        note("antenna", way, channel, name);
    }
    std::string getAntenna(int way, size_t channel) const override {
        return chosen(sides[way].antenna, listAntennas(way, channel));
    }

    std::vector<double> listSampleRates(int, size_t) const override { return {10e6, 2.5e6}; }
    void setSampleRate(int way, size_t channel, double value) override {
        sides[way].rate = rate = std::ceil(value / number("step", 1)) * number("step", 1);
        if (way == TX && number("drag", 0)) sides[RX].rate /= 2;
        if (radio.kind == AIRSPY && rate != 10e6 && rate != 2.5e6) dead = true;
        if (sides[RX].active) note("restart", RX, channel, next);
        own.origin = air.now();
        retune();
        note("rate", way, channel, value);
    }
    double getSampleRate(int way, size_t) const override { return sides[way].rate; }

    void setFrequency(int way, size_t channel, double hz, const Kwargs &tuning) override {
        if (hz > 6e9 && radio.kind != UHD) throw std::runtime_error("out of tuning range");
        double offset =
            tuning.count("OFFSET") && radio.kind != LIME ? std::stod(tuning.at("OFFSET")) : 0;
        sides[way].lo = std::min(hz, 6e9) + offset;
        sides[way].carrier = sides[way].lo - (radio.kind == UHD ? offset : 0);
        retune();
        note("frequency", way, channel, hz);
    }
    double getFrequency(int way, size_t) const override { return sides[way].carrier; }
    double getFrequency(int way, size_t, const std::string &) const override {
        return sides[way].lo;
    }
    void setFrequencyCorrection(int, size_t, double value) override {
        if (radio.kind == RTLSDR) correction = int(value);
    }
    double getFrequencyCorrection(int, size_t) const override { return correction; }

    void setBandwidth(int way, size_t channel, double hz) override {
        if (radio.bandwidth)
            sides[way].bandwidth = radio.kind == LIME && way == TX ? std::max(hz, 5e6) : hz;
        note("bandwidth", way, channel, hz);
    }
    double getBandwidth(int way, size_t) const override { return sides[way].bandwidth; }

    bool hasGainMode(int way, size_t) const override { return way == RX; }
    void setGainMode(int way, size_t channel, bool automatic) override {
        note("agc", way, channel, automatic);
    }
    void setGain(int way, size_t channel, double db) override {
        sides[way].gain = std::min(db, 66.0);
        note("gain", way, channel, db);
    }
    double getGain(int way, size_t) const override { return sides[way].gain; }

    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override {
        SoapySDR::ArgInfoList list(radio.streamArguments.size());
        for (size_t i = 0; i < list.size(); i++) list[i].key = radio.streamArguments[i];
        return list;
    }
    Stream *setupStream(int way, const std::string &format, const std::vector<size_t> &channels,
                        const Kwargs &more) override {
        for (size_t channel : channels) note("stream", way, channel, format);
        for (auto &[key, value] : more) note("argument", way, channels[0], key + "=" + value);
        if (way == RX) {
            streamed = channels.size();
            if (more.count("bufflen") && (radio.kind == PLUTO || radio.kind == RTLSDR))
                radio.rxBuffer = std::stoll(more.at("bufflen")) / (radio.kind == RTLSDR ? 2 : 1);
        }
        return reinterpret_cast<Stream *>(&sides[way]);
    }
    size_t getStreamMTU(Stream *stream) const override {
        return wayOf(stream) == TX ? radio.txBuffer : radio.rxBuffer;
    }

    int activateStream(Stream *stream, int flags, long long, size_t) override {
        int way = wayOf(stream);
        note("start", way, 0, flags & SOAPY_SDR_HAS_TIME ? "timed" : "now");
        if (radio.kind == HACKRF) sides[1 - way].active = false;
        sides[way].active = true;
        if (way == TX)
            transmitter.start();
        else
            first = next = std::ceil(own.tickAt(air.now()) - 1e-6);
        return 0;
    }
    int deactivateStream(Stream *stream, int, long long) override {
        sides[wayOf(stream)].active = false;
        if (wayOf(stream) == TX) transmitter.stop();
        return 0;
    }

    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &timeNs,
                   long timeoutUs) override {
        if (due("unplug", false))
            return radio.kind == PLUTO ? SOAPY_SDR_TIMEOUT : SOAPY_SDR_STREAM_ERROR;
        if (dead || !sides[RX].active) return usleep(timeoutUs), SOAPY_SDR_TIMEOUT;
        if (due("scramble")) transmitter.news.push_back(SOAPY_SDR_CORRUPTION);
        if (due("stall"))
            air.advance(
                own.timeAt(next + std::stoll(text("stall").substr(text("stall").find(':') + 1))));
        if (long long lost = due("overflow") ? OVERFLOW_SAMPLES : overrun()) {
            next += lost, first += lost % radio.rxBuffer;
            if (radio.kind != LIME && radio.kind != PLUTO) return SOAPY_SDR_OVERFLOW;
        }
        // Samples come a buffer at a time. UHD and LimeSuite join their packets to fill a read.
        long long into = (next - first) % radio.rxBuffer;
        long long count = radio.kind == UHD || radio.kind == LIME
                              ? wanted
                              : std::min<long long>(wanted, radio.rxBuffer - into);
        long long ready =
            next - into + (into + count + radio.rxBuffer - 1) / radio.rxBuffer * radio.rxBuffer;
        if (!air.reach(own.timeAt(ready), radio.kind == PLUTO ? PLUTO_WAIT_US : timeoutUs))
            return SOAPY_SDR_TIMEOUT;
        for (size_t channel = 0; channel < streamed; channel++)
            hear(static_cast<Sample *>(buffers[channel]), count, channel);
        bool countsBytes = radio.kind == RTLSDR && !number("mended", 0);
        flags = radio.stamps ? SOAPY_SDR_HAS_TIME : 0;
        timeNs = stampOf(countsBytes ? 2 * (next - into) + into : next);
        next += count;
        return count;
    }

    int writeStream(Stream *, const void *const *buffers, size_t offered, int &flags,
                    long long timeNs, long timeoutUs) override {
        if (due("unplug", false)) return radio.kind == PLUTO ? 3 : SOAPY_SDR_STREAM_ERROR;
        if (!sides[TX].active || (radio.kind == PLAIN && ++writes % 3 == 0))
            return SOAPY_SDR_TIMEOUT;
        Transmitter::Stamp stamp;
        if (flags & SOAPY_SDR_HAS_TIME) stamp = SoapySDR::timeNsToTicks(timeNs - stampOf(0), rate);
        // With no receiver running, a Lime's clock stands still, and no stamp's time comes.
        if (stamp && radio.kind == LIME && !sides[RX].active) return offered;
        return transmitter.write(static_cast<const Sample *>(buffers[0]), offered, stamp,
                                 flags & SOAPY_SDR_END_BURST,
                                 radio.kind == PLUTO ? PLUTO_WAIT_US : timeoutUs);
    }

    int readStreamStatus(Stream *, size_t &, int &, long long &, long) override {
        if (radio.kind == PLUTO) return SOAPY_SDR_NOT_SUPPORTED;
        if (transmitter.news.empty()) return SOAPY_SDR_TIMEOUT;
        int status = transmitter.news.front();
        transmitter.news.pop_front();
        return status;
    }

private:
    struct Side {
        double rate = 0, carrier = 0, lo = 0, bandwidth = 0, gain = 0;
        std::string antenna;
        bool active = false;
    };

    int wayOf(Stream *stream) const { return reinterpret_cast<Side *>(stream) - sides; }
    double oscillator() const { return 1 + (ppm - correction) * 1e-6; }
    void retune() {
        own.tickRate = rate * oscillator();
        own.carrier = sides[TX].carrier * oscillator();
    }
    long long stampOf(long long tick) const {
        return (radio.kind == LIME ? 0 : EPOCH_NS) + SoapySDR::ticksToTimeNs(tick, rate);
    }

    // The whole buffers that are dropped, if more have filled than there is room for.
    long long overrun() const {
        long long full = (std::llround(own.tickAt(air.now())) - next) / radio.rxBuffer;
        return full > radio.rxBuffers ? full * radio.rxBuffer : 0;
    }

    void hear(Sample *samples, size_t count, size_t channel) {
        std::fill_n(samples, count, Sample());
        if (replay.is_open()) {
            replay.read(reinterpret_cast<char *>(samples), count * sizeof(Sample));
        } else if (!args.count("air")) {
            for (size_t i = 0; i < count; i++) samples[i] = Sample(next + i, channel);
        } else {
            double time = own.timeAt(next - number("delay", 20)),
                   tuning = sides[RX].carrier * oscillator();
            for (const Emitter &emitter : air) {
                float gain = PATH_GAIN * (emitter.process == own.process ? LEAKAGE : 1);
                if (emitter.end)
                    emitter.mixInto(samples, count, time, 1 / own.tickRate, tuning, gain);
            }
            float steps = 1 << (radio.bits - 1), *parts = reinterpret_cast<float *>(samples);
            for (size_t i = 0; i < 2 * count; i++)
                parts[i] = std::clamp(std::rint((parts[i] + NOISE * gauss(random)) * steps), -steps,
                                      steps - 1) /
                           steps;
        }
    }

    // Whether the sample that an argument names has come. `once`, it then passes.
    bool due(const char *key, bool once = true) {
        if (!args.count(key) || next < number(key, 0) || passed.count(key)) return false;
        if (once) passed[key] = true;
        return true;
    }

    // UHD throws at a name that it lacks. The others keep what they had.
    void choose(std::string &choice, const Names &names, const std::string &name) const {
        if (std::count(names.begin(), names.end(), name))
            choice = name;
        else if (radio.kind == UHD)
            throw std::runtime_error("invalid name " + name);
    }
    static std::string chosen(const std::string &choice, const Names &names) {
        return choice.empty() && !names.empty() ? names[0] : choice;
    }

    std::string text(const char *key, const char *otherwise = "") const {
        return args.count(key) ? args.at(key) : otherwise;
    }
    double number(const char *key, double otherwise) const {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }
    template <typename Value>
    void note(const char *what, int way, size_t channel, const Value &value) {
        log << (way == TX ? "tx" : "rx") << channel << " " << what << " " << value << std::endl;
    }

    Kwargs args;
    Personality radio;
    Air air;
    Emitter &own;
    Transmitter transmitter;
    std::minstd_rand random;
    std::normal_distribution<float> gauss;
    double ppm, correction = 0, rate = 1;
    std::ofstream log;
    std::ifstream replay;
    Side sides[2];
    std::string clockSource, timeSource;
    std::map<std::string, bool> passed;
    bool dead = false;
    size_t streamed = 1;
    long long first = 0, next = 0,
              writes = 0;  // ticks: where a buffer began, and the next to be read
};

SoapySDR::KwargsList find(const Kwargs &args) { return {args}; }
SoapySDR::Device *make(const Kwargs &args) { return new TestRadio(args); }
SoapySDR::Registry registration("apnctest", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
