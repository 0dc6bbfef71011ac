// liquid-dsp's OFDM receiver. Usage: liquid_ofdm SECONDS FFT_SIZE PREFIX_SAMPLES
#include <algorithm>
#include <complex>
#include <cstring>

#include <liquid/liquid.h>

#include "harness.h"

constexpr int SUBCARRIERS = 288, PAYLOAD_BYTES = 240, FRAMES = 16;
constexpr int PILOT_SPACING = 96;  // four pilots: with more, frames are longer and slower to decode
constexpr float SNR_DB = 25;

unsigned char payloads[FRAMES][PAYLOAD_BYTES];
long frames_good = 0;

int on_frame(unsigned char *header, int header_valid, unsigned char *payload, unsigned length, int payload_valid,
             framesyncstats_s, void *) {
    frames_good += header_valid && payload_valid && length == PAYLOAD_BYTES &&
                   !std::memcmp(payload, payloads[header[0] % FRAMES], PAYLOAD_BYTES);
    return 0;
}

int main(int, char **argv) {
    const int fft_size = std::atoi(argv[2]), prefix = std::atoi(argv[3]), block = fft_size + prefix;
    std::vector<unsigned char> roles(fft_size, OFDMFRAME_SCTYPE_NULL);
    for (int k = 1; k <= SUBCARRIERS / 2; k++)
        roles[k] = roles[fft_size - k] =
            k % PILOT_SPACING == PILOT_SPACING / 2 ? OFDMFRAME_SCTYPE_PILOT : OFDMFRAME_SCTYPE_DATA;

    ofdmflexframegenprops_s format{LIQUID_CRC_32, LIQUID_FEC_GOLAY2412, LIQUID_FEC_NONE, LIQUID_MODEM_QPSK};
    ofdmflexframegen transmitter = ofdmflexframegen_create(fft_size, prefix, 0, roles.data(), &format);
    std::vector<std::complex<float>> samples;
    for (int frame = 0; frame < FRAMES; frame++) {
        const unsigned char header[8] = {static_cast<unsigned char>(frame)};
        for (auto &byte : payloads[frame]) byte = generator();
        ofdmflexframegen_assemble(transmitter, header, payloads[frame], PAYLOAD_BYTES);
        const size_t start = samples.size(), end = start + ofdmflexframegen_getframelen(transmitter) * block;
        // The generator ends each frame with silence. It goes into a spare block, and is dropped.
        samples.resize(end + block);
        size_t at = start;
        while (!ofdmflexframegen_write(transmitter, &samples[at], block)) at = std::min(at + block, end);
        samples.resize(end);
    }
    const float sigma = std::sqrt(std::pow(10.f, -SNR_DB / 10) * fft_size / SUBCARRIERS / 2);
    for (auto &sample : samples) sample += std::complex<float>{sigma * gaussian(), sigma * gaussian()};

    ofdmflexframesync receiver = ofdmflexframesync_create(fft_size, prefix, 0, roles.data(), on_frame, nullptr);
    long frames_sent = 0;
    print_rate(std::atof(argv[1]), FRAMES, [&](long) {
        ofdmflexframesync_execute(receiver, samples.data(), samples.size());
        frames_sent += FRAMES;
    });
    require(frames_good == frames_sent, "a frame was lost");
}
