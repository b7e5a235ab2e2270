# shellcheck shell=bash
# One command moves the network, a station behind a helper too. The move outlasts restarts, and a
# station that missed it finds the network again.
declare -A daemons radios=([ap]=0 [helper]=1 [far]=2)
ap=10.77.0.1

explain() { tail -n 30 ./*.log; }
trap '[ $? = 0 ] || explain' EXIT

start() {
    ip netns exec "$1" fairmacd --config "$1.yaml" >>"$1.log" 2>&1 &
    daemons[$1]=$!
}
stop() {
    kill "${daemons[$1]}"
    wait "${daemons[$1]}" || fail "$1 ended with status $?"
}
ctl() { FAIRMAC_SOCKET=/run/fairmac/$1/control.sock fairmacctl "${@:2}"; }
is_on() { on "$1" iw dev "wlan${radios[$1]}" info | grep -q "channel $2 "; }
reaches_ap() { on "$1" ping -c 1 -W 1 $ap; }

fairmacctl keygen network.key >/dev/null
for node in ap helper far; do
    radio=${radios[$node]}
    add_host $node "$radio"
    set_signal "$radio" -50
    printf '%s\n' "role: $([ $node = ap ] && echo ap || echo station)" "name: $node" "interface: wlan$radio" \
        'channel: 6' "address: 10.77.0.$((radio + 1))/16" 'key_file: network.key' >$node.yaml
done
set_groups 1 3
set_groups 2 2
for node in ap helper far; do start $node; done
eventually 40 reaches_ap far

! ctl helper move 11 2>refusal.txt || fail "a station moved the network"
grep -q 'at its access point' refusal.txt || fail "$(cat refusal.txt)"
! ctl ap move 52 2>refusal.txt || fail "the network moved to a channel that it may not use"
is_on ap 6 || fail "a refused move changed the channel"
pass "a move is refused at a station, and to a barred channel: $(cat refusal.txt)"

ctl ap move 11 >moved.txt || fail "$(cat moved.txt)"
grep -q '2 of 2' moved.txt || fail "$(cat moved.txt)"
for node in ap helper far; do is_on $node 11 || fail "$node is not on channel 11"; done
eventually 10 reaches_ap far
! grep -q 'listening on the other' far.log || fail "the far station had to search"
pass "all moved to channel 11, the far station by its helper's word"

eventually 20 grep -q 'channel: 2462' far.state
eventually 20 grep -q 'channel: 2462' helper.state
for node in far helper ap; do stop $node; done
for node in ap helper far; do start $node; done
eventually 40 reaches_ap far
for node in ap helper far; do is_on $node 11 || fail "$node forgot the move"; done
pass "the move outlasted a restart of every node"

stop far
ctl ap move 3 >moved.txt 2>&1 || true
is_on helper 3 || fail "the helper did not follow: $(cat moved.txt)"
start far
eventually 90 reaches_ap far
is_on far 3 || fail "the far station is not on channel 3"
eventually 20 grep -q 'channel: 2422' far.state
pass "a station that missed a move found the network through its helper"
for node in far helper ap; do stop $node; done
