// What every peer shares: seeded test data, and the loop that times it.
#pragma once

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <ctime>
#include <random>
#include <vector>

#ifdef __GLIBC__
#include <malloc.h>
// IT++ allocates its tables anew for each codeword, and runs twice as fast if freed memory is kept from the kernel.
inline const bool MEMORY_IS_KEPT = mallopt(M_TRIM_THRESHOLD, 1 << 30) && mallopt(M_MMAP_THRESHOLD, 1 << 25);
#endif

constexpr int STEPS = 2016, TAIL = 6, DATA_BITS = STEPS - TAIL;  // one codeword of the paper's
constexpr int CODEWORDS = 16;  // taken in turn, so that no branch predictor learns one by heart
constexpr float SIGMA = 0.5f;  // Eb/N0 of 6 dB: one coded bit in 44 arrives wrong
constexpr float LLR_SCALE = 2 / (SIGMA * SIGMA);

inline std::mt19937 generator(1);

inline float gaussian() { return std::normal_distribution<float>()(generator); }

struct Codeword {
    std::vector<int> bits;        // DATA_BITS of them
    std::vector<float> received;  // two for each step, +1 for a zero, with noise
};

// The (133,171) code, recursive and systematic or not, terminated in state zero.
inline Codeword make_codeword(bool recursive) {
    Codeword word;
    unsigned state = 0;  // the newest bit is the highest
    for (int step = 0; step < STEPS; step++) {
        unsigned entering = 0;
        if (step < DATA_BITS) {
            word.bits.push_back(generator() & 1);
            entering = word.bits.back() ^ (recursive ? __builtin_parity(state & 0133) : 0);
        }
        state |= entering << 6;
        for (unsigned polynomial : {0133u, 0171u})
            word.received.push_back(1 - 2 * __builtin_parity(state & polynomial) + SIGMA * gaussian());
        state >>= 1;
    }
    return word;
}

inline void require(bool condition, const char *failure) {
    if (condition) return;
    std::fprintf(stderr, "%s\n", failure);
    std::exit(1);
}

// Calls `work` for about `seconds` by the wall clock, and prints `units` for each call per second of CPU time.
template <class Work> void print_rate(double seconds, double units, Work work) {
    using clock = std::chrono::steady_clock;
    const auto end = clock::now() + std::chrono::duration<double>(seconds);
    const std::clock_t began = std::clock();
    long calls = 0;
    do work(calls++);
    while (clock::now() < end);
    std::printf("%g\n", calls * units * CLOCKS_PER_SEC / (std::clock() - began));
}

// Checks that `decode(index)` makes `bit(step)` right for every codeword, then prints its trellis steps a second.
template <class Decode, class Bit>
void measure_decoder(double seconds, const std::vector<Codeword> &words, Decode decode, Bit bit) {
    for (int index = 0; index < CODEWORDS; index++) {
        decode(index);
        for (int step = 0; step < DATA_BITS; step++)
            require(bit(step) == words[index].bits[step], "a codeword was decoded wrongly");
    }
    print_rate(seconds, STEPS, [&](long call) { decode(call % CODEWORDS); });
}
