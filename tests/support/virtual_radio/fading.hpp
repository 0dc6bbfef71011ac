// The path between two antennas: a plain gain, or 3GPP's ETU profile with its delays rounded to whole samples.
#pragma once

#include <random>
#include <vector>

#include "air.hpp"

class Fading {
public:
    // A negative Doppler frequency gives the plain gain. Each tap is a sum of sinusoids (Clarke's model).
    Fading(double doppler_hz, unsigned seed) : fades(doppler_hz >= 0) {
        std::mt19937 generator(seed);
        std::uniform_real_distribution<double> angle(0, 2 * M_PI);
        for (auto &path : waves)
            for (auto &tap : path)
                for (Wave &wave : tap) wave = {2 * M_PI * doppler_hz * std::cos(angle(generator)), angle(generator)};
    }

    long span(double rate_hz) const { return fades ? std::lround(DELAYS_S[TAPS - 1] * rate_hz) : 0; }

    // Adds `count` samples to `out`. `in` starts `span` samples earlier.
    void add(int path, double time, double rate_hz, Sample gain, const Sample *in, Sample *out, long count) const {
        if (!fades) return accumulate(gain, in, out, count);
        for (long done = 0; done < count; done += RUN)
            for (int tap = 0; tap < TAPS; tap++) {
                std::complex<double> sum;
                for (const Wave &wave : waves[path][tap])
                    sum += std::polar(1.0, wave.radians_per_s * (time + done / rate_hz) + wave.phase);
                const Sample weight = gain * Sample(sum * std::sqrt(std::pow(10, POWERS_DB[tap] / 10) / TOTAL_POWER / WAVES));
                const long first = done + span(rate_hz) - std::lround(DELAYS_S[tap] * rate_hz);
                accumulate(weight, in + first, out + done, std::min(RUN, count - done));
            }
    }

private:
    static constexpr long TAPS = 9, WAVES = 8, RUN = 1024;
    static constexpr double DELAYS_S[TAPS] = {0, 50e-9, 120e-9, 200e-9, 230e-9, 500e-9, 1600e-9, 2300e-9, 5000e-9};
    static constexpr double POWERS_DB[TAPS] = {-1, -1, -1, 0, 0, 0, -3, -5, -7}, TOTAL_POWER = 6.4;

    struct Wave {
        double radians_per_s, phase;
    };

    static void accumulate(Sample weight, const Sample *in, Sample *out, long count) {
        for (long n = 0; n < count; n++) out[n] += weight * in[n];
    }

    const bool fades;
    Wave waves[Air::PORTS * Air::PORTS][TAPS][WAVES];
};
