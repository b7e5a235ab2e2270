# The access point hears the far station, but only at the slowest rates.
phy: ofdm
snr_db: 4.5
path_loss_exponent: 3.5
stations:
- {name: helper, x: 0.48, y: 0.0}
- {name: far, x: 1.0, y: 0.0}
