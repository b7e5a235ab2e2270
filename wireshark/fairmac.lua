-- Wireshark dissector for fairmac. It has no key, so it checks no tag.
-- Fields are named as in `fairmacctl decode --json`: fairmac.NAME in the header, and
-- fairmac.KIND.NAME in a record or a message.

local fairmac = Proto("fairmac", "fairMACi cooperative MAC")

local GROUP, MAC_HEADER_LEN = 0x03, 24
local TICK_US, DEMAND_STEP_US, TIMING_US = 80, 200, 400

local malformed = ProtoExpert.new("fairmac.malformed", "Malformed record",
    expert.group.MALFORMED, expert.severity.ERROR)
local truncated = ProtoExpert.new("fairmac.truncated", "The frame is shorter than its header says",
    expert.group.MALFORMED, expert.severity.WARN)
fairmac.experts = { malformed, truncated }

-- Meanings of wire values. A result of nil leaves the field out.

local function bit_set(value, mask) return math.floor(value / mask) % 2 == 1 end
local function flag(mask) return function(byte) return bit_set(byte, mask) end end
local function ticks(count) return count * TICK_US end
local function timing(count) return count * TIMING_US end
local function hundredths(count) return count / 100 end

local function mbps(byte)
    if byte == 0 then return nil end
    if byte < 0x80 then return byte / 2 end
    local one_stream = { 6.5, 13, 19.5, 26, 39, 52, 58.5, 65 }
    return one_stream[byte % 8 + 1] * (math.floor(byte % 32 / 8) + 1)
end

local function snr_db(code)
    if code >= 233 then return 20 + (code - 233) end
    if code >= 201 then return 12 + (code - 201) / 4 end
    if code >= 9 then return -12 + (code - 9) / 8 end
    if code >= 1 then return -20 + (code - 1) end
end

local function direction(flags)
    return bit_set(flags, 4) and "broadcast" or bit_set(flags, 2) and "down" or "up"
end

local function scheme(code)
    return ({ "direct", "two-hop", "decode-forward" })[code + 1] or "adaptive"
end

-- A layout is a list of steps. A step is { size, field... }, and a field is
-- { name, type, label, meaning }. A size may be a function of the fields seen so far, and the meaning
-- of a `raw` field takes its bytes and not their number. A step with `only_if` may be absent; one with
-- `each` repeats a layout to the end of the record, or as often as the field named by `times` says.

local REST = -1 -- as a size: to the end of the record
local LENGTH = {} -- as a meaning: the number of bytes

local function number(size, name, label, meaning)
    return { size, { name, meaning and "uint32" or "uint" .. 8 * size, label, meaning } }
end
local function rate(name, label) return { 1, { name, "double", label .. " (Mbit/s)", mbps } } end

local station = number(1, "station", "Station")
local demand = { 1,
    { "demand_us", "uint32", "Demand (µs)", function(byte) return byte % 128 * DEMAND_STEP_US end },
    { "backlogged", "bool", "Backlogged", flag(0x80) } }
local segment_flags = { 1,
    { "direction", "string", "Direction", direction },
    { "key_phase", "bool", "Key phase", flag(1) },
    { "is_relayed", "bool", "Relayed", flag(8) },
    { "express", "bool", "Express", flag(16) } }
local snr = { 1, { "snr_db", "double", "SNR (dB)", snr_db } }
local seq = number(2, "seq", "Sequence number")
local relayed = { 6, { "relayed", "ether", "Relayed station" }, only_if = "is_relayed" }
local function rest(name, label)
    return { REST, { "len", "uint16", "Length", LENGTH }, { name, "bytes", label } }
end
local proof = { 4, { "proof", "bytes", "Proof" } }
local ack = { station, number(2, "next", "First segment missing"),
    { REST, { "bitmap", "bytes", "Later segments received" } } }
local gap = { seq, { 3, { "mask", "bytes", "Blocks missing" } } }
local handshake = { { 6, { "mac", "ether", "Station" } }, rest("handshake", "Handshake") }

-- A format has the layouts of one wire version. Its header begins with the version and has the
-- frame's length at `len_at`; kinds from `first_long_kind` on have a length of two bytes.
local v1 = { header_len = 15, len_at = 2, tag_len = 12, first_long_kind = 0x80 }

v1.header = {
    number(1, "version", "Version"),
    { 1, { "clear", "bool", "Not encrypted", flag(1) },
        { "helps", "bool", "Takes stations out of range", flag(2) },
        { "hold", "bool", "Helper waits for the access point", flag(4) },
        { "extended", "bool", "Knows receipts, requests, surveys and timing", flag(8) },
        { "repairs", "bool", "Keeps damaged frames", flag(16) } },
    number(2, "len", "Frame length"),
    rate("requested_mbps", "Requested rate"),
    { 1, { "snr_flag", "uint8", "SNR flag" }, { "snr_db", "double", "SNR at the AP (dB)", snr_db } },
    number(1, "sender", "Sender"),
    number(1, "receiver", "Receiver"),
    demand,
    { 6, { "stamp_us", "uint64", "Stamp (µs)" } },
}

v1.records = {
    [0x01] = { kind = "beacon",
        { 6, { "time_us", "uint64", "Time (µs)" } },
        number(1, "number", "Number"),
        { 1, { "scheme", "string", "Scheme", scheme } },
        { 1, { "ht20", "bool", "802.11n rates", flag(1) },
            { "target_rate_auto", "bool", "The access point finds D", flag(2) },
            { "repairs", "bool", "Keeps damaged frames", flag(4) } },
        { 2, { "target_rate_mbps", "double", "Target rate D (Mbit/s)", hundredths } },
        number(2, "window", "Window Q"),
        number(2, "max_frame", "Longest frame"),
        number(1, "stations", "Stations"),
        number(1, "free_share", "Free share (255ths)"),
        number(1, "lag_us", "Lag (µs)", ticks) },
    [0x02] = { kind = "ack", ack[1], ack[2], ack[3] },
    [0x03] = { kind = "down-ack", ack[1], ack[2], ack[3] },
    [0x04] = { kind = "missing", station,
        { title = "Gap", each = gap } },
    [0x05] = { kind = "routes", station,
        { title = "Route", each = {
            number(1, "via", "Via"), rate("rate_mbps", "Rate"), number(1, "share", "Share") } } },
    [0x06] = { kind = "report", station,
        number(1, "parent", "Parent"),
        number(1, "key_generation", "Key generation"),
        rate("ap_forced_mbps", "Rate that the AP's adapter forces"),
        number(1, "queue", "Packets waiting"),
        { 2, { "airtime_share", "double", "Airtime share", function(n) return n / 10000 end } },
        number(4, "airtime_ms", "Airtime (ms)"),
        number(4, "retries", "Retries") },
    [0x07] = { kind = "links", station,
        number(1, "access_overhead", "Access overhead (128ths)"),
        { title = "Link", each = {
            number(1, "peer", "Peer"),
            snr,
            rate("rate_mbps", "Rate"),
            { 2, { "goodput_mbps", "double", "Goodput (Mbit/s)", hundredths } } } } },
    [0x08] = { kind = "demand", station, demand },
    [0x09] = { kind = "join", handshake[1], handshake[2] },
    [0x0a] = { kind = "welcome", handshake[1], handshake[2] },
    [0x0b] = { kind = "leave", number(1, "node", "Node") },
    [0x0c] = { kind = "name", { REST, { "name", "string", "Name" } } },
    [0x0d] = { kind = "forced-rate", station, rate("rate_mbps", "Rate") },
    [0x0e] = { kind = "probe", number(1, "test", "Test") },
    [0x0f] = { kind = "tally", number(1, "tester", "Tester"), number(1, "test", "Test"),
        { title = "Rate", each = {
            number(1, "heard", "Frames heard"), rate("heard_at_mbps", "Heard at") } } },
    [0x10] = { kind = "more-acks" },
    [0x11] = { kind = "heard", station, snr },
    [0x12] = { kind = "receipt", number(1, "holder", "Holder"), station,
        { 1, { "direction", "string", "Direction", function(byte) return byte >= 0x80 and "down" or "up" end },
            { "is_proven", "bool", "Has a proof", flag(0x40) },
            { "gap_count", "uint8", "Gaps", function(byte) return byte % 32 end } },
        number(2, "as_of", "As of (256 µs)"),
        { proof[1], proof[2], only_if = "is_proven" },
        { title = "Gap", each = gap, times = "gap_count" }, ack[2], ack[3] },
    [0x13] = { kind = "request", station,
        number(2, "airtime_us", "Airtime (µs)"),
        { 2, { "frames", "double", "Frames", function(quarters) return quarters / 4 end } },
        { 1, { "backlogged", "bool", "Backlogged", flag(1) } } },
    [0x14] = { kind = "survey", station,
        { 1, { "relay_limit", "double", "Relay limit", hundredths } },
        number(1, "host_delay_us", "Driver's delay (µs)", timing),
        number(4, "relayed_ms", "Airtime for others (ms)"),
        { title = "Heard", each = { number(1, "peer", "Peer"),
            { 1, { "signal_dbm", "int8", "Signal (dBm)" } } } } },
    [0x15] = { kind = "timing", station,
        number(1, "advance_us", "Advance (µs)", timing),
        number(1, "delay_us", "Delay (µs)", timing) },
    [0x16] = { kind = "proven-ack", station, proof, ack[2], ack[3] },
    [0x17] = { kind = "goodbye", station, proof },
    [0x18] = { kind = "renew", station },
    [0x19] = { kind = "move", number(2, "frequency_mhz", "Frequency (MHz)"), number(2, "in_ms", "In (ms)") },
    [0x80] = { kind = "segment", station, segment_flags, seq, relayed, rest("data", "Data") },
    [0x81] = { kind = "blocks", station, segment_flags, seq, relayed,
        number(2, "len", "Length of the whole segment"),
        { 3, { "mask", "bytes", "Blocks carried" } },
        { 8, { "head_tag", "bytes", "Head tag" } },
        { REST, { "data", "bytes", "Blocks and checksums" } } },
    [0x82] = { kind = "schedule",
        number(2, "offset_us", "First turn (µs)", ticks),
        number(2, "stretch", "Stretch (1024ths)"),
        { title = "Turn", each = {
            number(1, "node", "Node"),
            number(1, "slot_us", "Slot (µs)", function(count, seen)
                return math.floor(ticks(count) * seen.stretch / 1024)
            end),
            number(1, "airtime_us", "Airtime (µs)", ticks) } } },
}

local v2 = { header_len = 19, len_at = 2, tag_len = 12, first_long_kind = 0x80 }

do
    local AP, BLOCK_LEN, CHECKSUM_LEN, SEAL_LEN = 0, 64, 2, 16

    local function bits(value, lowest, count) return math.floor(value / 2 ^ lowest) % math.floor(2 ^ count) end
    local function rounded(value, parts) return math.floor(value * parts + 0.5) / parts end
    local function choice(lowest, count, choices)
        return function(value) return choices[math.min(bits(value, lowest, count) + 1, #choices)] end
    end

    local function vector_mbps(word)
        local kind, index = bits(word, 8, 2), bits(word, 0, 4)
        if kind == 1 then return bits(word, 0, 8) / 2 end
        local coded = ({ 3, 6, 9, 12, 18, 24, 27, 30, 36, 40 })[index + 1]
        if kind == 0 or not coded then return nil end
        local per_symbol = choice(10, 2, { 52, 108, 234 })(word) * coded * bits(word, 4, 4) / 6
        return rounded(per_symbol / (bit_set(word, 0x1000) and 3.6 or 4), 10)
    end

    -- Steps and whole layouts, as one layout.
    local function layout(kind, ...)
        local joined = { kind = kind }
        for _, part in ipairs({ ... }) do
            for _, step in ipairs(type(part[1]) == "table" and part or { part }) do joined[#joined + 1] = step end
        end
        return joined
    end
    local function counted(name, title, each)
        return { number(1, name, title .. " count"), { title = title, each = each, times = name } }
    end
    local function real(name, label, meaning) return { 2, { name, "double", label, meaning } } end
    local function vector(name, label) return real(name, label .. " (Mbit/s)", vector_mbps) end
    local function fraction(name, label) return real(name, label, function(n) return n / 10000 end) end
    local function speed(name, label)
        return real(name, label .. " (Mbit/s)", function(root) return rounded((root / 1000) ^ 2, 100) end)
    end
    local function span(name, label) return number(2, name, label .. " (µs)", function(n) return 10 * n end) end
    local function delay(name, label) return number(1, name, label .. " (µs)", function(n) return 2 * n * n end) end
    local function stamp(name, label) return { 6, { name, "uint64", label .. " (µs)" } } end
    local function boolean(name, label) return { 1, { name, "bool", label, flag(1) } } end
    local function codes(name, label, lowest)
        local names = { "stbc", "ldpc", "stbc+ldpc" }
        return { name, "string", label, function(byte) return names[bits(byte, lowest, 2)] end }
    end

    local peer, hops = number(1, "peer", "Peer"), number(1, "hops", "Hops")
    local door = { 1, { "door", "string", "Door", choice(0, 8, { "open", "too-many-hops", "no-relaying", "adrift" }) } }
    local function class(lowest)
        return { "class", "string", "Class", choice(lowest, 2, { "data", "control", "broadcast" }) }
    end
    local mask = { 8, { "mask", "bytes", "Blocks" } }
    local secret = { 32, { "secret", "bytes", "Secret" } }
    local rate_set = { "rate_set", "string", "Rates", choice(0, 2, { "ofdm", "ht", "vht" }) }
    local abilities = {
        { 1, rate_set,
            { "ht20", "bool", "802.11n rates", function(byte) return bits(byte, 0, 2) > 0 end },
            { "width_mhz", "uint8", "Width (MHz)", choice(2, 2, { 20, 40, 80 }) },
            { "streams", "uint8", "Streams", function(byte) return bits(byte, 4, 4) end } },
        { 1, { "short_guard", "bool", "Short guard", flag(1) }, codes("sends_ht", "Sends with HT", 1),
            codes("sends_vht", "Sends with VHT", 3), codes("receives", "Receives", 5) },
        number(2, "max_frame", "Longest frame") }

    local function path_len(seen) return seen.helpers + 2 end
    local path = { "path", "string", "Path", raw = true, function(range)
        local nodes = {}
        for at = 1, range:len() do nodes[at] = range(at - 1, 1):uint() end
        return table.concat(nodes, ">")
    end }
    local function way(range, seen)
        local source, destination = range(0, 1):uint(), range(range:len() - 1, 1):uint()
        if seen.class == "broadcast" then return "broadcast" end
        if source == AP then return "down", destination end
        return destination == AP and "up" or "across", source
    end
    local head = {
        { 1, { "helpers", "uint8", "Helpers", function(byte) return bits(byte, 0, 2) end }, class(2),
            { "key_phase", "bool", "Key phase", flag(16) },
            { "express", "bool", "Sparse", flag(32) },
            { "overheard", "bool", "The destination overhears", flag(64) },
            { "is_relayed", "bool", "Relayed", flag(128) } },
        { path_len, path, { "direction", "string", "Direction", way, raw = true },
            { "station", "uint8", "Station", raw = true, function(...) return (select(2, way(...))) end } },
        seq, relayed }
    local function extent(is_checked)
        return { number(2, "len", "Length of the whole segment"), { 8, mask[2],
            { "checked", "bool", "Has checksums", raw = true, function() return is_checked end } } }
    end
    local blocks = { REST, { "data", "bytes", "Blocks" } }
    local block_ack = layout("block-ack", peer, number(2, "largest", "Largest frame number"), snr,
        delay("delay_us", "Delay"), vector("forced_mbps", "Forced rate"),
        { REST, { "missing", "bytes", "Frames missing" } })
    local join, welcome = layout("join", handshake), layout("welcome", handshake)

    v2.header = {
        number(1, "version", "Version"),
        { 1, { "clear", "bool", "Not encrypted", flag(1) },
            { "public", "bool", "Tagged with the network key", flag(2) },
            { "group_phase", "bool", "Group key phase", flag(4) },
            { "prompt", "bool", "Its block ACK waits for no grant", flag(8) },
            { "leads", "bool", "First in the card", flag(16) },
            { "repairs", "bool", "Keeps damaged frames", flag(32) } },
        number(2, "len", "Frame length"),
        vector("requested_mbps", "Requested rate"),
        v1.header[5],
        number(1, "sender", "Sender"),
        number(1, "receiver", "Receiver"),
        number(2, "number", "Frame number"),
        number(1, "span", "Frames back to the oldest unconfirmed", function(n) return 4 * n end),
        delay("advance_us", "Advance"),
        stamp("stamp_us", "Stamp"),
    }

    v2.records = {
        [0x01] = layout("offer", hops, door, { 8, { "tag", "bytes", "Tag" } }),
        [0x02] = layout("hello", abilities, { REST, { "sealed_name", "bytes", "Sealed name" } }),
        [0x03] = block_ack,
        [0x04] = layout("holding", peer, number(1, "source", "Source"), number(1, "destination", "Destination"),
            { 1, class(0), { "key_phase", "bool", "Key phase", flag(4) } }, seq, mask),
        [0x05] = layout("move", number(2, "frequency_mhz", "Frequency (MHz)"),
            { 6, { "in_ms", "uint32", "In (ms)", raw = true, function(range, seen)
                local ms = (range:uint64():tonumber() - seen.header.stamp_us) / 1000
                return math.floor(math.min(math.max(ms, 0), 0x7fffffff))
            end } }),
        [0x06] = layout("probe", number(1, "test", "Test"), number(1, "index", "Index")),
        [0x07] = layout("tally", number(1, "tester", "Tester"), number(1, "test", "Test"),
            { title = "Rate", each = { number(1, "heard", "Frames heard"), vector("heard_at_mbps", "Heard at") } }),
        [0x80] = layout("segment", head, rest("data", "Data")),
        [0x81] = layout("blocks", head, extent(false), blocks),
        [0x82] = layout("blocks", head, extent(true), { 8, { "head_tag", "bytes", "Head tag" } }, blocks),
        [0x83] = layout("beacon", stamp("time_us", "Time"),
            { 1, { "scheme", "string", "Scheme", function(byte) return scheme(bits(byte, 0, 4)) end },
                { "target_rate_auto", "bool", "The access point finds D", flag(16) },
                { "repairs", "bool", "Keeps damaged frames", flag(32) } },
            speed("target_rate_mbps", "Target rate D"), number(2, "window", "Window Q"), abilities,
            number(1, "stations", "Stations"),
            number(2, "free_share", "Free share (255ths)", function(n) return math.floor(n / 10000 * 255 + 0.5) end),
            number(4, "quota", "Quota"), stamp("start_us", "Start of the map"),
            number(1, "superframes", "Superframes"), span("gap_us", "Gap"), fraction("stretch", "Stretch"),
            { title = "Grant", each = { number(1, "node", "Node"),
                { 2, { "direction", "string", "Direction", choice(15, 1, { "down", "up" }) },
                    { "guarded", "bool", "Guarded", flag(0x4000) },
                    { "length_us", "uint32", "Length (µs)", function(word) return 10 * bits(word, 0, 14) end } } } }),
        [0x84] = join,
        [0x85] = welcome,
    }

    local routes = layout(nil, number(4, "quota", "Quota"), counted("route_count", "Route", {
        number(1, "helpers", "Helpers"), { path_len, path }, fraction("share", "Share"),
        vector("rate_mbps", "Rate"), boolean("overheard", "The destination overhears") }))
    local address = { number(1, "family", "IP version"),
        { function(seen) return seen.family == 4 and 4 or 16 end,
            { "address", "string", "Address", raw = true, function(range)
                return tostring(range:len() == 4 and range:ipv4() or range:ipv6())
            end } } }
    local backlogged, cleared = boolean("backlogged", "Backlogged"), boolean("cleared", "The way is clear")

    v2.messages = {
        [0x01] = layout("request", number(1, "number", "Number"), span("down_us", "Down"), span("up_us", "Up"),
            span("airtime_us", "Airtime"), delay("contention_us", "Out of turn"), delay("lateness_us", "Lateness"),
            delay("heard_us", "Airtime heard"), backlogged, number(1, "version", "Assignment")),
        [0x02] = block_ack,
        [0x03] = layout("group-key", number(1, "epoch", "Epoch"), secret),
        [0x04] = layout("goodbye"),
        [0x05] = layout("peer-load", peer, number(4, "number", "Pairing"), boolean("drained", "Drained"), cleared,
            backlogged, speed("goodput_mbps", "Goodput")),
        [0x80] = layout("ack", ack[2], ack[3]),
        [0x81] = layout("report", abilities, vector("forced_mbps", "Forced rate"),
            fraction("relay_limit", "Relay limit"), number(1, "epoch", "Group key epoch"),
            { 1, { "noise_dbm", "int8", "Noise (dBm)" } }, delay("host_delay_us", "Driver's delay"),
            number(2, "queue", "Packets waiting"), fraction("airtime_share", "Airtime share"),
            number(4, "airtime_ms", "Airtime (ms)"), number(4, "relayed_ms", "Airtime for others (ms)"),
            number(4, "retries", "Retries"),
            counted("heard_count", "Heard", { peer, { 1, { "signal_dbm", "int8", "Signal (dBm)" } } }),
            counted("link_count", "Link", { peer, snr, vector("rate_mbps", "Rate"),
                number(2, "len", "Usual frame"), speed("goodput_mbps", "Goodput") })),
        [0x82] = layout("assignment", number(1, "version", "Version"), number(1, "parent", "Parent"), hops, door,
            fraction("relay_limit", "Relay limit"), vector("repeats_mbps", "Repeats broadcasts at"), routes),
        [0x83] = join,
        [0x84] = welcome,
        [0x85] = layout("pairing", peer, number(4, "number", "Pairing"), handshake[1], secret, cleared,
            counted("own_count", "Own address", address), counted("peer_count", "Peer's address", address), routes),
    }

    -- The bytes of a record's messages and their extent, if it has all of a readable segment.
    function v2.inside(tvb, after, seen)
        if not seen.header.clear or not seen.data or seen.class == "broadcast" then return nil end
        local block_count = math.ceil(seen.len / BLOCK_LEN)
        if seen.data ~= seen.len + (seen.checked and CHECKSUM_LEN * block_count or 0) then return nil end
        local start = after - seen.data
        if seen.checked then
            local joined = ByteArray.new()
            for at = start, after - 1, BLOCK_LEN + CHECKSUM_LEN do
                joined:append(tvb(at, math.min(BLOCK_LEN, after - CHECKSUM_LEN - at)):bytes())
            end
            tvb, start = joined:tvb("Segment"), 0
        end
        local stop = start + seen.len - SEAL_LEN
        if seen.class == "control" then return tvb, start, stop end
        if start + 4 <= stop then return tvb, start + 4, math.min(stop, start + 4 + tvb(start + 3, 1):uint()) end
    end
end

local formats = { v1, v2 }
local unknown = { kind = "unknown", rest("data", "Data") }

local fields = {
    network = ProtoField.bytes("fairmac.network", "Network"),
    cell = ProtoField.bytes("fairmac.cell", "Cell"),
    joint = ProtoField.bool("fairmac.joint", "Joint packet"),
    relayed_for = ProtoField.ether("fairmac.relayed_for", "Carries data of"),
    kind = ProtoField.string("fairmac.kind", "Record"),
    code = ProtoField.uint8("fairmac.unknown.code", "Kind", base.HEX),
    tag = ProtoField.bytes("fairmac.tag", "Tag"),
}

local function register(prefix, layout)
    for _, step in ipairs(layout) do
        if step.each then register(prefix, step.each) end
        for index = 2, #step do
            local name, field_type, label = step[index][1], step[index][2], step[index][3]
            -- The versions share their fields, whose widths differ.
            if field_type == "uint8" or field_type == "uint16" then field_type = "uint32" end
            fields[prefix .. name] = ProtoField[field_type](prefix .. name, label)
        end
    end
end

for _, format in pairs(formats) do
    register("fairmac.", format.header)
    for _, layouts in ipairs({ format.records, format.messages }) do
        for _, layout in pairs(layouts) do register("fairmac." .. layout.kind .. ".", layout) end
    end
end
register("fairmac.unknown.", unknown)
fairmac.fields = fields

local function add_field(tree, prefix, field, range, seen)
    local name, field_type, meaning = field[1], field[2], field[4]
    local proto_field = fields[prefix .. name]
    if meaning then
        seen[name] = meaning == LENGTH and range:len() or meaning(field.raw and range or range:uint(), seen)
        if seen[name] ~= nil then tree:add(proto_field, range, seen[name]) end
    elseif range:len() > 0 and field_type == "string" then
        tree:add_packet_field(proto_field, range, ENC_UTF_8)
    elseif range:len() > 0 then
        tree:add(proto_field, range)
        if name == "relayed" then tree:add(fields.relayed_for, range):set_generated() end
        if field_type:find("^uint") then seen[name] = range:uint64():tonumber() end
        if field_type == "bytes" then seen[name] = range:len() end
    end
end

-- Returns the offset after the layout, or nil if it runs past `stop`. Fills `seen` with its numbers.
local function walk(tvb, offset, stop, tree, prefix, layout, seen)
    for _, step in ipairs(layout) do
        if step.each then
            local left = step.times and seen[step.times] or math.huge
            while offset and offset < stop and left > 0 do
                left = left - 1
                local entry, start = tree:add(tvb(offset, 1), step.title), offset
                offset = walk(tvb, offset, stop, entry, prefix, step.each, seen)
                entry:set_len((offset or stop) - start)
            end
            if not offset then return nil end
        elseif not step.only_if or seen[step.only_if] then
            local size = step[1] == REST and stop - offset or step[1]
            if type(size) == "function" then size = size(seen) end
            if offset + size > stop then return nil end
            -- An empty range may not begin at the end of the captured bytes.
            local range = tvb(size > 0 and offset or offset - 1, size)
            for index = 2, #step do add_field(tree, prefix, step[index], range, seen) end
            offset = offset + size
        end
    end
    return offset
end

-- Returns the offset after the record or message, or nil if it is malformed, and the numbers in it.
local function dissect_record(format, layouts, header, tvb, offset, stop, tree)
    local code = tvb(offset, 1):uint()
    local layout, seen = layouts[code] or unknown, { header = header }
    local width = code >= format.first_long_kind and 2 or 1
    local body = offset + 1 + width
    local after = body <= stop and body + tvb(offset + 1, width):uint() or math.huge
    local subtree = tree:add(fields.kind, tvb(offset, math.min(after, stop) - offset), layout.kind)
    if layout == unknown then subtree:add(fields.code, tvb(offset, 1)) end

    local prefix = "fairmac." .. layout.kind .. "."
    local sound = after <= stop and walk(tvb, body, after, subtree, prefix, layout, seen)
    if not sound then subtree:add_proto_expert_info(malformed) end
    if sound and seen.class and format.inside then
        local segment, at, last = format.inside(tvb, after, seen)
        while at and at < last do
            at = dissect_record(format, format.messages, header, segment, at, last, subtree)
        end
    end
    seen.kind = layout.kind
    return sound and after or nil, seen
end

local function describe(seen)
    if not seen.direction or not seen.seq then return seen.kind end
    local relay = seen.is_relayed and "relayed " or ""
    return string.format("%s%s %s#%d", relay, seen.kind, seen.path or math.floor(seen.station), seen.seq)
end

local receiver_field, bssid_field = Field.new("wlan.ra"), Field.new("wlan.bssid")
local type_field, ds_field = Field.new("wlan.fc.type_subtype"), Field.new("wlan.fc.ds")

-- Returns the frame's format and its length after the 802.11 header, or nil if it is not ours.
local function recognise(tvb)
    local receiver, frame_type, ds = receiver_field(), type_field(), ds_field()
    local format = receiver and frame_type and ds and frame_type.value == 0x20 and ds.value == 0
        and receiver.range(0, 1):uint() == GROUP and tvb:len() > 0 and formats[tvb(0, 1):uint()]
    if not format or tvb:len() < format.header_len then return nil end
    local len = tvb(format.len_at, 2):uint() - MAC_HEADER_LEN
    if len >= format.header_len + format.tag_len then return format, len end
end

local function dissect(tvb, pinfo, root)
    local format, len = recognise(tvb)
    if not format then return false end
    local tree = root:add(fairmac, tvb(0, math.min(len, tvb:len())))
    tree:add(fields.network, receiver_field().range(1, 4))
    tree:add(fields.cell, bssid_field().range)

    local head, summary, joint = {}, {}, false
    local offset = walk(tvb, 0, format.header_len, tree, "fairmac.", format.header, head)
    local stop = math.min(len - format.tag_len, tvb:len())
    while offset and offset < stop do
        local seen
        offset, seen = dissect_record(format, format.records, head, tvb, offset, stop, tree)
        summary[#summary + 1] = describe(seen)
        joint = joint or (offset ~= nil and seen.is_relayed == true)
    end
    tree:add(fields.joint, joint):set_generated()
    if len <= tvb:len() then
        tree:add(fields.tag, tvb(len - format.tag_len, format.tag_len))
    else
        tree:add_proto_expert_info(truncated)
    end

    pinfo.cols.protocol = "fairmac"
    pinfo.cols.info = string.format("%d → %d  %s", head.sender, head.receiver,
        table.concat(summary, ", "))
    return true
end

fairmac:register_heuristic("wlan_data", dissect)
