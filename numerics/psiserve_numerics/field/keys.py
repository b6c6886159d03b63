"""Gives each use of a seed its own random stream."""

import hashlib


def key_of(seed: int, name: bytes) -> int:
    """64 bits, with a sign. They must stay the same in every release."""
    digest = hashlib.blake2b(seed.to_bytes(8, "little") + name, digest_size=8).digest()
    return int.from_bytes(digest, "little", signed=True)
