# The access point and the far station cannot detect each other.
phy: ofdm
snr_db: 4.5
path_loss_exponent: 3.5
stations:
- {name: helper, x: 0.62, y: 0.0}
- {name: far, x: 1.3, y: 0.0}
