// Clocks a CXXRTL design that has the ports `clk`, `i` and `o`. It knows no drive: it plays
// scheduled input edges, records output edges, and returns when asked.

#include <cstdint>

#include "design.cc"

#ifdef _WIN32
#define EXPORT extern "C" __declspec(dllexport)
#else
#define EXPORT extern "C" __attribute__((visibility("default")))
#endif

// From `cycle` on, the bits `mask` of one 32-bit word of a port are those of `value`.
struct Edge {
    int64_t cycle;
    uint32_t word, mask, value, padding;
};

using Top = cxxrtl_design::p_top;
constexpr size_t OUTPUT_WORDS = decltype(Top::p_o)::chunks;

// A type of its own gives a copy of `commit` that need not find out what has changed.
struct Unobserved : cxxrtl::observer {};

struct Harness {
    Top top;
    uint32_t outputs[OUTPUT_WORDS] = {};
    int64_t cycle = 0;
    bool settles_in_one_pass = top.eval();
};

template <size_t Bits> static const uint32_t *words(const cxxrtl::value<Bits> &port) {
    return port.data;
}
template <size_t Bits> static const uint32_t *words(const cxxrtl::wire<Bits> &port) {
    return port.next.data;
}

EXPORT Harness *harness_create() { return new Harness; }

EXPORT void harness_destroy(Harness *harness) { delete harness; }

EXPORT int64_t harness_cycle(const Harness *harness) { return harness->cycle; }

// Runs up to cycle `end`, or until a bit of `watch` changes or `record` is full.
// Returns the number of edges recorded.
EXPORT size_t harness_run(Harness *harness, int64_t end, const Edge *play, size_t play_count,
                          const uint32_t *watch, Edge *record, size_t record_capacity) {
    Top &top = harness->top;
    const Edge *play_end = play + play_count;
    size_t recorded = 0;
    bool stop = false;
    for (; !stop && harness->cycle < end; harness->cycle++) {
        for (; play != play_end && play->cycle <= harness->cycle; play++) {
            uint32_t &word = top.p_i.data[play->word];
            word = (word & ~play->mask) | (play->value & play->mask);
        }
        if (!harness->settles_in_one_pass)
            top.step();
        // Nothing acts on the falling edge, so each evaluation can be a rising one.
        top.prev_p_clk.set(false);
        top.p_clk.set(true);
        top.Top::eval();
        const uint32_t *outputs = words(top.p_o);
        for (uint32_t word = 0; word < OUTPUT_WORDS; word++) {
            if (uint32_t changed = outputs[word] ^ harness->outputs[word]) {
                harness->outputs[word] = outputs[word];
                record[recorded++] = {harness->cycle, word, changed, outputs[word], 0};
                stop |= (changed & watch[word]) || recorded + OUTPUT_WORDS > record_capacity;
            }
        }
        Unobserved nobody;
        top.commit(nobody);
    }
    return recorded;
}
