# shellcheck shell=bash
# Set-up on the real stack: every refusal, the restore on exit, and a radio that goes away.
trap '[ $? = 0 ] || tail -n 20 ./*.log' EXIT
fairmacctl keygen network.key >/dev/null

# configure NAME ROLE LINE...
configure() { printf '%s\n' "role: $2" "name: $1" 'key_file: network.key' "tap: $1" "${@:3}" >"$1.yaml"; }
stats() { fairmacctl --socket "/run/fairmac/$1/control.sock" stats --json; }
shows() { stats "$1" | jq -e "$2"; }
radio_is() { iw dev wlan0 info | grep -q "$1"; }
state() { iw dev wlan0 info | grep -E 'type|channel'; ip -o link show wlan0 | grep -oE ',UP[,>]|mtu [0-9]+' | tr -d ',>'; }

# refused WORDS LINE...: the daemon and the doctor both say WORDS, and wlan0 stays as it is.
refused() {
    local before status=0
    before=$(state)
    configure ap ap 'interface: wlan0' "${@:2}"
    timeout 30 fairmacd --config ap.yaml 2>ap.log || status=$?
    { [ $status = 1 ] && grep -qF "$1" ap.log; } || fail "status $status, and no word of: $1"
    if fairmacctl doctor --config ap.yaml >doctor.log 2>&1; then fail "the doctor saw no fault"; fi
    grep -qF "$1" doctor.log || fail "the doctor has no word of: $1"
    [ "$(state)" = "$before" ] || fail "a refusal changed wlan0: $(state)"
    pass "$(tail -n 1 ap.log)"
}

# start NAME ROLE LINE...
start() {
    configure "$@"
    fairmacd --config "$1.yaml" 2>"$1.log" &
    daemon=$!
    eventually 30 stats "$1"
}

stop() {
    kill "$1"
    wait "$1" || fail "the daemon ended with status $? on SIGTERM"
}

refused 'is not in monitor mode on a channel'
refused 'while no country is set; state where you are' 'channel: 36'
refused 'has no 2413 MHz; choose one of 1, 2,' 'channel: 2413'

switch=$(echo /sys/class/ieee80211/phy0/rfkill*/soft)
echo 1 >"$switch"
refused 'rfkill unblock wifi' 'channel: 6'
echo 0 >"$switch"

iw phy phy0 interface add other0 type managed addr 02:00:00:00:99:00
ip link set other0 up
refused 'ip link set other0 down' 'channel: 6'
iw dev other0 del

# A stand-in with the name and arguments of the real one.
(exec -a wpa_supplicant bash -c 'kill -STOP $$' -i wlan0) &
supplicant=$!
eventually 10 grep -q 'State:.T' /proc/$supplicant/status
refused 'wpa_cli -i wlan0 terminate' 'channel: 6'
{ kill -9 $supplicant && wait $supplicant; } 2>/dev/null || true

# restored WHAT: a daemon on channel 6 leaves wlan0 as it found it.
restored() {
    local before
    before=$(state)
    start ap ap 'interface: wlan0' 'channel: 6'
    { radio_is 'type monitor' && radio_is 'channel 6 '; } || fail "wlan0 is not set up: $(state)"
    stop $daemon
    [ "$(state)" = "$before" ] || fail "wlan0 was $before and is $(state)"
    pass "$1 is restored on exit"
}
restored 'a managed interface that is down'
ip link set wlan0 up
restored 'a managed interface that is up'
ip link set wlan0 down
iw dev wlan0 set type monitor
ip link set wlan0 up
iw dev wlan0 set channel 11 HT20
restored 'a monitor on another channel'

start ap ap 'interface: wlan0'
shows ap '.host.frequency_mhz == 2462' >/dev/null || fail "the channel of a ready interface was not taken"
stop $daemon
if grep -q 'is now in monitor mode' ap.log; then fail "a ready interface was set up again"; fi
pass "a ready interface is used as it is"

start ap ap 'interface: wlan0' 'channel: 36' 'country: de'
ap=$daemon
start station station 'interface: wlan1' 'channel: 36'
joined() { shows station '.link == "joined" and .host.radio_fault == null'; }
eventually 30 joined
fairmacctl doctor --config station.yaml >doctor.log || fail "the doctor found fault with a working link"
[ "$(grep -c '^ok .* Mbit/s' doctor.log)" = 8 ] || fail "a change of band left wrong rates"
pass "with a country, channel 36 carries a link, and the doctor sees every rate arrive"

# heals WORDS COMMAND...: the station names the fault, and after COMMAND it hears the network again.
heals() {
    local heard
    eventually 20 grep -qF "$1" station.log
    heard=$(stats station | jq .frames_received)
    "${@:2}"
    eventually 20 shows station ".frames_received > $heard + 3"
    eventually 20 joined
    pass "the station named and survived: $1"
}
ip link set wlan1 down
heals 'wlan1 is down' ip link set wlan1 up

switch=$(echo /sys/class/ieee80211/phy1/rfkill*/soft)
echo 1 >"$switch"
heals 'rfkill unblock wifi' sh -c "echo 0 >$switch"

iw dev wlan1 del
heals 'there is no interface wlan1' iw phy phy1 interface add wlan1 type managed

iw dev wlan1 set channel 1
heals 'wlan1 is on channel 1 (2412 MHz) after it was set to' true

stop $daemon
stop $ap
iw dev wlan1 info | grep -q 'type managed' || fail "the returned interface was not restored"
refused 'needs radar detection' 'channel: 52'
