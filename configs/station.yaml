# A station. Check it with `fairmacd --config FILE --check`.
role: station
interface: wlan1        # a Wi-Fi adapter that can inject; `iw dev` lists them
channel: 6              # the same as the access point's
address: 10.77.0.2/16   # of the TAP interface, fairmac0; each node needs its own, or leave it out for DHCP

# gateway: 10.77.0.1    # to reach the access point's uplink
# dns: 192.168.1.1      # a name server; needs resolvconf
# relay_limit: 10%      # of the time, spent sending for others; 0% refuses
# tx_power: 15          # dBm; default: the driver's choice
# country: DE           # needed for 5 GHz
# name: shed            # default: the host name
# key_file: /etc/fairmac/network.key    # a copy of the access point's
