// GNU Radio's Viterbi decoder. Usage: cc_decoder SECONDS
#include <algorithm>

#include <gnuradio/fec/cc_decoder.h>

#include "harness.h"

int main(int, char **argv) {
    std::vector<Codeword> words;
    std::vector<std::vector<unsigned char>> inputs(CODEWORDS);
    for (auto &input : inputs) {
        words.push_back(make_codeword(false));
        for (float value : words.back().received) input.push_back(std::clamp(128.f - 48.f * value, 0.f, 255.f));
    }
    // GNU Radio writes 133 and 171 with their bits reversed.
    auto decoder = gr::fec::code::cc_decoder::make(DATA_BITS, 7, 2, {109, 79}, 0, 0, CC_TERMINATED);
    std::vector<unsigned char> bits(STEPS);
    measure_decoder(
        std::atof(argv[1]), words, [&](int index) { decoder->generic_work(inputs[index].data(), bits.data()); },
        [&](int step) { return bits[step]; });
}
