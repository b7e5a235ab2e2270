# shellcheck shell=bash
# Three daemons set up their own radios and carry traffic, first direct and then through the helper.
ap=10.77.0.1 far=10.77.0.3 bytes=1000000
declare -A daemons

stats() { FAIRMAC_SOCKET=/run/fairmac/$1/control.sock fairmacctl stats "${@:2}"; }
# counter STATION FIELD, as the access point sees it.
counter() { stats ap --json | jq -e --arg name "$1" ".nodes[] | select(.name == \$name) | .$2"; }

explain() {
    for node in "${!daemons[@]}"; do
        echo "--- $node"
        cat "$node.log"
        stats "$node" || true
    done
}
trap '[ $? = 0 ] || explain' EXIT

# start NAME ROLE RADIO
start() {
    add_host "$1" "$3"
    set_signal "$3" -50
    cat >"$1.yaml" <<END
role: $2
name: $1
interface: wlan$3
channel: 6
address: 10.77.0.$(($3 + 1))/16
key_file: network.key
END
    ip netns exec "$1" fairmacd --config "$1.yaml" >"$1.log" 2>&1 &
    daemons[$1]=$!
}

exchange() {
    expect_ping far $ap
    expect_transfer far ap $ap $bytes
    expect_transfer ap far $far $bytes
}

fairmacctl keygen network.key >/dev/null
start ap ap 0
start helper station 1
start far station 2
expect_ping helper $ap

on ap iw dev wlan0 info >radio.txt
{ grep -q 'type monitor' radio.txt && grep -q 'channel 6 ' radio.txt; } || fail "the radio is not set up: $(cat radio.txt)"
pass "fairmacd set monitor mode and channel 6"

exchange
own=$(counter far own) relayed=$(counter far relayed_by)
[ "$own" -gt $((10 * relayed)) ] || fail "in range, $own segments went direct and $relayed through the helper"
pass "in range: $own segments direct, $relayed through the helper"

# The helper shares a group with each of the two, and they share none.
set_groups 0 1
set_groups 1 3
set_groups 2 2
sleep 1
own=$(counter far own) forwarded=$(counter helper relayed_bytes)
exchange
own=$(($(counter far own) - own)) forwarded=$(($(counter helper relayed_bytes) - forwarded))
[[ $own = 0 && $forwarded -ge $bytes ]] || fail "cut off, $own segments went direct and the helper forwarded $forwarded bytes"
pass "cut off: no segment direct, $forwarded bytes through the helper"

for node in "${!daemons[@]}"; do
    kill "${daemons[$node]}"
    wait "${daemons[$node]}" || fail "$node ended with status $? on SIGTERM"
    on "$node" iw dev >radio.txt
    grep -q 'type managed' radio.txt || fail "$node left its radio changed: $(cat radio.txt)"
done
pass "each daemon restored its radio on SIGTERM"
