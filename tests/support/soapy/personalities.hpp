// The radios that the test driver can be, as their SoapySDR drivers' source describes them.

#pragma once

#include <map>
#include <string>
#include <vector>

enum Kind { PLAIN, UHD, BLADERF, LIME, HACKRF, PLUTO, RTLSDR, AIRSPY };
using Names = std::vector<std::string>;

struct Personality {
    Kind kind;
    std::string key;
    size_t receivers, transmitters;
    bool stamps;
    int bits;                      // of the ADC
    long long rxBuffer, rxBuffers; // samples, and how many of those wait to be read
    long long txBuffer, txBuffers;
    double bandwidth, txGain;      // at the start; a bandwidth of 0 cannot be set
    Names rxAntennas, txAntennas, clocks, times, streamArguments;
};

inline const std::map<std::string, Personality> PERSONALITIES = {
    {"plain", {PLAIN, "apnctest", 2, 2, true, 16, 1000, 1000, 1000, 1000, 0, 0}},
    {"uhd",
     {UHD, "b200", 2, 2, true, 12, 2040, 16, 2040, 32, 56e6, 0, {"RX2", "TX/RX"}, {"TX/RX"},
      {"internal", "external"}, {"none", "internal", "external"}, {"spp", "WIRE"}}},
    {"bladerf",
     {BLADERF, "bladeRF", 2, 2, true, 12, 4096, 32, 4096, 32, 18e6, 56, {"RX"}, {"TX"},
      {"internal", "ref_in"}, {}, {"buffers", "buflen", "transfers"}}},
    {"lime",
     {LIME, "FT601", 1, 1, true, 12, 1020, 4112, 1020, 4112, 5e6, 0, {"LNAW", "LNAH"},
      {"BAND1", "BAND2"}, {"internal", "external"}, {}, {"bufferLength", "skipCal"}}},
    {"hackrf",
     {HACKRF, "HackRF", 1, 1, false, 8, 131072, 15, 131072, 15, 1.75e6, 0, {"TX/RX"}, {"TX/RX"},
      {}, {}, {"buffers"}}},
    {"pluto",
     {PLUTO, "PlutoSDR", 1, 1, false, 12, 65536, 4, 4096, 4, 18e6, 0, {"A_BALANCED"}, {"A"}}},
    {"rtlsdr",
     {RTLSDR, "RTLSDR", 1, 0, true, 8, 131072, 15, 1, 0, 0, 0, {"RX"}, {}, {}, {},
      {"bufflen", "buffers"}}},
    {"airspy", {AIRSPY, "Airspy", 1, 0, false, 12, 65536, 8, 1, 0, 0, 0, {"RX"}}},
};
