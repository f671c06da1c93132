// A SoapySDR driver whose antenna is a pair of Unix datagram sockets.
//
// driver=loopwave_test,send=PATH,hear=PATH[,noise=VARIANCE][,faults=N][,log=PATH]
// Reads and writes are short. With faults, every Nth read overflows and every Nth write underflows.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <cmath>
#include <complex>
#include <fstream>
#include <poll.h>
#include <random>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

using Sample = std::complex<float>;
using SoapySDR::Kwargs;
constexpr size_t PACKET = 3001;

static sockaddr_un address(const std::string &path) {
    sockaddr_un result{};
    result.sun_family = AF_UNIX;
    path.copy(result.sun_path, sizeof result.sun_path - 1);
    return result;
}

class Loopback : public SoapySDR::Device {
    Kwargs given;
    int in = socket(AF_UNIX, SOCK_DGRAM, 0), out = socket(AF_UNIX, SOCK_DGRAM, 0);
    long faults, reads = 0, writes = 0;
    double rates[2] = {}, frequencies[2] = {};
    std::vector<Sample> held;
    std::mt19937 random;
    std::normal_distribution<float> noise;

    template <class Value> void note(int direction, const char *what, Value value) {
        std::ofstream(given["log"], std::ios::app)
            << (direction == SOAPY_SDR_TX ? "tx " : "rx ") << what << ' ' << value << '\n';
    }

public:
    explicit Loopback(const Kwargs &arguments) : given(arguments) {
        faults = atol(given["faults"].c_str());
        noise = std::normal_distribution<float>(0, std::sqrt(atof(given["noise"].c_str()) / 2));
        const auto here = address(given["hear"]);
        // As with a real radio, it cannot be opened twice.
        if (bind(in, (const sockaddr *)&here, sizeof here)) throw std::runtime_error("it is busy");
    }
    ~Loopback() override { close(in), close(out), unlink(given["hear"].c_str()); }

    size_t getNumChannels(int) const override { return 1; }
    void setSampleRate(int d, size_t, double rate) override { rates[d] = std::min(rate, 1e7); }
    double getSampleRate(int d, size_t) const override { return rates[d]; }
    void setFrequency(int d, size_t, double hz, const Kwargs &) override {
        note(d, "frequency", frequencies[d] = hz);
    }
    double getFrequency(int d, size_t) const override { return frequencies[d]; }
    void setGain(int d, size_t, double gain) override { note(d, "gain", gain); }
    void setBandwidth(int d, size_t, double hz) override { note(d, "bandwidth", hz); }
    void setAntenna(int d, size_t, const std::string &name) override {
        if (name != "A") throw std::runtime_error("its only antenna is A");
        note(d, "antenna", name);
    }
    SoapySDR::Stream *setupStream(int, const std::string &, const std::vector<size_t> &,
                                  const Kwargs &) override {
        return (SoapySDR::Stream *)this;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t most, int &, long long &,
                   long microseconds) override {
        if (held.empty()) {
            pollfd waiting{in, POLLIN, 0};
            if (poll(&waiting, 1, microseconds / 1000) <= 0) return SOAPY_SDR_TIMEOUT;
            held.resize(PACKET);
            held.resize(recv(in, held.data(), PACKET * sizeof(Sample), 0) / sizeof(Sample));
            if (faults && ++reads % faults == 0) return held.clear(), SOAPY_SDR_OVERFLOW;
        }
        const size_t count = std::min({most, held.size(), size_t(1777)});
        for (size_t i = 0; i < count; i++)
            ((Sample *)buffers[0])[i] = held[i] + Sample(noise(random), noise(random));
        held.erase(held.begin(), held.begin() + count);
        return count;
    }

    int writeStream(SoapySDR::Stream *, const void *const *buffers, size_t most, int &, long long,
                    long microseconds) override {
        if (faults && ++writes % faults == 0) return SOAPY_SDR_UNDERFLOW;
        const auto there = address(given["send"]);
        const size_t count = std::min(most, PACKET);
        const timeval patience{0, microseconds};
        setsockopt(out, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
        const auto sent =
            sendto(out, buffers[0], count * sizeof(Sample), 0, (const sockaddr *)&there, sizeof there);
        // What nobody hears has still been sent.
        return sent < 0 && errno == EAGAIN ? SOAPY_SDR_TIMEOUT : count;
    }
};

static SoapySDR::Registry registration(
    "loopwave_test", [](const Kwargs &arguments) { return SoapySDR::KwargsList{arguments}; },
    [](const Kwargs &arguments) -> SoapySDR::Device * { return new Loopback(arguments); },
    SOAPY_SDR_ABI_VERSION);
