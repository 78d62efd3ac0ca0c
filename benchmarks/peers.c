/* An exact hash table and a Count-Min sketch, as fast as we can make them.
 *
 * Like the banks, they take 40-byte keys, and hash a block of them in a loop of its own.
 * The hash is the cache's.
 */
#include <stddef.h>
#include <stdint.h>
#include <string.h>

enum { WORDS = 5, BLOCK = 256, AHEAD = 16 };

typedef struct { uint64_t words[WORDS]; } Key;
typedef struct { Key key; uint64_t count; } Slot;

static uint64_t mix(uint64_t z) {
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    return z ^ z >> 31;
}

static size_t hash_block(uint64_t *restrict hashes, const Key *keys, size_t left) {
    size_t count = left < BLOCK ? left : BLOCK;
    for (size_t at = 0; at < count; at++) {
        uint64_t sum = 0;
        for (int word = 0; word < WORDS; word++) {
            uint64_t salted = keys[at].words[word] ^ mix(word + 1);
            sum += (salted >> 32) * (uint32_t)salted;
        }
        hashes[at] = mix(sum);
    }
    return count;
}

/* Linear probing in `size` slots, a power of two, with prefetching. The table never grows. */
void hash_table(Slot *slots, size_t size, const Key *keys, size_t packets) {
    uint64_t hashes[BLOCK];
    for (size_t count; packets; keys += count, packets -= count) {
        count = hash_block(hashes, keys, packets);
        for (size_t next = 0; next < count + AHEAD; next++) {
            if (next < count) {
                __builtin_prefetch(&slots[hashes[next] & (size - 1)].key);
                __builtin_prefetch(&slots[hashes[next] & (size - 1)].count);
            }
            if (next < AHEAD) continue;
            const Key *key = &keys[next - AHEAD];
            size_t at = hashes[next - AHEAD] & (size - 1);
            while (slots[at].count && memcmp(&slots[at].key, key, sizeof *key))
                at = (at + 1) & (size - 1);
            if (!slots[at].count++) slots[at].key = *key;
        }
    }
}

/* DEGREE rows of `size` / DEGREE counters, a power of two, chosen by double hashing. */
void count_min(uint32_t *counters, size_t size, const Key *keys, size_t packets) {
    uint64_t hashes[BLOCK];
    for (size_t count, width = size / DEGREE; packets; keys += count, packets -= count) {
        count = hash_block(hashes, keys, packets);
        for (size_t at = 0; at < count; at++)
            for (size_t row = 0; row < DEGREE; row++)
                counters[row * width + ((hashes[at] + row * (hashes[at] >> 32)) & (width - 1))]++;
    }
}
