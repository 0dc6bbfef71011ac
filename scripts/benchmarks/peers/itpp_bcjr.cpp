// IT++'s max-log BCJR decoder. Usage: itpp_bcjr SECONDS
#include <itpp/comm/rec_syst_conv_code.h>

#include "harness.h"

int main(int, char **argv) {
    std::vector<Codeword> words;
    std::vector<itpp::vec> systematic(CODEWORDS, itpp::vec(STEPS)), parity = systematic;
    for (int index = 0; index < CODEWORDS; index++) {
        words.push_back(make_codeword(true));
        for (int step = 0; step < STEPS; step++) {
            systematic[index](step) = LLR_SCALE * words[index].received[2 * step];
            parity[index](step) = LLR_SCALE * words[index].received[2 * step + 1];
        }
    }
    itpp::Rec_Syst_Conv_Code code;
    code.set_generator_polynomials("0133 0171", 7);
    code.set_scaling_factor(1);
    const itpp::vec priors = itpp::zeros(STEPS);
    itpp::vec extrinsic;
    int last = 0;
    // Floating-point max-log is its fastest metric: the one on quantised LLRs takes about twice as long.
    const auto decode = [&](int index) {
        code.log_decode_n2(systematic[index], parity[index], priors, extrinsic, true, "LOGMAX");
        last = index;
    };
    const auto bit = [&](int step) { return systematic[last](step) + extrinsic(step) < 0; };
    measure_decoder(std::atof(argv[1]), words, decode, bit);
}
