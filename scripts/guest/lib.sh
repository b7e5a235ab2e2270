# shellcheck shell=bash
# Helpers for scripts that run in the virtual machine. Radio N is phyN, with the interface wlanN.

fail() {
    echo "FAILED: $*"
    exit 1
}

pass() { echo "ok: $*"; }

# eventually SECONDS COMMAND...
eventually() {
    local deadline=$((SECONDS + $1))
    shift
    until "$@" >/dev/null 2>&1; do
        [ $SECONDS -lt $deadline ] || fail "timed out: $*"
        sleep 0.3
    done
}

# add_host NAME RADIO: a network namespace that owns the radio.
add_host() {
    ip netns add "$1"
    ip -n "$1" link set lo up
    iw phy "phy$2" set netns name "$1"
}

# on NAME COMMAND...
on() { ip netns exec "$@"; }

# set_groups RADIO MASK: two radios hear each other if their masks overlap. All start with 1.
set_groups() { echo "$2" >"/sys/kernel/debug/ieee80211/phy$1/hwsim/group"; }

# set_signal RADIO DBM: how loud the others hear this radio.
set_signal() { printf '%u\n' "$2" >"/sys/kernel/debug/ieee80211/phy$1/hwsim/rx_rssi"; }
