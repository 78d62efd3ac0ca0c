/* What the program shares with the process that loads it. link_probe/layout.py mirrors it. */
#pragma once
#include "packet.h"

enum { MOST_STAGES = 64, GAP_BITS = 30 };
enum { PACKETS, BYTES }; /* the two banks of a mode of shared counters */
enum { ENDED, SURE, LUCKY, SAMPLE }; /* the cache's kinds of report, and the sampler's */

/* Frozen before the program is loaded, so the verifier removes the code that they turn off. */
struct settings {
    u64 has_ethernet, only_outgoing, needs_fences, wake_at, is_coarse, buckets, one_in;
    u64 cache_salts[KEY_WORDS];
    u64 key_and[2][KEY_WORDS], key_or[2][KEY_WORDS]; /* for IPv4 and IPv6 */
    u64 counters, degree, full, scatter; /* a mode's first word in a state, or 0 */
    u64 wiring_salts[6];
    u64 gap_bits, gap_chances[GAP_BITS]; /* of passing over 2^i packets, times 2^64 */
    struct stage {
        u64 multipliers, first, size;
    } stages[MOST_STAGES];
};

/* One CPU's registers. Its cache's buckets follow, and then its shared counters. */
struct state {
    u64 steps;           /* odd while a packet is being counted */
    u64 asked, answered; /* the latch that the process wants, and the last one copied for it */
    u64 packets, bytes, reports, eager_until, cache_stream;
    u64 samples, skip, sampler_stream, scatter_streams[2], squares, zero, unused;
    struct packet in_hand; /* the verifier tracks nothing here, so it checks what follows once */
};

struct report {
    u64 key[KEY_WORDS];
    u64 number; /* among this CPU's reports, or its samples; a gap shows what the ring lost */
    u32 slot, count, bytes;
    u16 cpu, kind;
};

extern const volatile struct settings settings;
extern struct map states, latches, ring;

INLINE void send(u64 kind, u64 number, u64 slot, u64 count, u64 bytes, const u64 *key)
{
    struct report report = {{}, number, slot, count, bytes, this_cpu(), kind};
    if (kind != ENDED)
        __builtin_memcpy(report.key, key, sizeof report.key);
    /* Waking the process costs far more than a report, so wait until the ring is filling up. */
    u64 is_due = ring_query(&ring, RING_UNREAD) >= settings.wake_at;
    ring_output(&ring, &report, sizeof report, is_due ? RING_WAKEUP : RING_NO_WAKEUP);
}
