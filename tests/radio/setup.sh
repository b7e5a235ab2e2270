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
    { radio_is 'type monitor' && radio_is 'channel 6 .*width: 20 MHz'; } || fail "wlan0 is not set up: $(state)"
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
iw dev wlan0 set channel 6 HT40+
restored 'a monitor of another width'
iw dev wlan0 set channel 11 HT20

start ap ap 'interface: wlan0'
shows ap '.host.frequency_mhz == 2462' >/dev/null || fail "the channel of a ready interface was not taken"
stop $daemon
if grep -q 'is now in monitor mode' ap.log; then fail "a ready interface was set up again"; fi
pass "a ready interface is used as it is"

power=$(iw dev wlan0 info | grep txpower)
start ap ap 'interface: wlan0' 'channel: 6' 'tx_power: 7'
ap=$daemon
{ radio_is 'txpower 7.00 dBm' && shows ap '.host.tx_power_dbm == 7' >/dev/null; } || fail "the power is not set: $(iw dev wlan0 info)"
pass "tx_power sets the radio's power"

# A second daemon must not retune the first one's radio, through that interface or another.
iw phy phy0 interface add other0 type monitor
for interface in wlan0 other0; do
    configure second ap "interface: $interface" 'channel: 1' 'mac: 02:00:00:00:99:00'
    for command in fairmacd 'fairmacctl doctor' 'fairmacctl survey'; do
        if timeout 30 sh -c "exec $command --config second.yaml" >second.log 2>&1; then fail "$command took a busy radio"; fi
        grep -q 'in use by another fairmacd' second.log || fail "$command has no word of the first daemon"
    done
done
iw dev other0 del
{ radio_is 'channel 6 ' && shows ap '.host.radio_fault == null' >/dev/null; } || fail "the first daemon was disturbed"
pass "a second daemon and a survey are kept off a busy radio"

fairmacctl survey --interface wlan1 --dwell 0.4 --json >survey.log
jq -e '.channels | (last | .channel == 6 and .transmitters == 1 and .busy_share > 0) and first.busy_share == 0
    and (map(.channel) | sort) == [range(1; 12)]' survey.log >/dev/null || fail "the survey is wrong"
iw dev wlan1 info | grep -q 'type managed' || fail "the survey left its adapter changed"
pass "the survey covers the permitted channels and ranks the one in use last"
stop $ap
radio_is "$power" || fail "the power was not restored: $(iw dev wlan0 info)"

start ap ap 'interface: wlan0' 'channel: 36' 'country: de'
ap=$daemon
shows ap '.host.country == "DE"' >/dev/null || fail "the country was not read back"
start station station 'interface: wlan1' 'channel: 36'
joined() { shows station '.link == "joined" and .host.radio_fault == null'; }
eventually 30 joined
fairmacctl doctor --config station.yaml >doctor.log || fail "the doctor found fault with a working link"
[ "$(grep -c '^ok .* Mbit/s .*[1-9] of' doctor.log)" = 8 ] || fail "a change of band left wrong rates"
pass "with a country, channel 36 carries a link, and the doctor sees every rate arrive"

# Moved by hand from another band, a monitor would go on sending at that band's rates.
iw dev wlan2 set type monitor
ip link set wlan2 up
iw dev wlan2 set channel 1
ip link set wlan2 down
ip link set wlan2 up
iw dev wlan2 set channel 36 HT20
station=$daemon
start moved station 'interface: wlan2' 'width: 20'
fairmacctl doctor --config moved.yaml >doctor.log || fail "the doctor found fault with a working link"
[ "$(grep -c '^ok .* Mbit/s .*[1-9] of' doctor.log)" = 8 ] || fail "a monitor that came from another band sends wrong rates"
stop $daemon
daemon=$station
pass "a monitor that came from another band sends at the right rates"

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

# A virtual radio may go on hearing its old channel, so the session does not time out.
iw dev wlan1 set channel 1
heals 'wlan1 is on channel 1 (2412 MHz) after it was set to' true
if grep -q 'delivers nothing' station.log; then fail "the channel was checked only once the session had ended"; fi

stop $daemon
stop $ap
iw dev wlan1 info | grep -q 'type managed' || fail "the returned interface was not restored"
refused 'needs radar detection' 'channel: 52'
