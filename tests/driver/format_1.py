"""Events as format 1 encodes them, for the little that `dump` does not show or `record` write."""

_INTERRUPTION = 7
_UNMOVED, _STATE = 0, 3
_BASES = ("all_memory", "endless_loop", "samples")
_REGISTER_COUNT, _VECTOR_PART_COUNT = 20, 5


class _Fields:
    def __init__(self, event: bytes) -> None:
        self._event = event
        self.position = 0

    def number(self) -> int:
        byte = self._event[self.position]
        self.position += 1
        return byte if byte < 0x80 else byte - 0x80 + (self.number() << 7)

    def skip_numbers(self, count: int) -> None:
        for _ in range(count):
            self.number()

    def skip_bytes(self) -> None:
        size = self.number()
        self.position += size


def state_basis(event: bytes) -> str | None:
    """None unless the event is an interruption at a `state` point."""
    fields = _Fields(event)
    fields.number()  # The thread.
    if fields.number() != _INTERRUPTION or fields.number() != _STATE:
        return None
    fields.skip_numbers(_REGISTER_COUNT)
    for _ in range(_VECTOR_PART_COUNT + 1):  # And the code.
        fields.skip_bytes()
    fields.skip_numbers(3 * fields.number())  # Changed pages.
    fields.skip_numbers(fields.number())  # Dropped pages.
    for _ in range(fields.number()):  # Samples.
        fields.number()
        fields.skip_bytes()
    return _BASES[fields.number()]


def unmoved_after(event: bytes) -> bytes:
    """An interruption of that event's thread, before it has run on."""
    fields = _Fields(event)
    fields.number()
    no_effects_digest_or_time = bytes(3)
    return event[:fields.position] + bytes([_INTERRUPTION, _UNMOVED]) + no_effects_digest_or_time
