"""Random bits as a pure function of a counter: Philox4x32-10 (Salmon, Moraes, Dror and Shaw)."""

from sdeint_cli.jit.machine import Value

LOW = 0xFFFFFFFF  # the lower half of a word
_ROUNDS = 10


def philox(seed: Value, key: Value, position: Value) -> tuple[Value, Value]:
    """128 random bits. The seed is Philox's key (k0, k1), and the rest its counter (c0, ..., c3).

    A 32-bit word sits in the low half of a lane; the high half is ignored.
    """
    c0, c1 = position, position >> 32
    c2, c3 = key, key >> 32
    k0, k1 = seed, seed >> 32
    for _ in range(_ROUNDS):
        p0 = (c0 & LOW) * 0xD2511F53
        p1 = (c2 & LOW) * 0xCD9E8D57
        c0, c1 = (p1 >> 32) ^ (c1 ^ k0), p1
        c2, c3 = (p0 >> 32) ^ (c3 ^ k1), p0
        k0 = k0 + 0x9E3779B9
        k1 = k1 + 0xBB67AE85
    return (c0 << 32) | (c1 & LOW), (c2 << 32) | (c3 & LOW)
