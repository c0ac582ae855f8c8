-- Dissects what Ratewire switches send on trunk ports. docs/trunk.md gives the formats.
--   wireshark -X lua_script:ratewire.lua CAPTURE

local TRUNK_ETHERTYPE = 0x88b5
local FRAME, CONTROL, CELLS = 0, 1, 2
local KINDS = { [FRAME] = "Frame", [CONTROL] = "Control packet", [CELLS] = "Cells" }

local trunk = Proto("ratewire", "Ratewire trunk")
local field = {
    version = ProtoField.uint8("ratewire.version", "Version"),
    kind = ProtoField.uint8("ratewire.kind", "Kind", base.DEC, KINDS),
    ahead = ProtoField.uint32("ratewire.ahead", "Ahead of deadline (ns)"),
    behind = ProtoField.double("ratewire.behind", "Behind deadline (ns)"),
    cells = ProtoField.uint16("ratewire.cells", "Cells"),
    ethertype = ProtoField.uint16("ratewire.type", "Type", base.HEX),
    class = ProtoField.uint16("ratewire.class", "Class", base.HEX),
    bottleneck = ProtoField.uint24("ratewire.bottleneck", "Bottleneck link", base.HEX),
    pace = ProtoField.double("ratewire.pace", "Pace (ns a byte)"),
    control_version = ProtoField.uint8("ratewire.control.version", "Control version"),
    hops = ProtoField.uint8("ratewire.control.hops_left", "Hops left"),
    sequence = ProtoField.uint32("ratewire.control.sequence", "Sequence number"),
    link = ProtoField.uint64("ratewire.control.link", "Link", base.HEX),
    interval = ProtoField.uint64("ratewire.control.interval", "Interval (ns)"),
    share = ProtoField.uint64("ratewire.control.share", "Share (bit/s)"),
}
trunk.fields = field
local unreadable = ProtoExpert.new(
    "ratewire.unreadable", "Cut off, or of an unknown version or kind",
    expert.group.MALFORMED, expert.severity.ERROR)
trunk.experts = { unreadable }

local ethertypes = DissectorTable.get("ethertype")

-- Hands the EtherType at `offset`, and the bytes from there to `stop`, to their own dissector.
local function hand_on(bytes, offset, stop, packet, root, tree)
    local ethertype = bytes(offset, 2)
    tree:add(field.ethertype, ethertype)
    if stop > offset + 2 then
        ethertypes:try(ethertype:uint(), bytes(offset + 2, stop - offset - 2):tvb(), packet, root)
    end
end

local function add_mark(mark, tree)
    if mark:bitfield(40, 1) == 0 then return end
    tree:add(field.class, mark:range(0, 2))
    if mark:bitfield(41, 1) == 1 then tree:add(field.bottleneck, mark:range(2, 3)) end
    local exponent, mantissa = mark:bitfield(44, 8), mark:bitfield(52, 12)
    local pace = exponent == 0 and 0 or (1 + mantissa / 4096) * 2 ^ (exponent - 127)
    tree:add(field.pace, mark:range(5, 3), pace)
end

-- Values from 1 to 1,023 are a time behind, as a small float.
local function add_time(time, tree)
    local value = time:uint()
    if value == 0 or value >= 1024 then
        tree:add(field.ahead, time)
        return
    end
    local exponent = math.max(math.floor(value / 32) - 1, 0)
    tree:add(field.behind, time, (value - 32 * exponent) * 2 ^ (exponent + 10))
end

-- Each of these gives false if the packet is too short.
local dissect = {}

dissect[FRAME] = function(bytes, packet, root, tree)
    if bytes:len() < 16 then return false end
    tree:set_len(16)
    add_time(bytes(2, 4), tree)
    add_mark(bytes(6, 8), tree)
    hand_on(bytes, 14, bytes:len(), packet, root, tree)
    return true
end

dissect[CONTROL] = function(bytes, packet, _, tree)
    if bytes:len() < 38 or bytes:len() < 38 + 10 * bytes(16, 1):uint() then return false end
    packet.cols.info = "Shares of link " .. bytes(22, 8):bytes():tohex(true)
    tree:add(field.control_version, bytes(14, 1))
    tree:add(field.hops, bytes(15, 1))
    tree:add(field.sequence, bytes(18, 4))
    tree:add(field.link, bytes(22, 8))
    tree:add(field.interval, bytes(30, 8))
    for index = 0, bytes(16, 1):uint() - 1 do
        local offset = 38 + 10 * index
        tree:add(field.class, bytes(offset, 2)):add(field.share, bytes(offset + 2, 8))
    end
    return true
end

dissect[CELLS] = function(bytes, packet, root, tree)
    if bytes:len() < 6 then return false end
    local times = bytes:reported_len() - 4 * bytes(2, 2):uint()
    if times < 6 then return false end
    tree:set_len(6)
    tree:add(field.cells, bytes(2, 2))
    for offset = times, bytes:len() - 4, 4 do
        add_time(bytes(offset, 4), tree)
    end
    hand_on(bytes, 4, math.min(times, bytes:len()), packet, root, tree)
    return true
end

function trunk.dissector(bytes, packet, root)
    packet.cols.protocol = "Ratewire"
    local tree = root:add(trunk, bytes())
    local body
    if bytes:len() >= 2 then
        tree:add(field.version, bytes(0, 1))
        tree:add(field.kind, bytes(1, 1))
        body = bytes(0, 1):uint() == 1 and dissect[bytes(1, 1):uint()]
    end
    if not (body and body(bytes, packet, root, tree)) then
        tree:add_proto_expert_info(unreadable)
    end
end

ethertypes:add(TRUNK_ETHERTYPE, trunk)
