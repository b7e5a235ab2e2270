# A station. Check it with `fairmacd --config FILE --check`.
role: station
interface: wlan1        # a Wi-Fi adapter that can inject; `iw dev` lists them
channel: 6              # the same as the access point's
address: 10.77.0.2/16   # of the TAP interface, fairmac0; leave it out to use DHCP

# country: DE           # needed for 5 GHz
# name: shed            # default: the host name
# key_file: /etc/fairmac/network.key    # a copy of the access point's
