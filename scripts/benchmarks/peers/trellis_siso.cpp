// gr-trellis's soft-in soft-out decoder. Usage: trellis_siso SECONDS
#include <algorithm>

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/trellis/siso_f.h>

#include "harness.h"

constexpr int STATES = 64, INPUTS = 2, OUTPUTS = 4;

gr::trellis::fsm recursive_code() {
    std::vector<int> next_states, outputs;
    for (int state = 0; state < STATES; state++)
        for (int bit = 0; bit < INPUTS; bit++) {
            const int contents = state | (bit ^ __builtin_parity(state & 0133)) << 6;
            next_states.push_back(contents >> 1);
            outputs.push_back(bit << 1 | __builtin_parity(contents & 0171));
        }
    return {INPUTS, STATES, OUTPUTS, next_states, outputs};
}

int main(int, char **argv) {
    std::vector<Codeword> words;
    std::vector<std::vector<float>> costs(CODEWORDS);  // of each pair of coded bits at each step
    for (auto &cost : costs) {
        words.push_back(make_codeword(true));
        const auto &received = words.back().received;
        for (int step = 0; step < STEPS; step++)
            for (int pair = 0; pair < OUTPUTS; pair++)
                cost.push_back(LLR_SCALE * ((pair >> 1) * received[2 * step] + (pair & 1) * received[2 * step + 1]));
    }
    // Posteriors of the coded bits only, which is what a turbo equalizer feeds back.
    auto block = gr::trellis::siso_f::make(recursive_code(), STEPS, 0, 0, false, true, gr::trellis::TRELLIS_MIN_SUM);

    // The block is called directly, so that no scheduler is timed. It only needs inputs to count its consumption on.
    block->set_detail(gr::make_block_detail(2, 1));
    for (int port = 0; port < 2; port++)
        block->detail()->set_input(port, gr::buffer_add_reader(gr::make_buffer(1 << 14, sizeof(float), 1, 1), 0));

    std::vector<float> priors(INPUTS * STEPS), extrinsic(OUTPUTS * STEPS);
    gr_vector_int available{INPUTS * STEPS, OUTPUTS * STEPS};
    gr_vector_const_void_star inputs{priors.data(), nullptr};
    gr_vector_void_star outputs{extrinsic.data()};
    const auto decode = [&](int index) {
        inputs[1] = costs[index].data();
        block->general_work(OUTPUTS * STEPS, available, inputs, outputs);
    };
    const auto bit = [&](int step) {
        const auto cost = [&](int pair) {
            return extrinsic[OUTPUTS * step + pair] + static_cast<const float *>(inputs[1])[OUTPUTS * step + pair];
        };
        return std::min(cost(2), cost(3)) < std::min(cost(0), cost(1));
    };
    measure_decoder(std::atof(argv[1]), words, decode, bit);
}
