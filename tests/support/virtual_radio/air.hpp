// What one transmitter puts on the air: a file that its listeners map, with a ring of samples for each antenna.
#pragma once

#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <cstdint>
#include <stdexcept>
#include <string>
#include <thread>

using Sample = std::complex<float>;

// The monotonic clock in seconds, which all processes share.
inline double now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

inline void sleep_s(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }

struct Word {
    int16_t i, q;
};

// tests/support/radio.py reads this layout too.
struct Air {
    static constexpr long RING = 1 << 24, PORTS = 2, PAGE = 1 << 12, PAGES = RING / PAGE;

    std::atomic<long> head;       // samples sent since `epoch`, silence included
    std::atomic<long> writer;     // the transmitter's process while samples may still appear for a time gone by
    std::atomic<long> listener;   // the receiver's process
    std::atomic<double> heard;    // the time that the receiver has reached
    std::atomic<double> epoch, rate_hz, frequency_hz;
    std::atomic<double> gain[PORTS];  // 0 for an antenna that is not in use
    std::atomic<Word> held[PORTS];    // what is on the air from `head` on
    std::atomic<long> ends[PAGES];    // where each page's samples end. Silence is not written, which would take time
    Word rings[PORTS][RING];

    static Air *open(const std::string &path) {
        const int file = ::open(path.c_str(), O_RDWR | O_CREAT, 0600);
        void *memory = file < 0 || ftruncate(file, sizeof(Air))
                           ? MAP_FAILED
                           : mmap(nullptr, sizeof(Air), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
        ::close(file);
        if (memory == MAP_FAILED) throw std::runtime_error("cannot map the air, '" + path + "'");
        return static_cast<Air *>(memory);
    }

    static void close(Air *air) { munmap(air, sizeof(Air)); }
    static bool alive(long process) { return process && kill(process, 0) == 0; }

    double head_time() const { return epoch + head / rate_hz; }

    // Up to when it is certain what was on the air.
    double known_until() const {
        const double time = now();
        return alive(writer) ? std::min(time, head_time()) : time;
    }

    // Readies the pages for `count` samples from `first` on; those that are new start as silence.
    void turn_pages(long first, long count) {
        for (long page = first / PAGE; page * PAGE < first + count; page++) {
            if (ends[page % PAGES] == (page + 1) * PAGE) continue;
            for (int port = 0; port < PORTS; port++)
                if (gain[port]) std::fill_n(&rings[port][page % PAGES * PAGE], PAGE, Word{});
            ends[page % PAGES] = (page + 1) * PAGE;
        }
    }

    void copy(int port, long first, long count, Sample *out) const {
        const Word *ring = rings[port];
        const long end = head;
        const auto fill = [&](long from, long to, Word word) {
            if (from < to) std::fill(out + from - first, out + to - first, Sample(word.i, word.q));
        };
        const long from = std::clamp(std::max(end - RING, 0L), first, first + count);
        const long to = std::clamp(end, from, first + count);
        fill(first, from, Word{});
        for (long n = from; n < to;) {
            const long page_end = (n / PAGE + 1) * PAGE, stop = std::min(page_end, to);
            if (ends[n / PAGE % PAGES] != page_end) fill(n, stop, Word{}), n = stop;
            for (; n < stop; n++) out[n - first] = Sample(ring[n & (RING - 1)].i, ring[n & (RING - 1)].q);
        }
        fill(to, first + count, held[port]);
    }
};
