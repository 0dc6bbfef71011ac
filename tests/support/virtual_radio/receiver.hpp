// Hears the air at its own rate and frequency, through a noisy converter, at the pace of the clock.
#pragma once

#include <utility>

#include "fading.hpp"
#include "stream.hpp"

class Receiver : public Stream {
public:
    Receiver(const Model &model, const std::vector<Chain *> &chains, const Arguments &args)
        : Stream(model, chains, args) {
        std::normal_distribution<float> normal(0, std::pow(10, args.number("noise_db", -55) / 20) / std::sqrt(2));
        std::mt19937 generator(1);
        for (Sample &value : noise) value = {normal(generator) + model.dc, normal(generator)};
        for (int phase = 0; phase < PHASES; phase++)
            for (int tap = 0; tap < TAPS; tap++) {
                const double x = M_PI * (tap - TAPS / 2 + 1 - double(phase) / PHASES);
                const float weight = (x ? std::sin(x) / x : 1) * std::pow(std::cos(x / TAPS), 2);
                kernel[phase][2 * tap] = kernel[phase][2 * tap + 1] = weight;
            }
    }

    void activate() override {
        rate_hz = chain.rate_hz * oscillator, position = block_left = 0;
        air->heard = epoch = now() + std::exchange(delay_s, 0), air->listener = getpid();
        active = true;
    }

    void deactivate() override { air->listener = 0, active = false; }

    std::atomic<long> disturbed{0};  // samples that it loses before the next block
    double delay_s = 0;              // of a timed start

    int read(void *const *buffers, long asked, int &flags, long long &time_ns, long timeout_us) {
        flags = 0;
        if (dead() && !model.fails_as_three) return SOAPY_SDR_STREAM_ERROR;
        if (was_unplugged || !active) return SOAPY_SDR_TIMEOUT;
        long count = std::min(asked, mtu);
        if (const auto answer = stumble(count)) return *answer;
        if (!block_left) {
            if (blocks == stall_at) stall_at = -1, sleep_s(args.number("stall_s"));
            if (const long lost = loss()) {
                position += lost;
                chain.trace("lost", lost);
                if (model.loss == Loss::reported && has_metadata) return SOAPY_SDR_OVERFLOW;
            }
            const double complete = time_of(position + mtu) + MARGIN_S;
            const auto missing_s = [&] { return complete - std::min(air->known_until(), own ? own->known_until() : complete); };
            if (!wait(timeout_us, missing_s) || !active) return SOAPY_SDR_TIMEOUT;
            block_left = mtu, blocks++;
        }
        count = std::min(count, block_left);
        for (size_t n = 0; n < chains.size(); n++) receive(*chains[n], static_cast<Sample *>(buffers[n]), count);
        if (model.timestamps && has_metadata) flags = SOAPY_SDR_HAS_TIME, time_ns = position * model.timestamp_speed / chain.rate_hz * 1e9;
        position += count, block_left -= count;
        air->heard = time_of(position);
        return count;
    }

private:
    static constexpr int TAPS = 16, PHASES = 512, NOISE = 1 << 17, RUN = 256;
    static constexpr double MARGIN_S = 20e-6;  // the interpolator looks a few samples ahead
    static constexpr float ECHO_GAIN = 100;    // its own transmitter saturates a receiver

    double time_of(long index) const { return epoch + index / rate_hz; }

    // Samples that go missing before the next block: on a test's order, in a port too slow, or in a full queue.
    long loss() {
        if (blocks == overflow_at) return overflow_at = -1, args.number("overflow_samples");
        if (disturbed) return disturbed.exchange(0);
        if (rate_hz > model.port_limit_hz * 1.001 && blocks > throttled_at)
            return throttled_at = blocks, mtu * (rate_hz / model.port_limit_hz - 1);
        const long waiting = (now() - epoch) * rate_hz - position;
        if (waiting <= queue || patient) return 0;
        return model.drops_queue ? waiting / mtu * mtu : ((waiting - queue) / mtu + 1) * mtu;
    }

    // Each antenna hears the other end's antenna of the same number, the other one by `coupling`, and its own radio.
    void receive(const Chain &antenna, Sample *out, long count) {
        std::fill_n(out, count, Sample());
        for (int port = 0; port < Air::PORTS; port++) {
            const Sample gain = float(air->gain[port] * path_gain) * (port == antenna.port ? 1 : Sample(0, coupling));
            if (gain != Sample() && hear(*air, port, fading.span(rate_hz), count))
                fading.add(Air::PORTS * antenna.port + port, time_of(position), rate_hz, gain, heard.data(), out, count);
            if (own && own->gain[port] && hear(*own, port, 0, count))
                for (long n = 0; n < count; n++) out[n] += heard[n] * ECHO_GAIN;
        }
        digitise(out, count, antenna.gain / 32768);
    }

    // Puts the next `count` samples in `heard`, behind the `earlier` ones before them. False if they are all silence.
    bool hear(const Air &from, int port, long earlier, long count) {
        const double source_hz = from.rate_hz, shift_hz = from.frequency_hz - chain.frequency_hz * oscillator;
        if (!source_hz || std::abs(shift_hz) > rate_hz / 2) return false;
        const double step = source_hz / rate_hz, start = (epoch - from.epoch) * source_hz;
        const long first = position - earlier;
        if (start + first * step > from.head + TAPS && !from.held[port].load().i && !from.held[port].load().q) return false;
        heard.resize(count += earlier);
        if (step == 1) from.copy(port, std::floor(start) + first, count, heard.data());
        else interpolate(from, port, start + first * step, step, heard.data(), count);
        if (shift_hz) shift(shift_hz / rate_hz, first, heard.data(), count);
        return true;
    }

    // It has no filter against aliases: the modem's signal has none, and the noise is added later.
    void interpolate(const Air &from, int port, double start, double step, Sample *out, long count) {
        const long first = std::floor(start);
        source.resize(count * step + TAPS + 2);
        from.copy(port, first - TAPS / 2 + 1, source.size(), source.data());
        for (long n = 0; n < count; n++) {
            const long at = (start - first + n * step) * PHASES;
            const float *parts = reinterpret_cast<const float *>(&source[at / PHASES]), *weights = kernel[at % PHASES];
            float sums[4] = {};
            for (int k = 0; k < 2 * TAPS; k += 4)
                for (int lane = 0; lane < 4; lane++) sums[lane] += parts[k + lane] * weights[k + lane];
            out[n] = {sums[0] + sums[2], sums[1] + sums[3]};
        }
    }

    void shift(double turns_per_sample, long first, Sample *out, long count) const {
        const auto phasor = [&](long index) { return Sample(std::polar(1.0, 2 * M_PI * turns_per_sample * index)); };
        Sample ramp[RUN];
        for (int n = 0; n < RUN; n++) ramp[n] = phasor(n);
        for (long done = 0; done < count; done += RUN) {
            const Sample origin = phasor(first + done);
            for (long n = 0; n < std::min<long>(RUN, count - done); n++) out[done + n] *= origin * ramp[n];
        }
    }

    void digitise(Sample *samples, long count, float gain) {
        const float scale = 1 << (model.bits - 1), step = model.full_scale / scale;
        for (long done = 0; done < count; done += NOISE / 2) {
            float *parts = reinterpret_cast<float *>(samples + done);
            const float *hiss = reinterpret_cast<const float *>(&noise[random() % (NOISE / 2)]);
            const long length = 2 * std::min<long>(NOISE / 2, count - done);
            for (long n = 0; n < length; n++) {
                const float steps = std::min(std::max((parts[n] * gain + hiss[n]) * scale, -scale), scale - 1);
                parts[n] = (int(steps + scale + 0.5f) - scale) * step;
            }
        }
    }

    const double path_gain = std::pow(10, args.number("path_db") / 20);
    const float coupling = args.number("coupling", 0.5);
    const AirFile own{args.count("rx_air") ? Air::open(args.text("air")) : nullptr, Air::close};
    const Fading fading{args.number("etu_doppler_hz", -1), unsigned(args.number("seed"))};
    double rate_hz = 1, epoch = 0;
    long position = 0, block_left = 0, blocks = 0, throttled_at = 0;
    long overflow_at = args.number("overflow_at_block", -1), stall_at = args.number("stall_at_block", -1);
    std::vector<Sample> noise = std::vector<Sample>(NOISE), source, heard;
    float kernel[PHASES][2 * TAPS];
};
