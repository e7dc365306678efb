"""The deliveries that a broker may still send again."""

import zlib
from collections import OrderedDict

from ppmstream.stream.network.events import Packet
from ppmstream.stream.protocol import limits


def receipt_digest(payload: bytes, member: str = "") -> int:
    return zlib.crc32(payload[: limits.DIGESTED_BYTES] + member.encode(), len(payload))


class Receipts:
    def __init__(self) -> None:
        # By packet id: the delivery's count in the session, and its digest. The oldest first.
        self.open: OrderedDict[int, tuple[int, int]] = OrderedDict()

    def has(self, packet: Packet) -> bool:
        count, digest = self.open.get(packet.packet_id, (0, 0))
        return count > packet.confirmed and digest == receipt_digest(packet.payload, packet.member)

    def note(self, packet: Packet, digest: int) -> None:
        if not packet.packet_id:
            return
        receipts = self.open
        while receipts and next(iter(receipts.values()))[0] <= packet.confirmed:
            receipts.popitem(last=False)
        receipts[packet.packet_id] = packet.delivered, digest
        receipts.move_to_end(packet.packet_id)
