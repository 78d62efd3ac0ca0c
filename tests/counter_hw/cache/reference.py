"""The cache of docs/cache.md in plain Python, sharing no code with the product."""

from dataclasses import dataclass

ENDED, SURE, LUCKY = range(3)
WORD = 2**64 - 1


def mix(z):
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB & WORD
    return z ^ z >> 31


def draw(seed, i):
    return mix(seed + (i + 1) * 0x9E3779B97F4A7C15 & WORD)


def hash_of(key, seed):
    salted = [word ^ draw(seed, i) for i, word in enumerate(key)]
    return mix(sum((x >> 32) * (x & 0xFFFFFFFF) for x in salted) & WORD)


def zeros(x, most):
    return next((bit for bit in range(most) if x >> bit & 1), most)


@dataclass
class Entry:
    fingerprint: int = 0
    merit: int = 0
    life: int = 0
    named: int = 0
    count: int = 0
    bytes: int = 0

    @property
    def rank(self):
        return self.merit + 2 * self.life


class ReferenceCache:
    def __init__(self, sram, counts_bytes, seed, index=0):
        self.ways, bucket_bytes = (8, 56) if counts_bytes else (16, 64)
        buckets = (sram - 32) // bucket_bytes
        self.buckets = [[Entry() for _ in range(self.ways)] for _ in range(buckets)]
        self.counts_bytes, self.seed, self.stream = counts_bytes, seed, draw(seed, 5 + index)
        self.packets, self.bytes, self.eager_until = 0, 0, 100
        self.reports = []

    def be_eager(self):
        self.eager_until = self.packets + 100

    def update(self, key, length=0, n=1):
        length = length if self.counts_bytes else 0
        h, r = hash_of(key, self.seed), draw(self.stream, self.packets)
        eager = self.packets < self.eager_until
        self.packets, self.bytes = self.packets + n, self.bytes + length
        number, fingerprint = (h >> 32) * len(self.buckets) >> 32, h & 0xFFFF
        bucket = self.buckets[number]

        for entry in bucket:
            if entry.life > 8 - zeros(r, 8):
                entry.life -= 1
            if zeros(r, 11) == 11 and entry.merit > 0:
                entry.merit -= 1

        own = [way for way in range(self.ways) if bucket[way].fingerprint == fingerprint]
        way = own[0] if own else min(range(self.ways), key=lambda way: bucket[way].rank)
        entry, slot = bucket[way], number * self.ways + way
        if not own:
            if entry.named:
                self.reports.append([ENDED, slot, entry.count, entry.bytes, 0, 0, 0, 0, 0])
            entry = bucket[way] = Entry(fingerprint, merit=zeros(r >> 18, 5), life=4)
        elif entry.life < 7:
            gain = 2 if entry.rank < 12 else int(zeros(r >> 11, 7) >= (entry.rank - 12) >> 1)
            entry.merit, entry.life = min(entry.merit + gain, 15), 7

        before = entry.count
        entry.count, entry.bytes = entry.count + n, entry.bytes + length
        full = entry.count > (255 if entry.named else 15) or entry.bytes >= 2**24
        if full or (eager and before < 16):
            self.reports.append([SURE, slot, entry.count, entry.bytes, *key])
            entry.named, entry.count, entry.bytes = 1, 16, 0
        elif not entry.named and (r >> 32 & 0xFFFF) * (48 - before) >> 16 < n:
            self.reports.append([LUCKY, slot, entry.count, entry.bytes, *key])
            entry.named = 1

    def image(self):
        memory = b""
        for bucket in self.buckets:
            memory += b"".join(e.fingerprint.to_bytes(2, "little") for e in bucket)
            memory += bytes(e.named << 7 | e.merit << 3 | e.life for e in bucket)
            width = 4 if self.counts_bytes else 1
            memory += b"".join((e.bytes << 8 | e.count).to_bytes(width, "little") for e in bucket)
        return memory
