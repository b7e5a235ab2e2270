# shellcheck shell=bash
# The package on a bare Debian: the unit carries traffic in its sandbox, and each recipe of docs/deployment.md works.
# This machine is the access point. The namespace `shed` stands for a second machine, and `lan` for a wired one.
examples=/usr/share/doc/fairmac/examples
trap '[ $? = 0 ] || journalctl --no-pager -n 60 -u "fairmacd@*" -u systemd-networkd' EXIT

property() { systemctl show --value -p "$2" "fairmacd@$1"; }
logged() { journalctl -u "fairmacd@$1" | grep -- "$2"; }
restarted() { [[ $(property "$1" NRestarts) = "$2" && $(property "$1" ActiveState) = active ]]; }
shed_address() { ip -n shed -j -4 address show fairmac0 | jq -er '.[0].addr_info[0].local'; }

install_package() {
    # Indexing every man page of the system is slow under emulation.
    rm /var/lib/man-db/auto-update
    apt-get -qq install /guest/fairmac_*.deb >/dev/null
    for page in fairmacd fairmacctl fairmacctl-stats fairmac-lab; do man -w $page >/dev/null; done
    pass "the package installs, with its man pages"

    ip netns attach ap 1
    add_host shed 2
    cp $examples/ap.yaml /etc/fairmac/link.yaml
    sed s/wlan1/wlan2/ $examples/station.yaml >/etc/fairmac/shed.yaml
    mkdir /etc/systemd/system/fairmacd@shed.service.d
    printf '[Service]\nNetworkNamespacePath=/run/netns/shed\n' >/etc/systemd/system/fairmacd@shed.service.d/host.conf
    systemctl daemon-reload
}

start_without_key() {
    ! systemctl start fairmacd@link 2>/dev/null || fail "the unit started with no key"
    eventually 10 logged link '/etc/fairmac/network.key.*keygen'
    [ "$(property link ActiveState)" = failed ] || fail "the unit retries with no key"
    pass "with no key, the unit names the file and the remedy, and stays stopped"
}

# Both nodes share /etc/fairmac here, so the station's files get its unit's name.
invite_shed() {
    rm -rf shed-files
    fairmacctl invite shed "$@" | fairmacctl join --interface wlan2 --dir shed-files
    sed '/^control_socket:/d; s/link.credential/shed.credential/' shed-files/link.yaml >/etc/fairmac/shed.yaml
    install -m 600 shed-files/link.credential /etc/fairmac/shed.credential
}

move_from_shared_key() {
    fairmacctl keygen /etc/fairmac/network.key >/dev/null
    systemctl start fairmacd@link fairmacd@shed
    expect_ping shed 10.77.0.1
    invite_shed --address 10.77.0.2/16
    systemctl restart fairmacd@link fairmacd@shed
    expect_ping shed 10.77.0.1
    fairmacctl invited | grep '^shed .* ago$' >/dev/null || fail "the invited station was not seen"
    pass "a network on the shared key works, and its station moves to an invitation"
    systemctl stop fairmacd@link fairmacd@shed
    systemctl reset-failed
    rm /etc/fairmac/*
}

revoke_and_invite_again() {
    fairmacctl revoke shed
    ! on shed ping -c 1 -W 1 10.77.0.1 >/dev/null || fail "the revoked station gets through"
    systemctl restart fairmacd@link
    eventually 30 sh -c "fairmacctl --socket /run/fairmac/link/control.sock stats --json | jq -e '.drops.not_invited > 0'"
    invite_shed
    systemctl restart fairmacd@shed
    expect_ping shed 10.77.0.1
    pass "a revoked station is out, also after a restart, until it is invited again"
}

carry_traffic() {
    fairmacctl init --interface wlan1
    systemctl -q enable --now fairmacd@link
    invite_shed
    systemctl -q enable --now fairmacd@shed
    expect_ping shed 10.77.0.1
    expect_transfer shed ap 10.77.0.1 1000000
    expect_transfer ap shed 10.77.0.2 1000000
}

check_sandbox() {
    local status socket=/run/fairmac/link/control.sock
    status=/proc/$(property link MainPID)/status
    for line in "Uid:.$(id -u fairmac)\b" 'CapEff:.0*3000$' 'CapBnd:.0*3000$' 'NoNewPrivs:.1' 'Seccomp:.2'; do
        grep -q "^$line" "$status" || fail "the daemon's status has no line $line"
    done
    for secret in network.key link.credential; do
        [ "$(stat -c %U:%a /etc/fairmac/$secret)" = root:600 ] || fail "$secret is not root's alone"
    done
    pass "it runs as fairmac with CAP_NET_ADMIN and CAP_NET_RAW only, and has its key as a credential"

    grep -qE '^Max core file size +0 +0 ' "${status%/*}/limits" || fail "the daemon may dump core"
    [ "$(cut -d ' ' -f 19 "${status%/*}/stat")" = -10 ] || fail "the daemon has the usual priority"
    pass "it goes before ordinary programs, and cannot dump core"

    runuser -u nobody -g nogroup -G fairmac -- fairmacctl --socket $socket stats || fail "the group is refused"
    ! runuser -u nobody -- fairmacctl --socket $socket stats 2>/dev/null || fail "any user is let in"
    pass "the control socket is for the group fairmac"

    ip link show fairmon1 >/dev/null || fail "the sandbox kept it from adding a monitor for long frames"
    pass "it adds its monitor for long frames"
}

check_supervision() {
    printf 'scheme: two-hop\nmetrics: 9477\n' >>/etc/fairmac/link.yaml
    systemctl reload fairmacd@link
    eventually 10 sh -c "fairmacctl --socket /run/fairmac/link/control.sock stats --json | jq -e '.scheme == \"two-hop\"'"
    sleep 12
    restarted link 0 || fail "the daemon was restarted while it worked"
    pass "a reload takes effect, and the watchdog is fed"

    kill -STOP "$(property link MainPID)"
    eventually 60 restarted link 1
    kill -KILL "$(property link MainPID)"
    eventually 30 restarted link 2
    eventually 30 on shed ping -c 1 -W 1 10.77.0.1
    pass "a hung and a killed daemon are restarted, and traffic resumes"

    busybox wget -qO metrics.txt http://127.0.0.1:9477/metrics
    grep -q '^fairmac' metrics.txt || fail "the metrics endpoint gave: $(cat metrics.txt)"
    pass "the metrics endpoint works in the sandbox"
}

# A second systemd-networkd, with directories of its own.
start_networkd_in_shed() {
    ip netns exec shed sh -ec "mount -o remount,ro,bind /sys
        for own in /run/systemd /run/dbus /etc/systemd/network; do mount -t tmpfs tmpfs \$own; done
        cp $examples/50-fairmac-dhcp.network /etc/systemd/network/
        exec /lib/systemd/systemd-networkd" >shed-networkd.log 2>&1 &
}

share_uplink_by_nat() {
    ip netns add lan
    ip link add eth0 type veth peer name eth0 netns lan
    ip address add 192.168.77.1/24 dev eth0
    ip link set eth0 up
    ip -n lan address add 192.168.77.2/24 dev eth0
    ip -n lan link set eth0 up

    fairmacctl revoke shed
    invite_shed --dns 192.168.77.2
    sed -i '/^address:/d' /etc/fairmac/link.yaml
    cp $examples/50-fairmac-nat.network /etc/systemd/network/
    systemctl -q enable systemd-networkd
    systemctl restart systemd-networkd
    systemctl restart fairmacd@link fairmacd@shed
    expect_ping shed 192.168.77.2
    grep -qx 'nameserver 192.168.77.2' /etc/resolv.conf || fail "the name server was not set: $(cat /etc/resolv.conf)"
    pass "with the invitation's gateway and dns, the station reaches the wired machine and has its name server"

    sed -i '/^address:/d; /^gateway:/d; /^dns:/d' /etc/fairmac/shed.yaml
    systemctl restart fairmacd@shed
    ! grep -q 192.168.77.2 /etc/resolv.conf || fail "the name server outlived its config"
    start_networkd_in_shed
    eventually 60 shed_address
    [[ $(shed_address) = 10.77.1.* ]] || fail "DHCP gave $(shed_address)"
    # The wired machine has no route to the stations, so only a translated packet gets its answer.
    expect_ping shed 192.168.77.2
    pass "DHCP and NAT: the station got $(shed_address) and reaches the wired machine"
}

bridge_to_lan() {
    ip address flush dev eth0
    ip link add br0 up type bridge
    ip link set eth0 master br0
    printf 'start 192.168.77.100\nend 192.168.77.199\ninterface eth0\noption subnet 255.255.255.0\n' >udhcpd.conf
    ip netns exec lan busybox udhcpd -f udhcpd.conf >udhcpd.log 2>&1 &

    rm /etc/systemd/network/50-fairmac-nat.network
    cp $examples/50-fairmac-bridge.* /etc/systemd/network/
    systemctl restart systemd-networkd
    systemctl restart fairmacd@link fairmacd@shed
    eventually 90 shed_address
    [[ $(shed_address) = 192.168.77.1?? ]] || fail "the LAN's DHCP gave $(shed_address)"
    expect_transfer lan shed "$(shed_address)" 200000
    pass "bridge: the station got $(shed_address) from the LAN"
}

remove_package() {
    apt-get -qq purge fairmac >/dev/null 2>&1
    [ "$(property link ActiveState)" = inactive ] || fail "the daemon outlived its package"
    [ -f /etc/fairmac/network.key ] || fail "the key is gone"
    on shed iw dev | grep 'type managed' >/dev/null || fail "the station's radio was left changed"
    ! ip link show fairmon1 2>/dev/null || fail "the monitor for long frames outlived the daemon"
    pass "removal stops the daemons, restores the radio and keeps the key"
}

install_package
start_without_key
move_from_shared_key
carry_traffic
check_sandbox
check_supervision
revoke_and_invite_again
share_uplink_by_nat
bridge_to_lan
remove_package
