// Clocks the `Design` of design.cc. It knows no drive: it plays scheduled input edges, records
// output edges, and returns when asked.

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

using Word = uint64_t;

template <size_t Count> struct Outputs {
    uint32_t words[Count];
};

inline Word shift_left(Word value, Word by) { return by < 64 ? value << by : 0; }
inline Word shift_right(Word value, Word by) { return by < 64 ? value >> by : 0; }
inline Word shift_signed(int64_t value, Word by) { return value >> (by < 64 ? by : 63); }
inline int64_t extended(Word value, int bits) { return int64_t(value << (64 - bits)) >> (64 - bits); }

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

constexpr size_t OUTPUT_WORDS = Design::OUTPUT_WORDS;

struct Harness {
    Design design;
    uint32_t outputs[OUTPUT_WORDS] = {};
    int64_t cycle = 0;

    // With these, nothing needs the C++ library.
    static void *operator new(size_t size) noexcept { return malloc(size); }
    static void operator delete(void *memory) { free(memory); }
};

EXPORT Harness *harness_create() { return new Harness; }

EXPORT void harness_destroy(Harness *harness) { delete harness; }

EXPORT int64_t harness_cycle(const Harness *harness) { return harness->cycle; }

// Runs up to cycle `end`, or until a bit of `watch` changes or `record` is full.
// Returns the number of edges recorded.
EXPORT size_t harness_run(Harness *harness, int64_t end, const Edge *play, size_t play_count,
                          const uint32_t *watch, Edge *record, size_t record_capacity) {
    Design &design = harness->design;
    const Edge *play_end = play + play_count;
    size_t recorded = 0;
    int64_t cycle = harness->cycle;
    for (bool stop = false; !stop && cycle < end; cycle++) {
        for (; play != play_end && play->cycle <= cycle; play++)
            design.set_input(play->word, play->mask, play->value);
        design.settle();
        const auto outputs = design.outputs();
        for (uint32_t word = 0; word < OUTPUT_WORDS; word++) {
            if (uint32_t changed = outputs.words[word] ^ harness->outputs[word]) {
                harness->outputs[word] = outputs.words[word];
                record[recorded++] = {cycle, word, changed, outputs.words[word], 0};
                stop |= (changed & watch[word]) || recorded + OUTPUT_WORDS > record_capacity;
            }
        }
        design.clock();
    }
    harness->cycle = cycle;
    return recorded;
}
