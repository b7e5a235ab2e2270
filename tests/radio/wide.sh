# shellcheck shell=bash
# With default settings the daemons take 80 MHz, two streams and long frames. The third radio listens,
# and wide.check has tshark read its capture. A country that bars a part of the channel narrows it.
declare -A daemons radios=([ap]=0 [station]=1)
ap=10.77.0.1
trap '[ $? = 0 ] || tail -n 30 ./*.log' EXIT

start() {
    ip netns exec "$1" fairmacd --config "$1/link.yaml" >>"$1.log" 2>&1 &
    daemons[$1]=$!
    eventually 30 ctl "$1" stats
}
ctl() { on "$1" fairmacctl --socket "$1/control.sock" "${@:2}"; }
shows() { ctl "$1" stats --json | jq -e "$2"; }
is_on() { on "$1" iw dev "wlan${radios[$1]}" info | grep "channel $2 .*width: $3 MHz"; }
has_interfaces() { [ "$(on "$1" iw dev | grep -c Interface)" = "$2" ]; }
has_captured_after() { [ "$(tcpdump -Z root -tt -n -r air.pcap | grep -o '^[0-9]\+' | tail -n 1)" -gt "$1" ]; }
# says FILE WORDS: wherever the lines were wrapped.
says() { [[ $(tr '\n' ' ' <"$1") = *"$2"* ]] || fail "no word of \"$2\" in: $(cat "$1")"; }

# moves CHANNEL WIDTH
moves() {
    ctl ap move "$1" >moved.txt || fail "$(cat moved.txt)"
    says moved.txt "It is $2 MHz wide"
    for node in ap station; do
        eventually 10 is_on $node "$1" "$2"
        eventually 10 shows $node ".host.abilities.width == $2"
    done
    eventually 20 on station ping -c 1 -W 1 -s 1472 $ap
}

iw reg set DE
eventually 10 sh -c 'iw reg get | grep "country DE"'
for node in ap station; do
    add_host $node "${radios[$node]}"
    set_signal "${radios[$node]}" -30
done

on ap fairmacctl init --interface wlan0 --dir narrow >init.txt
says init.txt 'wlan0 can use 802.11n, two streams, 20 MHz, frames of 3800 bytes'
says init.txt 'move to channel 36 (5180 MHz), which has 80 MHz but only indoors'
on ap fairmacctl init --interface wlan0 --channel 36 --dir ap >init.txt
says init.txt '802.11ac, two streams, 80 MHz, frames of 3800 bytes; the country allows it only indoors'
pass "init says what a channel allows, and how to get more"

fairmacctl survey --interface wlan2 --dwell 0.1 --json >survey.json
jq -e '.channels | map({ key: "\(.channel)", value: [.width_mhz, .indoor_only] }) | from_entries
    | [.["6"], .["36"], .["149"], .["165"], .["173"]] == [[20, false], [80, true], [80, false], [40, false], [20, false]]' \
    survey.json >/dev/null || fail "the survey is wrong: $(cat survey.json)"
pass "the survey gives each channel's width, and says which are only for indoors"

fairmacctl invite station --dir ap 2>invite.log | fairmacctl join --interface wlan1 --dir station >/dev/null
for node in ap station; do start $node; done
for node in ap station; do
    is_on $node 36 80 >/dev/null || fail "$node is not 80 MHz wide: $(on $node iw dev)"
    has_interfaces $node 2 || fail "$node has no interface for long frames: $(on $node iw dev)"
done
expect_ping station $ap

iw dev wlan2 set type monitor
ip link set wlan2 up
iw dev wlan2 set channel 36 80MHz
tcpdump -Z root -i wlan2 -s 128 -U -w air.pcap 2>tcpdump.log &
listener=$!
eventually 10 grep listening tcpdump.log
expect_transfer station ap $ap 1000000
expect_transfer ap station 10.77.0.2 1000000
# The kernel hands frames to tcpdump once a second, and a kill would lose those that it still holds.
eventually 20 has_captured_after "$EPOCHSECONDS"
kill $listener
wait $listener
hand_out air.pcap
for node in ap station; do
    shows $node '.host.over_limit_frames == 0 and .drops.radio_busy == 0' >/dev/null || fail "$(ctl $node stats)"
done
ctl station doctor >doctor.log || fail "the doctor found fault with a working link"
says doctor.log 'abilities    802.11ac, two streams, 80 MHz, frames of 3800 bytes'
says doctor.log 'allowed in DE, but only indoors'
! grep undelivered doctor.log || fail "a virtual radio delivers all that it claims"

# Germany allows 165 to 173 but not 177, and the USA none above 165.
moves 165 40
iw reg set US
for node in ap station; do eventually 60 is_on $node 165 20; done
eventually 30 on station ping -c 1 -W 1 $ap
pass "a barred part narrows the channel, also when the country changes later"
iw reg set DE
eventually 10 sh -c 'iw reg get | grep "country DE"'
moves 44 80
says moved.txt 'the country allows it only indoors'
pass "a move widens the channel again, and says that it is only for indoors"

printf 'width: 40\nmax_frame: 2000\n' >>ap/link.yaml
kill -HUP "${daemons[ap]}"
eventually 10 is_on ap 44 40
eventually 10 has_interfaces ap 1
eventually 30 on station ping -c 1 -W 1 -s 1472 $ap
pass "width and max_frame lower the radio on a reload, and shorter frames need no further interface"

{ kill -9 "${daemons[station]}" && wait "${daemons[station]}"; } 2>/dev/null || true
eventually 10 has_interfaces station 1
start station
has_interfaces station 2 || fail "after a crash, the daemon made no interface for long frames"
for node in station ap; do
    kill "${daemons[$node]}"
    wait "${daemons[$node]}" || fail "$node ended with status $?"
    has_interfaces $node 1 || fail "$node left an interface behind: $(on $node iw dev)"
done
pass "the interface for long frames is gone after kill -9 and after SIGTERM"
