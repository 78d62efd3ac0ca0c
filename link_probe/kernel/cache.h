/* The cache bank, as docs/cache.md specifies it. A bucket's entries are handled a word at a time. */
#pragma once
#include "draws.h"
#include "memory.h"

enum { WAYS = 8, NAMED = 0x80, MERIT_SHIFT = 3, MOST_MERIT = 15, MOST_LIFE = 7, NEW_LIFE = 4 };
enum { COUNT_BITS = 8, MOST_COUNT = 0xFF, MOST_BYTES = 0xFFFFFF, SURE_COUNT = 16, ONE_IN = 48 };
#define EACH_BYTE 0x0101010101010101ULL
#define EACH_HALF 0x0001000100010001ULL

struct bucket {
    union { u16 fingerprints[WAYS]; u64 fingerprint_words[2]; };
    union { u8 standings[WAYS]; u64 standing_word; };
    u32 tallies[WAYS];
};

INLINE u64 cache_hash(const u64 *key)
{
    u64 total = 0;
#pragma unroll
    for (int word = 0; word < KEY_WORDS; word++) {
        u64 salted = key[word] ^ settings.cache_salts[word];
        total += (salted >> 32) * (u32)salted;
    }
    return mix(total);
}

/* The zero bits at the low end of `word`, up to `most`, which is at most 15. */
INLINE u64 zeros(u64 word, int most)
{
    word |= 1 << most;
    u64 index = (word & -word) * 0x09AF >> 12 & 15; /* a de Bruijn sequence */
    return 0xCD7EA84FB6935210ULL >> 4 * index & 15;
}

/* A bit for each of four halves of `word`. The lowest that is set marks the first that is zero. */
INLINE u64 zero_halves(u64 word)
{
    return (((word - EACH_HALF) & ~word) >> 15 & EACH_HALF) * 0x1000200040008000ULL >> 60;
}

/* Half by half, the lesser of two words whose halves are below 256. */
INLINE u64 least_halves(u64 a, u64 b)
{
    u64 is_less = ((a | EACH_HALF << 8) - b) >> 8 & EACH_HALF;
    return a ^ ((a ^ b) & is_less * 0xFF);
}

INLINE u64 first_of_least_rank(u64 standings)
{
    u64 merits = standings & EACH_BYTE * (MOST_MERIT << MERIT_SHIFT);
    u64 scores = merits + ((standings & EACH_BYTE * MOST_LIFE) << 4) + 0x0706050403020100ULL;
    u64 least = least_halves(scores & EACH_HALF * 0xFF, scores >> 8 & EACH_HALF * 0xFF);
    least = least_halves(least, least >> 32);
    return least_halves(least, least >> 16) % WAYS;
}

INLINE u64 aged(u64 standings, u64 chance)
{
    u64 spared = 8 - zeros(chance, 8), lives = standings & EACH_BYTE * MOST_LIFE;
    standings -= (lives + EACH_BYTE * (15 - spared)) >> 4 & EACH_BYTE;
    if (UNLIKELY(chance % 2048 == 0)) {
        u64 merits = standings >> MERIT_SHIFT & EACH_BYTE * MOST_MERIT;
        standings -= ((merits + EACH_BYTE * 15) >> 4 & EACH_BYTE) << MERIT_SHIFT;
    }
    return standings;
}

INLINE u64 after_hit(u64 standing, u64 chance)
{
    u64 merit = standing >> MERIT_SHIFT & MOST_MERIT, life = standing & MOST_LIFE;
    if (life == MOST_LIFE)
        return standing;
    long excess = merit + 2 * life - 12;
    merit += excess < 0 ? 2 : zeros(chance >> 11, 7) >= (u64)excess / 2;
    return (standing & NAMED) | (merit < MOST_MERIT ? merit : MOST_MERIT) << MERIT_SHIFT | MOST_LIFE;
}

INLINE void count_in_cache(struct state *state, const struct packet *packet)
{
    u64 hash = cache_hash(packet->key), chance = draw(state->cache_stream, state->packets);
    u64 index = below(hash, settings.buckets);
    struct bucket *bucket = (struct bucket *)(state + 1) + index;
    u64 standings = bucket->standing_word = aged(bucket->standing_word, chance);

    u64 wanted = (u16)hash * EACH_HALF, *held = bucket->fingerprint_words;
    u64 matches = zero_halves(held[0] ^ wanted) | zero_halves(held[1] ^ wanted) << 4;
    u64 way, standing, tally = 0;
    if (matches) {
        way = zeros(matches, WAYS) % WAYS;
        standing = after_hit(standings >> 8 * way & 0xFF, chance);
        tally = bucket->tallies[way];
    } else {
        way = first_of_least_rank(standings);
        if (UNLIKELY(standings >> 8 * way & NAMED)) {
            u64 last = bucket->tallies[way], slot = index * WAYS + way;
            send(ENDED, state->reports++, slot, last & MOST_COUNT, last >> COUNT_BITS, 0);
        }
        bucket->fingerprints[way] = hash;
        standing = zeros(chance >> 18, 5) << MERIT_SHIFT | NEW_LIFE;
    }

    u64 before = tally & MOST_COUNT, count = before + packet->segments;
    u64 bytes = (tally >> COUNT_BITS) + packet->bytes, is_unnamed = standing < NAMED;
    int is_sure = count > MOST_COUNT || bytes > MOST_BYTES || (is_unnamed && count >= SURE_COUNT) ||
                  (state->packets < state->eager_until && before < SURE_COUNT);
    if (is_sure ||
        (is_unnamed && (chance >> 32 & 0xFFFF) * (ONE_IN - before) < packet->segments << 16)) {
        u64 slot = index * WAYS + way;
        send(is_sure ? SURE : LUCKY, state->reports++, slot, count, bytes, packet->key);
        standing |= NAMED;
        if (is_sure)
            count = SURE_COUNT, bytes = 0;
    }
    bucket->standings[way] = standing;
    bucket->tallies[way] = bytes << COUNT_BITS | count;
}
