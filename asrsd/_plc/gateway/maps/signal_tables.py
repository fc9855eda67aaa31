"""From a map's tables of signals to `Signal`s, refusing any that cannot be what was meant."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product

from asrsd._messages.fields import unknown
from asrsd._plc.gateway.maps.map_file import MAX_ELEMENTS, LinkTable, MapError, SignalTable
from asrsd._plc.gateway.maps.signals import TYPES, Address, Cell, Signal, parse_address

_NUMBERED = re.compile(r"(.*[^\d.])(\d+)(?:\.(\d))?")


def signals_from(tables: Mapping[str, SignalTable], prefix: str, link: LinkTable) -> dict[str, Signal]:
    signals: dict[str, Signal] = {}
    for name, table in tables.items():
        key = f"{prefix}.{name}"
        try:
            signals |= {each.name: each for each in _signals(name, key, table, link, prefix == "to_plc")}
        except ValueError as error:
            raise MapError(key, error) from None
        if len(signals) > MAX_ELEMENTS:
            raise MapError(key, f"with this, {prefix} has more than {MAX_ELEMENTS:,} signals and elements")
    return signals


def named(signals: Mapping[str, Signal], name: str, key: str) -> Signal:
    first, *_ = elements(signals, name, key)
    if first.name != name:
        raise MapError(key, f'{name} is an array; name one of its elements, as in "{first.name}"')
    return first


def elements(signals: Mapping[str, Signal], name: str, key: str) -> list[Signal]:
    """The signal of this name, or the elements of this array."""
    found = [signals[name]] if name in signals else [each for each in signals.values() if each.array == name]
    if not found:
        raise MapError(key, unknown("signal", name, {each.array or each.name for each in signals.values()}))
    return found


def _signals(name: str, key: str, table: SignalTable, link: LinkTable, written: bool) -> list[Signal]:
    is_node, first = link.protocol == "opcua", table.index or 0
    if table.stride and (is_node or not table.count):
        raise ValueError("stride is for an array in registers, coils or bytes")
    if table.count is None:
        if table.index is not None and not is_node:
            raise ValueError("index needs count, except on OPC UA")
        return [_element(name, key, table, link, written, 0)]
    return [
        replace(_element(f"{name}[{first + n}]", f"{key}[{first + n}]", table, link, written, n), array=name)
        for n in range(table.count)
    ]


def _element(name: str, key: str, table: SignalTable, link: LinkTable, written: bool, n: int) -> Signal:
    """The signal `n` strides on from the table's address."""
    index = (table.index or 0) + n
    if link.protocol != "opcua":
        signal = _signal(name, key, table, link, written)
        at = _shifted(table, signal.cell, n)
        return _signal(name, key, table.model_copy(update={"at": at}), link, written) if n else signal
    at = table.at.replace("{index}", str(index))
    signal = _signal(name, key, table.model_copy(update={"at": at}), link, written)
    if at != table.at or (table.count is None and table.index is None):
        return signal
    cell = replace(signal.cell, start=index * signal.cell.size, in_array=True)
    return replace(signal, at=f"{at}[{index}]", cell=cell)


def _shifted(table: SignalTable, cell: Cell, n: int) -> str:
    match = _NUMBERED.fullmatch(table.at)
    if match is None:
        raise ValueError(f"{table.at} cannot begin an array")
    area, start, bit = match.groups()
    if bit is None:
        return f"{area}{int(start) + n * (table.stride or cell.size // (2 if cell.in_registers else 1))}"
    byte, bit = divmod(8 * int(start) + int(bit) + n * (8 * table.stride if table.stride else 1), 8)
    return f"{area}{byte}.{bit}"


def _signal(name: str, key: str, table: SignalTable, link: LinkTable, written: bool) -> Signal:
    address = parse_address(link.protocol, table.at)
    if written and address.is_read_only:
        raise ValueError(f"{table.at} can only be read")
    cell, bits = _cell(table, address, link), _bits(table, address)
    if bits and not (cell.is_integer and 0 <= bits[0] <= bits[1] < 8 * cell.size):
        raise ValueError(f"a {cell.type} has no bit {bits[1]}; bits count from 0, the lowest")
    if (table.scale, table.offset) != (1, 0) and (written or cell.is_text):
        raise ValueError("scale and offset are for numbers that the PLC writes")
    return Signal(name, key, table.at, cell, bits, table.scale, table.offset)


def _bits(table: SignalTable, address: Address) -> tuple[int, int] | None:
    given = [(bit, bit) for bit in (address.bit, table.bit) if bit is not None]
    given += [(table.bits[0], table.bits[1])] if table.bits else []
    if len(given) > 1:
        raise ValueError("give the bit once: in the address, as bit, or as bits")
    return given[0] if given else None


def _cell(table: SignalTable, address: Address, link: LinkTable) -> Cell:
    is_part = address.bit is not None or table.bit is not None
    kind = address.type if table.type is None or (table.type == "bool" and is_part) else table.type
    if kind is None:
        raise ValueError("give the node's type" + (", such as uint16, and not the bit's" if is_part else ""))
    if kind not in TYPES:
        raise ValueError(unknown("type", kind, TYPES))
    in_registers, in_bytes = address.area in ("holding", "input"), link.protocol != "opcua"
    cell = Cell(
        address.area,
        address.start,
        kind,
        table.length or 0,
        low_word_first=in_bytes and (table.word_order or link.word_order) == "low-first",
        low_byte_first=in_bytes and (table.byte_order or link.byte_order) == "low-first",
        in_registers=in_registers,
    )
    if cell.is_text != (table.length is not None):
        raise ValueError("a text needs a length" if cell.is_text else "only a text has a length")
    if in_registers and (cell.size % 2 or cell.start + cell.size > 2 * 0x10000):
        raise ValueError(f"a {kind} does not fit there; for a part of a register, give bit or bits")
    if address.type == "bool" and kind != "bool":
        raise ValueError(f"{table.at} is one bit, and cannot hold a {kind}")
    if address.size and address.size != (1 if cell.is_text or cell.size > 4 else cell.size):
        raise ValueError(f"{table.at} has {address.size} bytes, which does not suit a {kind}")
    return cell


def refuse_overlaps(signals: Iterable[Signal]) -> None:
    taken: dict[tuple[str, int], list[tuple[Signal, int]]] = {}
    for signal in signals:
        for byte, mask in signal.footprint().items():
            for other, other_mask in taken.setdefault(byte, []):
                if mask & other_mask:
                    raise MapError(signal.key, f"{signal.at} overlaps {other.key}, at {other.at}")
            taken[byte].append((signal, mask))


def shares_cell(signal: Signal, other: Signal, link: LinkTable) -> bool:
    """Whether a write of `signal` reads the bits of `other` and writes them back."""
    a, b = signal.cell, other.cell
    if a.in_array:
        return a.area == b.area
    if signal.bits is None or (link.protocol == "s7" and link.bit_writes and signal.is_flag):
        return False
    return a.area == b.area and a.start < b.start + b.size and b.start < a.start + a.size


def refuse_shared_cells(written: Iterable[Signal], read: Iterable[Signal], link: LinkTable) -> None:
    for ours, theirs in product((each for each in written if each.bits or each.cell.in_array), read):
        if shares_cell(ours, theirs, link):
            problem = f"it shares {ours.at} with {theirs.key}, so a write could undo the PLC's own"
            raise MapError(ours.key, problem)
