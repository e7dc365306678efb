"""A network's packets on their way in: decoded, joined from their parts, and queued."""

from collections import deque

from ppmstream.solver.problem import InputError
from ppmstream.stream.network.packets import LOSS, Message, Packet, Rules, rejection
from ppmstream.stream.protocol import Fields, codec, limits, parts, reports

Outbox = deque[tuple[str, Fields]]  # kinds of topic or "warning", and messages


class Inbox:
    """The event loop adds at one end, and whoever applies messages takes from the other."""

    def __init__(self, rules: Rules, outbox: Outbox) -> None:
        self._rules, self._outbox = rules, outbox
        self.messages: deque[Message] = deque()
        self.assemblers = {
            kind: parts.Assembler(kind == "problem", rules.limits.message_bytes, rules.budget)
            for kind in ("problem", "update")
        }
        self.receipts: deque[int] = deque(maxlen=limits.RECEIPTS)
        self.taken = 0  # messages so far

    def __len__(self) -> int:
        return len(self.messages)

    @property
    def has_parts(self) -> bool:
        return any(self.assemblers.values())

    def receive(self, packet: Packet, now: float) -> bool:
        """Returns whether the packet was taken in, and so must be stored."""
        if packet.receipt:
            self.receipts.append(packet.receipt)
        try:
            is_report = packet.kind in reports.KINDS
            message = self._report(packet, now) if is_report else self._whole(packet, now)
        except InputError as error:
            self._outbox.append(("rejected", rejection(packet, str(error), {})))
            return b"parts" in packet.payload[:200]  # a bad last part still uses up the others
        if message:
            self.hold(self.messages, message)
        return bool(message or packet.payload)

    def hold(self, queue: deque[Message], message: Message) -> None:
        self._rules.budget.take(len(message.packet.payload))
        queue.append(message)

    def release(self, queue: deque[Message]) -> Message:
        message, self.taken = queue.popleft(), self.taken + 1
        self._rules.budget.give(len(message.packet.payload))
        return message

    def expire(self, now: float) -> bool:
        """Give up on messages whose parts have stopped coming. Returns whether there were any."""
        before = sum(map(len, self.assemblers.values()))
        reason = f"a message in parts was still unfinished after {limits.PART_SECONDS:g} s"
        for kind, assembler in self.assemblers.items():
            for _ in range(assembler.expire(now)):
                self._outbox.append(("rejected", {"topic": kind, "reason": reason}))
        return before != sum(map(len, self.assemblers.values()))

    def _report(self, packet: Packet, now: float) -> Message:
        reports.check_member_name(packet.member)
        if not (payload := packet.payload):
            return Message(packet, {}, now)
        if len(payload) > limits.REPORT_BYTES:
            raise InputError(
                f"the report has {len(payload):,} bytes; the limit is {limits.REPORT_BYTES:,}"
            )
        fields = codec.decode(payload, self._rules.limits)
        if parts.is_part(fields):
            raise InputError("a report cannot come in parts")
        return Message(
            packet, {}, now, reports.read_report(packet.kind, fields, codec.is_json(payload))
        )

    def _whole(self, packet: Packet, now: float) -> Message | None:
        """None while parts are missing."""
        if packet.payload or packet.kind != "problem":
            fields = codec.decode(packet.payload, self._rules.limits)
        elif packet.is_part:  # a leftover part being cleared
            return None
        else:
            fields = {}
        if parts.is_part(fields):
            if (whole := self.assemblers[packet.kind].add(fields, now)) is None:
                return None
            packet = packet._replace(payload=whole, is_part=False)
            fields = codec.decode(whole, self._rules.limits)
        elif packet.is_part:
            raise InputError("a numbered subtopic takes only parts of a message")
        elif packet.kind != LOSS:
            self.assemblers[packet.kind].supersede()
        return Message(packet, fields, now)
