"""Describes the DMRD packets on standard input, one a line, as ok-dmrlib reads them.

Nothing is corrected: a code word that is not exactly right ends the run with an error.
"""

import sys

from bitarray import bitarray
from bitarray.util import ba2int
from okdmr.dmrlib.etsi.crc.crc16 import CRC16
from okdmr.dmrlib.etsi.fec.bptc_196_96 import BPTC19696
from okdmr.dmrlib.etsi.fec.five_bit_checksum import FiveBitChecksum
from okdmr.dmrlib.etsi.fec.hamming_16_11_4 import Hamming16114
from okdmr.dmrlib.etsi.fec.reed_solomon_12_9_4 import ReedSolomon1294
from okdmr.dmrlib.etsi.fec.vbptc_128_72 import VBPTC12873
from okdmr.dmrlib.etsi.layer2.burst import Burst
from okdmr.dmrlib.etsi.layer2.elements.burst_types import BurstTypes
from okdmr.dmrlib.etsi.layer2.elements.crc_masks import CrcMasks
from okdmr.dmrlib.etsi.layer2.elements.data_types import DataTypes
from okdmr.dmrlib.etsi.layer2.elements.flcos import FLCOs
from okdmr.dmrlib.etsi.layer2.elements.lcss import LCSS
from okdmr.dmrlib.etsi.layer2.elements.sync_patterns import SyncPatterns
from okdmr.dmrlib.etsi.layer2.pdu.full_link_control import FullLinkControl
from okdmr.dmrlib.etsi.layer2.pdu.slot_type import SlotType
from okdmr.kaitai.homebrew.mmdvm2020 import Mmdvm2020

PACKET_BYTES = 55


def require(good: bool, what: str) -> None:
    if not good:
        sys.exit(f"bad {what}")


def link_control(bits: bitarray) -> str:
    control = FullLinkControl.from_bits(bits)
    kind, destination = {
        FLCOs.GroupVoiceChannelUser: ("group", control.group_address),
        FLCOs.UnitToUnitVoiceChannelUser: ("private", control.target_address),
    }[control.full_link_control_opcode]
    require(not control.service_options.is_privacy, "privacy bit")
    emergency = int(control.service_options.is_emergency)
    return f"{kind} {control.source_address}>{destination} emergency={emergency}"


def data_burst(bits: bitarray) -> str:
    # The library's Burst refuses Motorola's control blocks, so its parts are used one by one.
    sync = SyncPatterns.resolve_bytes(bits[108:156].tobytes())
    require(sync == SyncPatterns.BsSourcedData, "sync")
    slot_type = SlotType.from_bits(bits[98:108] + bits[156:166])
    require(slot_type.fec_parity_ok, "slot type")
    coded = bits[:98] + bits[166:]
    payload = BPTC19696.deinterleave_data_bits(coded.copy(), repair_if_necessary=False)
    require(BPTC19696.encode(payload) == coded, "BPTC")

    name, octets = slot_type.data_type.name, payload.tobytes()
    if slot_type.data_type == DataTypes.CSBK:
        crc = int.from_bytes(octets[10:], "big")
        require(CRC16.check(octets[:10], crc, CrcMasks.CSBK), "CRC")
        content = octets[:10].hex()
    else:
        mask = CrcMasks[name].value.to_bytes(3, "big")
        require(ReedSolomon1294.check(octets, mask), "Reed-Solomon parity")
        content = link_control(payload)
    return f"{name} cc={slot_type.colour_code} {content}"


def embedded(fragments: bitarray) -> bitarray:
    # Coding it again would prove nothing: the library's encoder reverses the checksum's bits,
    # against its own decoder and HBlink3.
    rows = all(Hamming16114.check(fragments[row::8]) for row in range(8))
    columns = all(fragments[at : at + 8].count() % 2 == 0 for at in range(0, 128, 8))
    require(rows and columns, "embedded parity")
    payload: bitarray = VBPTC12873.deinterleave_data_bits(fragments)
    checksum = FiveBitChecksum.calculate(payload[:72].tobytes())
    require(checksum == ba2int(payload[72:]), "embedded checksum")
    return payload


def voice_burst(bits: bitarray, fragments: bitarray) -> str:
    burst = Burst.from_bits(bits, BurstTypes.Vocoder)
    speech = burst.voice_bits.tobytes().hex()
    if not burst.has_emb:
        fragments.clear()
        return f"{speech} {burst.sync_or_embedded_signalling.name}"
    require(burst.emb.emb_parity_ok, "EMB")
    fragments.extend(burst.embedded_signalling_bits)
    lcss = burst.emb.link_control_start_stop
    words = f"{speech} cc={burst.colour_code} lcss={lcss.value}"
    if lcss != LCSS.LastFragmentLCorCSBK:
        return words
    return f"{words} {link_control(embedded(fragments))}"


def main() -> None:
    fragments = bitarray()
    while datagram := sys.stdin.buffer.read(PACKET_BYTES):
        packet = Mmdvm2020.from_bytes(datagram).command_data
        bits = bitarray()
        bits.frombytes(packet.dmr_data)
        if packet.frame_type == Mmdvm2020.FrameTypes.data_or_data_sync:
            content = data_burst(bits)
        else:
            content = voice_burst(bits, fragments)
        slot = packet.slot_no.name.removeprefix("timeslot_")
        kind = packet.call_type.name.removesuffix("_call")
        print(f"slot {slot} {kind} {packet.source_id}>{packet.target_id}: {content}")


if __name__ == "__main__":
    main()
