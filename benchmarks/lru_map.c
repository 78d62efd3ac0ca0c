/* The usual flow meter in eBPF: exact counts in an LRU hash map. It parses as the probe does.
 *
 * A map with values for each CPU needs no atomic additions. With no map, this times the parser.
 */
#include "packet.h"

struct counts {
    u64 packets, bytes;
};
enum { NO_MAP, SHARED, FOR_EACH_CPU };
enum { ONLY_IF_NEW = 1 };

extern const volatile struct { u64 kind; } settings;
extern struct map flows;

SECTION("classifier") int count(struct frame *frame)
{
    struct packet packet;
    if (UNLIKELY(!read_usual_packet(frame, &packet)) && !read_packet(frame, 1, frame->mark, &packet))
        return CARRY_ON;
    if (settings.kind == NO_MAP)
        return CARRY_ON;
    struct counts *counts = look_up(&flows, packet.key);
    if (!counts) {
        struct counts first = {packet.segments, packet.bytes};
        store(&flows, packet.key, &first, ONLY_IF_NEW);
    } else if (settings.kind == FOR_EACH_CPU) {
        counts->packets += packet.segments;
        counts->bytes += packet.bytes;
    } else {
        __sync_fetch_and_add(&counts->packets, packet.segments);
        __sync_fetch_and_add(&counts->bytes, packet.bytes);
    }
    return CARRY_ON;
}
